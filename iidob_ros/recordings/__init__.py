"""Read bags and CSV files, and write bags, with or without ROS installed."""

from iidob_ros.recordings.bag import Bag
from iidob_ros.recordings.csv_columns import ColumnPatterns
from iidob_ros.recordings.recording import Recording, open_joint_states, read_recording
from iidob_ros.recordings.stream import JointState, JointStateStream
from iidob_ros.recordings.writer import BagWriter

__all__ = [
    "Bag",
    "BagWriter",
    "ColumnPatterns",
    "JointState",
    "JointStateStream",
    "Recording",
    "open_joint_states",
    "read_recording",
]
