"""Our serialised messages against rclpy's own serialiser."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS: a sourced one, or the `ros` extra")

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from iidob_ros.nodes.messages import serialisation

STAMP = 1_766_000_000_123_456_789


def random_names(rng):
    return ["é" * rng.integers(2) + "j" * rng.integers(9) for _ in range(rng.integers(1, 5))]


def test_rclpy_reads_the_joint_states_that_we_write():
    rng = np.random.default_rng(0)
    for _ in range(200):
        names, used = random_names(rng), rng.integers(2, size=3).astype(bool)
        writer = serialisation.JointStateWriter(
            names, position=used[0], velocity=used[1], effort=used[2]
        )
        numbers = [rng.normal(size=len(names) * flag).tolist() for flag in used]
        writer.position[:], writer.velocity[:], writer.effort[:] = numbers
        message = deserialize_message(writer.pack(STAMP), JointState)
        assert (message.header.stamp.sec, message.header.stamp.nanosec) == divmod(STAMP, 10**9)
        assert message.name == names
        assert [list(f) for f in (message.position, message.velocity, message.effort)] == numbers


def test_we_read_the_joint_states_that_rclpy_writes_and_need_it_once_a_shape(monkeypatch):
    rng, reader, slow = np.random.default_rng(1), serialisation.JointStateReader(), []
    monkeypatch.setattr(
        serialisation, "deserialize_message", lambda *a: slow.append(1) or deserialize_message(*a)
    )
    for _ in range(300):
        names, sizes = random_names(rng), rng.integers(4, size=3)
        frame = "f" * rng.integers(6)
        for repeat in range(2):
            numbers = [rng.normal(size=size).tolist() for size in sizes]
            message = JointState(name=names)
            message.position, message.velocity, message.effort = numbers
            message.header.stamp, message.header.frame_id = (
                serialisation.to_time(STAMP + repeat),
                frame,
            )
            slow.clear()
            stamp, read_names, *fields = reader.unpack(serialize_message(message))
            assert (stamp, read_names) == (STAMP + repeat, names)
            assert [list(field) for field in fields] == numbers
        assert not slow


@pytest.mark.parametrize("label", ["", "a", "four", "an estimate"])
def test_a_packet_is_a_labelled_array_with_an_exact_stamp(label):
    packet, numbers = serialisation.Packet(label, 3), np.array([1.5, -2.0, 1e-300])
    data = packet.pack(STAMP, numbers)
    message = deserialize_message(data, Float64MultiArray)
    assert (message.layout.dim[0].label, message.layout.dim[0].size) == (label, 3)
    assert list(message.data[message.layout.data_offset :]) == numbers.tolist()
    for form in (data, serialize_message(message), data + bytes(4)):
        stamp, read = packet.unpack(form)
        assert (stamp, read.tolist()) == (STAMP, numbers.tolist())


def test_a_packet_of_another_model_or_without_a_stamp_is_refused():
    packet = serialisation.Packet("estimate", 3)
    assert packet.unpack(serialisation.Packet("estimate", 4).pack(0, np.zeros(4))) is None
    assert packet.unpack(serialisation.Packet("decision", 3).pack(0, np.zeros(3))) is None
    message = deserialize_message(packet.pack(0, np.zeros(3)), Float64MultiArray)
    message.data[0] = float("nan")
    assert packet.unpack(serialize_message(message)) is None
