"""Read bags, tables and datasets, and write bags, with or without ROS installed."""

from iidob_ros.recordings.bag import Bag
from iidob_ros.recordings.recording import Recording, read_recording
from iidob_ros.recordings.samples import Samples, open_joint_states
from iidob_ros.recordings.stream import JointStateStream, Selection
from iidob_ros.recordings.writer import BagWriter

__all__ = [
    "Bag",
    "BagWriter",
    "JointStateStream",
    "Recording",
    "Samples",
    "Selection",
    "open_joint_states",
    "read_recording",
]
