"""Arguments and output that several verbs share."""

import argparse
import math
from dataclasses import fields
from pathlib import Path

from iidob_ros.cli.progress import fraction_bar
from iidob_ros.core.errors import SettingsError
from iidob_ros.models.model import Model
from iidob_ros.recordings import Recording, Selection, read_recording
from iidob_ros.recordings.angles import ANGLE_UNITS
from iidob_ros.recordings.tables.times import TIME_UNITS
from iidob_ros.settings.files import load_settings, parse_override
from iidob_ros.settings.values import Settings


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", metavar="CONFIG", help="a YAML file, or a shipped one: planar, manipulator"
    )
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        dest="overrides",
        help="change a parameter; may be repeated",
    )


def settings_from(arguments: argparse.Namespace) -> Settings:
    return load_settings(arguments.config, arguments.overrides)


def given_keys(arguments: argparse.Namespace) -> set[str]:
    """The keys of ``--set``, which a calibration leaves as they are."""
    return {parse_override(override)[0] for override in arguments.overrides}


def add_out_file(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("--out", metavar="FILE", type=path, required=True, help=purpose)
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def out_file_from(
    arguments: argparse.Namespace, *inputs: Path | None, content: bytes = b""
) -> Path:
    """The file that `add_out_file`'s arguments name, once writing it would lose nothing unasked.

    Args:
        arguments: The parsed command line.
        inputs: Files that not even ``--force`` replaces.
        content: What will be written, if that is known. A file that holds it needs no ``--force``.
    """
    out: Path = arguments.out
    if out.is_dir():
        raise SettingsError(f"--out must name a file, but {out} is a folder.")
    if out.is_file():
        if any(source and source.exists() and out.samefile(source) for source in inputs):
            raise SettingsError(f"{out} is an input of this command. Choose another --out.")
        if not arguments.force and out.read_bytes() not in (content, b""):
            raise SettingsError(f"{out} exists. Choose another --out, or replace it with --force.")
    out.parent.mkdir(parents=True, exist_ok=True)
    return out


def add_recording(parser: argparse.ArgumentParser) -> None:
    """RECORDING, and the flags that say where in it to look."""
    parser.add_argument(
        "recording",
        metavar="RECORDING",
        type=path,
        help="a rosbag2, a ROS 1 bag, a CSV file, or the folder of a LeRobot dataset or of a run",
    )
    parser.add_argument("--topic", help="a bag's JointState topic, if it has several")
    parser.add_argument(
        "--command",
        metavar="PAT",
        help="the columns that hold what was sent at each row; or a bag's topic of commands",
    )
    parser.add_argument(
        "--episodes", metavar="LIST", help="the episodes to read, counted from 0, as in 0-2,5"
    )
    parser.add_argument(
        "--angle-unit",
        choices=ANGLE_UNITS,
        help="of the recorded angles; normalised is -100 to 100 over each joint's range",
    )
    parser.add_argument(
        "--motor-calibration",
        metavar="FILE",
        type=path,
        help="LeRobot's calibration file of the arm, which gives those ranges; else the URDF does",
    )
    columns = parser.add_argument_group(
        "columns of a CSV file or a dataset",
        "Usual names are found without these. In a pattern, {i} counts the joints from 0, "
        "{n} from 1, and {name} is the joint's name.",
    )
    columns.add_argument("--time", metavar="COL")
    columns.add_argument("--time-unit", choices=TIME_UNITS)
    for quantity in ("position", "velocity", "effort"):
        columns.add_argument(f"--{quantity}", metavar="PAT")


def selection_from(arguments: argparse.Namespace) -> Selection:
    return Selection(**{f.name: getattr(arguments, f.name) for f in fields(Selection)})


def recording_from(arguments: argparse.Namespace, settings: Settings, model: Model) -> Recording:
    """Read all of the recording that `add_recording`'s arguments name, showing the progress."""
    with fraction_bar() as show:
        selection = selection_from(arguments)
        return read_recording(arguments.recording, settings, model, selection, progress=show)


def seconds(text: str) -> float:
    """An argparse type."""
    if not 0 < (value := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"must be a finite number of seconds above 0, not {text}")
    return value


def path(text: str) -> Path:
    """An argparse type. An unset shell variable must not stand for the working folder."""
    if not text:
        raise argparse.ArgumentTypeError("is empty")
    return Path(text)
