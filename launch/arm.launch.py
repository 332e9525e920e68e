"""Any arm: ``urdf:=FILE``, ``config:=FILE`` or both. ``--show-args`` lists the arguments."""

from iidob_ros.bringup.launching import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(arm=True)
