"""The nodes behind a driver that is not ours."""

import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS: a sourced one, or the `ros` extra")

from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool
from support.resting_arm import GRAVITY, TRACKED, Driver, start_nodes
from support.ros import overrides, values
from support.run_checks import NODES, column, summary

from iidob_ros.nodes.common import topics
from iidob_ros.nodes.messages.serialisation import from_time, to_time


def test_shadow_mode_survives_what_drivers_do_and_says_why(graph, tmp_path):
    driver = Driver(graph, stamp=100 * 10**9)
    arguments = ["--plant", "none", "--composed", "--out", "out", *overrides(*TRACKED)]
    run = graph.iidob("run", "manipulator", *arguments)
    driver.estimates([3.0, 0.0])
    driver.until(lambda: driver.commands)
    assert "use_sim_time is false" in driver.says("/estimator", "behind this node's clock").message

    def untidy():
        driver.send()
        driver.send(0, position=[0.0] * 3)
        driver.send(0, name=["gripper"], position=[0.0], velocity=[], effort=[])

    report = driver.says("/estimator", "second publisher", untidy)
    assert int(values(report)["messages about other joints"]) > 0
    report = driver.says("/estimator", "sensor.velocity", lambda: driver.send(velocity=[]))
    assert report.level == DiagnosticStatus.ERROR

    driver.stamp = 0  # The bag loops.
    driver.until(lambda: 0 < from_time(driver.commands[-1].header.stamp) < 50 * 10**9)
    driver.estimates([3.0, 0.0])
    # Nothing is in the way, so the filter passes on what the other controller applied.
    assert list(driver.commands[-1].effort) == pytest.approx([GRAVITY[0] - 3, GRAVITY[1]])
    driver.until(
        lambda: "/logger" in driver.reports and int(values(driver.reports["/logger"])["samples"])
    )
    assert run.interrupt() == 130
    assert summary(tmp_path / "out")["least_barrier"] == pytest.approx(1.0)
    times = column(tmp_path / "out", "t")
    assert (times[1:] > times[:-1]).all()


def test_the_loop_follows_the_bridge_and_holds_the_pose_at_which_it_is_armed(graph):
    changes = ["plant.type=hardware", "sensor.applied_input=command", "limits.effort_rate=100"]
    start_nodes(graph, NODES[1:], *changes)
    armed = graph.node.create_publisher(Bool, "armed", topics.LATCHED)
    applied = graph.node.create_publisher(JointState, "applied_command", 10)
    nominal = graph.listen(JointState, "nominal_command", 1)
    sent = [GRAVITY[0], GRAVITY[1] - 2.0]

    class Bridge(Driver):
        def send(self, step=10**7):
            super().send(step, effort=[])
            message = JointState(name=["joint1", "joint2"], effort=sent)
            message.header.stamp = to_time(self.stamp)
            applied.publish(message)

    driver = Bridge(graph, time.time_ns())
    driver.estimates([0.0, 2.0])
    driver.until(lambda: nominal and driver.commands and "/safety_filter" in driver.reports)
    assert list(nominal[-1].position) == [0.5, 0.0]  # Not the config's sine.

    # Disarmed, each command is within the rate limit of what was really sent, 1 N m a sample.
    sent[0] += 30.0
    driver.until(lambda: abs(driver.commands[-1].effort[0] - sent[0]) <= 1 + 1e-9)
    armed.publish(Bool(data=True))
    driver.until(lambda: values(driver.reports["/safety_filter"])["commands followed"] == "True")
    assert list(nominal[-1].position) == [0.5, 0.0]
