"""``iidob excite``: write a slow motion inside the limits, to record for `iidob calibrate`."""

import argparse
import csv
import json
from pathlib import Path

import numpy as np

from iidob_ros.calibration.excitation import Excitation
from iidob_ros.cli import options
from iidob_ros.core.errors import SettingsError
from iidob_ros.settings.model import build_model

_CSV_RATE, _WAYPOINT_RATE = 100, 10
_SWEEP_RATE = 500  # of a table with a sweep in it, and of the waypoints during one
_SUFFIXES = (".csv", ".yaml")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_out_file(parser, "a .csv table, or a .yaml JointTrajectory message")
    parser.add_argument("--duration", metavar="S", type=options.seconds, default=60.0)
    parser.add_argument(
        "--speed",
        metavar="SHARE",
        type=options.seconds,
        default=0.3,
        help="the share of each speed limit to reach, at most 1; 0.3 by default",
    )


def main(arguments: argparse.Namespace) -> int:
    if arguments.out.suffix not in _SUFFIXES:
        raise SettingsError(f"--out must end in {' or '.join(_SUFFIXES)}, but is {arguments.out}.")
    out = options.out_file_from(arguments, Path(arguments.config))
    model = build_model(options.settings_from(arguments))
    motion = Excitation(model, arguments.duration, arguments.speed)
    (first, last), index = motion.sweep, np.arange(round(motion.duration * _SWEEP_RATE) + 1)
    times = np.linspace(0, motion.duration, len(index))
    if out.suffix == ".csv":
        rate = _SWEEP_RATE if first < last else _CSV_RATE
        times = np.linspace(0, motion.duration, round(motion.duration * rate) + 1)
    else:
        sparse = (index[-1] - index) % (_SWEEP_RATE // _WAYPOINT_RATE) == 0
        times = times[sparse | (index == 0) | ((first < times) & (times < last))]
    position, velocity, acceleration = motion.at(times).round(8) + 0.0
    with out.open("w", encoding="utf-8", newline="") as file:
        if out.suffix == ".csv":
            kinds = ("position", "velocity", "acceleration")
            header = ["time", *(f"{joint}_{kind}" for kind in kinds for joint in motion.joints)]
            rows = np.column_stack([times.round(6), position, velocity, acceleration])
            csv.writer(file).writerows([header, *rows.tolist()])
        else:
            file.write(f"joint_names: {json.dumps(motion.joints)}\npoints:\n")
            for time, *point in zip(times[1:], position[1:], velocity[1:], strict=True):
                q, v = (", ".join(f"{x:.8f}" for x in row) for row in point)
                sec, nanosec = divmod(round(time * 1e9), 10**9)
                stamp = f"time_from_start: {{sec: {sec}, nanosec: {nanosec}}}"
                file.write(f"- {{positions: [{q}], velocities: [{v}], {stamp}}}\n")
    print(f"Wrote {out}: {motion.duration:g} s that begin and end at rest at the config's `start`.")
    width = max(map(len, motion.joints))
    for j, joint in enumerate(motion.joints):
        span = f"{position[:, j].min():6.2f} to {position[:, j].max():5.2f}"
        print(f"  {joint:{width}}  {span}, at up to {np.abs(velocity[:, j]).max():.2f} a second")
    if first < last:
        print(
            f"From {first:.3g} s to {last:.3g} s it trembles faintly, to show the gears' resonance."
        )
    print("It keeps to the config's limits and barriers, and knows of nothing else around the arm.")
    print("Bring the arm to `start`, play it with your own controller, and record with commands.")
    return 0
