"""``iidob replay``: the estimator and the safety filter on a recording, without ROS."""

import argparse
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from iidob_ros.calibration.advice.adviser import Adviser, describe_replay
from iidob_ros.cli import options
from iidob_ros.cli.progress import fraction_bar
from iidob_ros.runs.replay.offline import open_replay
from iidob_ros.runs.replay.replay_log import ReplayLog


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_recording(parser)
    parser.add_argument(
        "--out", metavar="DIR", type=options.path, required=True, help="where results go"
    )
    parser.add_argument(
        "--no-suggestions",
        action="store_true",
        help="save the time of the calibration that suggests settings",
    )


def main(arguments: argparse.Namespace) -> int:
    settings, path = options.settings_from(arguments), arguments.recording
    replay = open_replay(path, settings, options.selection_from(arguments))
    stream, ending = replay.stream, {}
    to_calibrate = None if arguments.no_suggestions else (settings, options.given_keys(arguments))
    adviser = Adviser(replay, to_calibrate)
    with ReplayLog(replay, arguments.out, adviser) as log:
        with _interruption() as interrupted, fraction_bar() as show:
            for block in replay.run():
                log.add(block)
                show(stream.progress)
                if interrupted:
                    ending = {"stopped": "Interrupted before the recording's end."}
                    adviser.to_calibrate = None
                    break
        if adviser.to_calibrate and replay.model.arm and sys.stderr.isatty():
            print("Calibrating, to suggest settings. Ctrl-C skips this.", file=sys.stderr)
        summary = log.finish(path, **ending)
    print(describe_replay(summary), flush=True)
    for warning in summary["warnings"]:
        print(f"iidob: warning: {warning}", file=sys.stderr)
    print(f"\nWrote {arguments.out / 'estimate.csv'}. Next: iidob report {arguments.out}")
    if replay.model.arm is not None:
        words = shlex.join([arguments.config, str(path), *_flags(arguments)])
        print(
            "To write a config that is calibrated on this recording, run:\n"
            f"  iidob calibrate {words} --out calibrated.yaml"
        )
    return 130 if ending else int(not summary["safe"])


def _flags(arguments: argparse.Namespace) -> list[str]:
    """Those that `iidob calibrate` needs to read the same recording with the same config."""
    flags = options.selection_from(arguments).flags()
    return flags + [f"--set={override}" for override in arguments.overrides]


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
