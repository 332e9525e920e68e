"""The bridge and its controller over real DDS: inactive, unknown, or left without a bridge."""

import os
import signal
import time

import numpy as np
import pytest
from support.rig import GENTLE, Rig

pytestmark = pytest.mark.slow

STEP = GENTLE["limits.effort_rate"] / GENTLE["rate"]


def largest_step(rig, since):
    """Of the torque that the arm gets. The driver may get two commands in one cycle."""
    return np.abs(np.diff(rig.events("effort", since)[1], axis=0)).max() / 2


def test_it_arms_only_while_the_controller_is_active_and_never_makes_a_step(graph):
    from std_msgs.msg import String

    from iidob_ros.nodes.common.topics import LATCHED

    rig = Rig(graph, GENTLE, "inactive")
    run, causes = rig.run("--composed"), graph.listen(String, "disarm_cause", LATCHED)
    assert not rig.until_answer("does not respond").success and not rig.armed
    assert "could not ask whether /effort_controller is active" in run.output
    assert "KEEPS THE LAST TORQUE" in run.output and "ERROR" not in run.output

    rig.order("activate")
    rig.arm_for_longer_than_the_timeout()
    rig.go_to([0.8, 0.5])
    rig.order("deactivate")
    graph.until(lambda: causes and "not active" in causes[-1].data and not rig.armed)
    since = time.monotonic()
    assert "not active" in rig.until_answer("not active").message
    graph.spin(0.3)
    assert not len(rig.events("command", since + 0.1)[0])

    rig.order("activate")
    rig.arm()
    assert largest_step(rig, since) <= STEP
    assert run.interrupt() == 130 and "Traceback" not in run.output
    graph.until(lambda: causes[-1].data == "")
    commands = rig.events("command")[1]
    assert (commands[-10:] == commands[-1]).all()


def test_a_trajectory_controller_catches_the_arm_when_the_bridge_is_killed(graph):
    rig = Rig(graph, {**GENTLE, "hardware.controller": "trajectory"}, "trajectory", "swapped")
    run = rig.run("--composed")
    rig.arm_for_longer_than_the_timeout()
    rig.go_to([0.7, 0.5])
    graph.until(lambda: np.abs(rig.state[2:]).max() > 0.3)
    assert rig.armed
    os.kill(run.nodes()["bridge"], signal.SIGKILL)
    pose = rig.state[:2]
    graph.spin(1.5)
    graph.until(lambda: np.abs(rig.state[2:]).max() < 0.05, limit=5)
    assert np.abs(rig.state[:2] - pose).max() < 0.4
    assert "holds the arm" in run.output and "FOR EVER" not in run.output
    # The gains alone would carry the arm only after joint1 had sagged by 0.17 rad.
    assert rig.state[0] > pose[0] - 0.03


@pytest.mark.parametrize("joints", [["a"], ["joint1", "elbow", "wrist_3"]])
@pytest.mark.parametrize("fields", [1, 2, 3])
def test_a_trajectory_is_serialised_as_ros_reads_it(joints, fields):
    from rclpy.serialization import deserialize_message
    from trajectory_msgs.msg import JointTrajectory

    from iidob_ros.hardware.stop import FOR_EVER, Points
    from iidob_ros.nodes.ros2_control.outputs import TrajectoryWriter

    numbers = np.random.default_rng(0).normal(size=(fields, 3, len(joints)))
    points = Points(np.array([0.0, 1.25, FOR_EVER]), *numbers)
    message = deserialize_message(TrajectoryWriter(joints, points).pack(points), JointTrajectory)
    times = [(p.time_from_start.sec, p.time_from_start.nanosec) for p in message.points]
    assert message.joint_names == joints and times == [(0, 0), (1, 250_000_000), (FOR_EVER, 0)]
    for name, rows in zip(("positions", "velocities", "effort"), points[1:], strict=True):
        expected = [[]] * 3 if rows is None else rows.tolist()
        assert [list(getattr(point, name)) for point in message.points] == expected
