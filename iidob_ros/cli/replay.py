"""``iidob replay``: the estimator and the safety filter on a recording, without ROS."""

import argparse
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from iidob_ros.analysis.replay.advice import describe_replay
from iidob_ros.analysis.replay.offline import open_replay
from iidob_ros.analysis.replay.replay_log import ReplayLog
from iidob_ros.cli import options
from iidob_ros.cli.progress import fraction_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_recording(parser)
    parser.add_argument(
        "--out", metavar="DIR", type=options.path, required=True, help="where results go"
    )


def main(arguments: argparse.Namespace) -> int:
    settings, path = options.settings_from(arguments), arguments.recording
    replay = open_replay(path, settings, arguments.topic, options.columns_from(arguments))
    stream, ending = replay.stream, {}
    with ReplayLog(replay, arguments.out) as log:
        with _interruption() as interrupted, fraction_bar() as show:
            for block in replay.run():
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
