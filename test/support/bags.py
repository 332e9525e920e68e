"""Bags of every kind, written by the ``rosbags`` library and not by the code under test."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

JOINT_STATE = "sensor_msgs/msg/JointState"
ROS1, ROS2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_JAZZY)
KINDS = ("mcap", "sqlite", "ros1")


def serialise(state, store=ROS2, frame="", **options):
    """A (stamp, names, position, velocity, effort) tuple as a serialised JointState."""
    stamp, names, *fields = state
    time = store.types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
    header = store.types["std_msgs/msg/Header"](*((7,) if store is ROS1 else ()), time, frame)
    message = store.types[JOINT_STATE](header, list(names), *(np.array(x, float) for x in fields))
    encode = store.serialize_ros1 if store is ROS1 else store.serialize_cdr
    return bytes(encode(message, JOINT_STATE, **options))


def write_bag(folder, kind, topics, compression=None):
    """Write {topic: states} as a bag of ``kind`` in ``folder``, and return its path."""
    if kind == "ros1":
        path, store = folder / "arm.bag", ROS1
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        path, store = folder / f"arm_{kind}", ROS2
        plugin = rosbag2.StoragePlugin.MCAP if kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        if compression:
            mode = rosbag2.CompressionMode[compression]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    with writer:
        for topic, states in topics.items():
            connection = writer.add_connection(topic, JOINT_STATE, typestore=store)
            for state in states:
                writer.write(connection, state[0] + 250_000, serialise(state, store))
    return path


def data_file(bag):
    """The one file that holds a bag's messages."""
    return next(f for f in bag.iterdir() if f.suffix != ".yaml") if bag.is_dir() else bag


def random_states(count, names=("shoulder", "elbow", "wrist"), seed=0):
    numbers = np.random.default_rng(seed).normal(size=(count, 3, len(names))).tolist()
    start = 1_700_000_000_123_456_789
    return [(start + k * 1_000_001, list(names), *row) for k, row in enumerate(numbers)]


def as_lists(states):
    return [(stamp, list(names), *map(list, fields)) for stamp, names, *fields in states]
