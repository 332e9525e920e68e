"""Calibrate on the first half of a real recording, and replay the second.

python benchmarks/real_calibration.py URDF CSV [CSV ...]

A CSV file without a header is taken to have the time, and then positions, velocities and efforts.
"""

import argparse
import contextlib
import io
import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from iidob_ros import load_settings
from iidob_ros.cli.main import main as iidob_command

BANDWIDTH = 20.0  # rad/s, at which both residuals are estimated
SETTLED = 0.3


def quietly(*words):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return iidob_command([str(word) for word in words])


def halves(recording, joints, folder):
    lines = recording.read_text().splitlines()
    if not lines[0][0].isalpha():
        names = ["time", *(f"{kind}{j}" for kind in ("q", "dq", "tau") for j in range(joints))]
        lines = [",".join(names), *(",".join(x.split(",")[: len(names)]) for x in lines)]
    middle = len(lines) // 2
    for name, rows in (("first", lines[1:middle]), ("second", lines[middle:])):
        (folder / f"{name}.csv").write_text("\n".join([lines[0], *rows]))
        yield folder / f"{name}.csv"


def replayed(config, recording, out, *overrides):
    """Each joint's RMS estimated torque, and the run's summary."""
    quietly("replay", config, recording, "--out", out, *(f"--set={x}" for x in overrides))
    with (out / "estimate.csv").open() as file:
        names, table = next(file).strip().split(","), np.loadtxt(file, delimiter=",")
    torques = table[table[:, 0] > SETTLED][:, [name.startswith("tau_ext/") for name in names]]
    return np.sqrt(np.mean(torques**2, axis=0)), json.loads((out / "summary.json").read_text())


def row(urdf, recording, folder):
    before, after = folder / "before.yaml", folder / "after.yaml"
    quietly("init", urdf, "--out", before)
    first, second = halves(recording, len(load_settings(before)["model.joints"]), folder)
    if quietly("calibrate", before, first, "--out", after) or quietly("check", after):
        return f"| {recording.stem} | No config |"
    found, slow = load_settings(after), f"observer.max_bandwidth={BANDWIDTH}"
    # Before, the effort is scaled too: amperes taken for torques would flatter the fit.
    known = [f"sensor.effort_scale={list(found['sensor.effort_scale'])}"]
    known += [f"rate={found['rate']}", "safety.method=none"]
    old, _ = replayed(before, second, folder / "old", slow, *known)
    new, _ = replayed(after, second, folder / "new", slow, "safety.method=none")
    _, summary = replayed(after, second, folder / "as_written")
    cells = [", ".join(f"{x:.2g}" for x in values) for values in (old, new)]
    cells += [", ".join(f"{x:.1f}" for x in found["sensor.effort_scale"])]
    cells += [f"{found['model.payload.mass']:.2f}"]
    cells += [f"{summary['samples_beyond_bounds'] / summary['samples']:.1%}"]
    return f"| {recording.stem} | {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("urdf", type=Path)
    parser.add_argument("recordings", type=Path, nargs="+")
    arguments = parser.parse_args()
    print("| Recording | Before, N m | After, N m | Effort scale | Payload, kg | Beyond bounds |")
    print("|---" * 6 + "|")
    for recording in arguments.recordings:
        with TemporaryDirectory() as folder:
            print(row(arguments.urdf, recording, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
