"""``iidob report``: one HTML page that explains a run or a replay."""

import argparse
from pathlib import Path

from iidob_ros.cli.progress import fraction_bar
from iidob_ros.runs.report import write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", type=Path, help="the --out folder of simulate, run or replay"
    )


def main(arguments: argparse.Namespace) -> int:
    with fraction_bar() as show:
        path, heading = write_report(arguments.folder, show)
    print(f"{heading.verdict}\n{heading.detail}\nWrote {path}.")
    return 0
