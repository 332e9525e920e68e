"""``iidob replay``: the estimator and the safety filter on a recording, without ROS."""

import argparse
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from iidob_ros.analysis.recordings import ColumnPatterns, open_joint_states
from iidob_ros.analysis.recordings.bag import is_bag
from iidob_ros.analysis.recordings.csv_time import TIME_UNITS
from iidob_ros.analysis.replay.advice import describe_replay
from iidob_ros.analysis.replay.offline import Replay
from iidob_ros.analysis.replay.recorded_commands import RecordedCommands
from iidob_ros.analysis.replay.replay_log import ReplayLog
from iidob_ros.cli import options
from iidob_ros.cli.progress import fraction_bar
from iidob_ros.settings.samples import message_layout
from iidob_ros.settings.stages import Stages


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "recording", metavar="RECORDING", type=Path, help="a rosbag2, a ROS 1 bag or a CSV file"
    )
    parser.add_argument(
        "--out", metavar="DIR", type=options.path, required=True, help="where results go"
    )
    parser.add_argument("--topic", help="a bag's JointState topic, if it has several")
    columns = parser.add_argument_group(
        "CSV columns",
        "Usual names are found without these. In a pattern, {i} counts the joints from 0, "
        "{n} from 1, and {name} is the joint's name.",
    )
    columns.add_argument("--time", metavar="COL")
    columns.add_argument("--time-unit", choices=TIME_UNITS)
    for quantity in ("position", "velocity", "effort"):
        columns.add_argument(f"--{quantity}", metavar="PAT")


def main(arguments: argparse.Namespace) -> int:
    settings, path = options.settings_from(arguments), arguments.recording
    if (path / "trajectory.csv").is_file() and not (path / "bag").exists():
        path /= "trajectory.csv"
    if not is_bag(path):  # A table's effort columns hold the input, whatever it came from.
        settings = settings.changed({"sensor.applied_input": None})
    stages = Stages(settings)
    layout = message_layout(stages.model)
    columns = ColumnPatterns(
        arguments.time,
        arguments.position,
        arguments.velocity,
        arguments.effort,
        arguments.time_unit,
    )
    needs_velocity = settings["sensor.velocity"] == "measured"
    stream = open_joint_states(
        path, layout, topic=arguments.topic, columns=columns, needs_velocity=needs_velocity
    )
    commands = None
    if settings["sensor.applied_input"] == "command":
        commands = RecordedCommands(path, arguments.topic, layout.inputs, stages.sampling)

    replay, ending = Replay(stages), {}
    with ReplayLog(replay, arguments.out) as log:
        with _interruption() as interrupted, fraction_bar() as show:
            for block in replay.run(stream, commands):
                log.add(block)
                show(stream.progress)
                if interrupted:
                    ending = {"stopped": "Interrupted before the recording's end."}
                    break
        summary = log.finish(path, stream, **ending)
    print(describe_replay(summary))
    print(
        f"\nWrote {arguments.out / 'estimate.csv'}. Next: iidob report {arguments.out}", flush=True
    )
    for warning in (*summary["warnings"], *ending.values()):
        print(f"iidob: warning: {warning}", file=sys.stderr)
    return 130 if ending else int(not summary["safe"])


@contextmanager
def _interruption() -> Iterator[list[int]]:
    """Notes the first Ctrl-C, so that the files end on a whole block. A second gets through."""
    seen: list[int] = []

    def note(number: int, _: object) -> None:
        seen.append(number)
        signal.signal(signal.SIGINT, before)

    before = signal.signal(signal.SIGINT, note)
    try:
        yield seen
    finally:
        signal.signal(signal.SIGINT, before)
