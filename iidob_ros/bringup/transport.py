"""Keeps a node that dies from taking the bridge and the driver with it.

A Fast DDS subscriber that is killed while it holds a shared-memory lock blocks every publisher on
its topics for seconds, with the last torque on. So on hardware our nodes receive by UDP.
"""

import os
from importlib import metadata

from iidob_ros.settings.shipped import config_folder

_NEW, _OLD = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
_FIRST_RCLPY_ON_FAST_DDS_3 = 9


def hardware_environment() -> dict[str, str]:
    """The variables for each process of a hardware run; none if the user has chosen a profile."""
    if os.environ.get(_NEW) or os.environ.get(_OLD):
        return {}
    # Fast DDS 2 knows only the old name. Fast DDS 3 takes it too, but with a warning.
    name = _NEW if _rclpy_major() >= _FIRST_RCLPY_ON_FAST_DDS_3 else _OLD
    return {name: str(config_folder() / "fastdds_udp.xml")}


def _rclpy_major() -> int:
    for distribution in ("rclpy", "ros-rclpy"):
        try:
            return int(metadata.version(distribution).partition(".")[0])
        except metadata.PackageNotFoundError:
            continue
    return 0
