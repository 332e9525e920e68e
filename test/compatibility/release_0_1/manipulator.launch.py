"""Example 2: the two-link arm, pushed at its tip. ``--show-args`` lists the arguments."""

from iidob_ros.nodes.launching import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(config="manipulator")
