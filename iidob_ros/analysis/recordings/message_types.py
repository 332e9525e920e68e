"""The standard message definitions, from ``rosbags``."""

from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore

JOINT_STATE = "sensor_msgs/msg/JointState"


@cache
def typestore(serialisation: str = "cdr") -> "Typestore":
    """ROS 2's types for "cdr", and ROS 1's for "ros1"."""
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS1_NOETIC if serialisation == "ros1" else Stores.ROS2_JAZZY)
