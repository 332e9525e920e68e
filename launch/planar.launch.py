"""Example 1: two states inside two limits. ``--show-args`` lists the arguments."""

from iidob_ros import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return launch_description(config="planar")
