"""One file of a bag, read from front to back in flat memory, as far as it is whole.

The ``rosbags`` readers need a file's index, which a crash leaves unwritten, and hold a ROS 1 index
in memory, an entry a message. So ``mcap`` and ``sqlite3`` read their formats here, and ROS 1's
records are walked. ``rosbags`` decodes the messages.
"""

from iidob_ros.recordings.storage.base import LARGEST_RECORD, Damage, RawMessage, Storage
from iidob_ros.recordings.storage.mcap import McapStorage
from iidob_ros.recordings.storage.ros1 import Ros1Storage
from iidob_ros.recordings.storage.sqlite import SqliteStorage

__all__ = ["LARGEST_RECORD", "STORAGES", "Damage", "RawMessage", "Storage"]

#: Each format, by the bytes with which its files begin.
STORAGES: dict[bytes, type[Storage]] = {
    b"\x89MCAP0\r\n": McapStorage,
    b"#ROSBAG V2.0\n": Ros1Storage,
    b"SQLite format 3\0": SqliteStorage,
}
