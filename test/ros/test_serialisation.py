"""Our serialised messages against rclpy's own serialiser."""

from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS: a sourced one, or the `ros` extra")

from geometry_msgs.msg import Quaternion, Transform, Twist, Vector3
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState, MultiDOFJointState
from std_msgs.msg import Float64MultiArray

from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.safety.decision import Status
from iidob_ros.core.samples.joint_messages import JointStateReader
from iidob_ros.nodes.messages import motions, packets, serialisation
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.model import build_model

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


def test_we_read_the_joint_states_that_rclpy_writes():
    rng, reader = np.random.default_rng(1), JointStateReader()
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
            stamp, read_names, *fields = reader.unpack(serialize_message(message))
            assert (stamp, read_names) == (STAMP + repeat, names)
            assert [list(field) for field in fields] == numbers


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


def test_we_read_the_motions_that_rclpy_writes_and_need_it_once_a_shape(monkeypatch):
    def vector(numbers):
        return Vector3(**dict(zip("xyz", numbers, strict=False)))

    def transform(pose):
        rotation = Quaternion(**dict(zip("xyzw", pose[3:], strict=True)))
        return Transform(translation=vector(pose), rotation=rotation)

    rng, reader, slow = np.random.default_rng(2), motions.MotionReader(), []
    monkeypatch.setattr(
        motions, "deserialize_message", lambda *a: slow.append(1) or deserialize_message(*a)
    )
    for _ in range(100):
        names, frame, moving = random_names(rng), "f" * rng.integers(6), rng.integers(2)
        for stamp in (STAMP, STAMP + 1):
            poses = rng.normal(size=(len(names), 7)).tolist()
            twists = rng.normal(size=(len(names) * moving, 6)).tolist()
            message = MultiDOFJointState(joint_names=names, transforms=list(map(transform, poses)))
            message.twist = [Twist(linear=vector(t), angular=vector(t[3:])) for t in twists]
            message.header.stamp, message.header.frame_id = serialisation.to_time(stamp), frame
            read = reader.unpack(serialize_message(message))
            assert (read.stamp, read.frame, read.names) == (stamp, frame, names)
            assert list(map(list, [*read.poses, *read.twists])) == poses + twists


def test_a_decision_on_thousands_of_pairs_is_small_and_keeps_the_least_of_each_sphere():
    system = build_model(load_settings("planar")).system
    names = [f"ball{ball}/sphere{sphere}" for ball in range(250) for sphere in range(20)]
    model = SimpleNamespace(system=system, barrier_names=names)
    writer, reader = packets.DecisionPacket(model), packets.DecisionPacket(model)
    gaps, inputs = np.random.default_rng(3).normal(size=(250, 20)), np.ones(system.input_size)
    decision = SimpleNamespace(
        status=Status.INFEASIBLE, command=inputs, nominal=inputs, barriers=gaps.ravel()
    )
    data = writer.write(STAMP, decision, Estimate(system), 0.0, ["obstacles"])
    assert len(data) < 1000
    reader.data[:] = reader.unpack(data, None)[1]
    np.testing.assert_array_equal(reader.barriers, np.tile(gaps.min(axis=0), 250))
    assert reader.least == (gaps.min(), gaps.argmin())
    assert (reader.status, reader.lapses) == (Status.INFEASIBLE, ["obstacles"])
