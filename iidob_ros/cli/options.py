"""Arguments and output that several verbs share."""

import argparse
import math
from pathlib import Path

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
