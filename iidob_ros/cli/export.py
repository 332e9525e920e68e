"""``iidob export``: write the filter as C, with a ros2_control controller around it."""

import argparse
import re
import shlex

from iidob_ros.cli import options
from iidob_ros.core.errors import SettingsError
from iidob_ros.export.package import package_files, write_package


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--out", metavar="DIR", type=options.path, required=True, help="the package's folder"
    )
    parser.add_argument(
        "--name", default="iidob_filter", help="of the ROS package; each arm needs its own"
    )
    parser.add_argument("--force", action="store_true", help="replace files that you have edited")


def main(arguments: argparse.Namespace) -> int:
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", arguments.name):
        raise SettingsError(
            f"--name must be a ROS package's, such as left_arm_filter, not '{arguments.name}'."
        )
    if arguments.out.is_file():
        raise SettingsError(f"--out must name a folder, but {arguments.out} is a file.")
    files = package_files(options.settings_from(arguments), arguments.name)
    write_package(files, arguments.out, arguments.force)
    print(f"Wrote the package {arguments.name} to {arguments.out}. To build and test it:")
    print(f"  cmake -S {shlex.quote(str(arguments.out))} -B build && cmake --build build")
    print("  build/self_test")
    print("In a ROS 2 workspace, colcon builds the ros2_control controller too.")
    return 0
