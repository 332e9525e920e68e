"""Example 1: two states inside two limits. ``--show-args`` lists the arguments."""

from iidob_ros.bringup.launching import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(config="planar")
