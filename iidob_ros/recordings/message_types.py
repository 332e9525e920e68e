"""The standard message definitions, from ``rosbags``."""

from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore

JOINT_STATE = "sensor_msgs/msg/JointState"
CONTROLLER_STATE = "control_msgs/msg/JointTrajectoryControllerState"
NUMBERS = "std_msgs/msg/Float64MultiArray"


@cache
def typestore(serialisation: str = "cdr") -> "Typestore":
    """ROS 2's types for "cdr", and ROS 1's for "ros1"."""
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS1_NOETIC if serialisation == "ros1" else Stores.ROS2_JAZZY)


def decode(data: bytes, type_name: str, serialisation: str) -> Any:
    """The message in ``data``, or None if it is no ``type_name``."""
    store = typestore(serialisation)
    read = store.deserialize_cdr if serialisation == "cdr" else store.deserialize_ros1
    try:
        return read(data, type_name)
    except Exception:  # The generated decoders raise whatever they run into.
        return None
