"""Any arm: ``urdf:=FILE``, ``config:=FILE`` or both. ``--show-args`` lists the arguments."""

from iidob_ros import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return launch_description(arm=True)
