"""Arguments and output that several verbs share."""

import argparse
import math
from dataclasses import fields
from pathlib import Path

from iidob_ros.analysis.recordings import ColumnPatterns, Recording, read_recording
from iidob_ros.cli.progress import fraction_bar
from iidob_ros.models.model import Model
from iidob_ros.models.tables.times import TIME_UNITS
from iidob_ros.settings.files import load_settings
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


def add_recording(parser: argparse.ArgumentParser) -> None:
    """RECORDING, and the flags that say where in it to look."""
    parser.add_argument(
        "recording",
        metavar="RECORDING",
        type=path,
        help="a rosbag2, a ROS 1 bag, a CSV file or a run's folder",
    )
    parser.add_argument("--topic", help="a bag's JointState topic, if it has several")
    parser.add_argument(
        "--command",
        metavar="PAT",
        help="the columns that hold what was sent at each row; or a bag's topic of commands",
    )
    columns = parser.add_argument_group(
        "CSV columns",
        "Usual names are found without these. In a pattern, {i} counts the joints from 0, "
        "{n} from 1, and {name} is the joint's name.",
    )
    columns.add_argument("--time", metavar="COL")
    columns.add_argument("--time-unit", choices=TIME_UNITS)
    for quantity in ("position", "velocity", "effort"):
        columns.add_argument(f"--{quantity}", metavar="PAT")


def columns_from(arguments: argparse.Namespace) -> ColumnPatterns:
    return ColumnPatterns(**{f.name: getattr(arguments, f.name) for f in fields(ColumnPatterns)})


def recording_from(arguments: argparse.Namespace, settings: Settings, model: Model) -> Recording:
    """Read all of the recording that `add_recording`'s arguments name, showing the progress."""
    with fraction_bar() as show:
        return read_recording(
            arguments.recording,
            settings,
            model,
            topic=arguments.topic,
            columns=columns_from(arguments),
            progress=show,
        )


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
