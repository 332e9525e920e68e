"""The loop's nodes on hardware, with the test as the driver, the bridge and the controller."""

import os
import signal
import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS: a sourced one, or the `ros` extra")

from sensor_msgs.msg import JointState
from std_msgs.msg import Bool
from support.resting_arm import GRAVITY, PERIOD, Driver, stamped, start_nodes
from support.ros import Graph, values

from iidob_ros.nodes.common import topics

JOINTS = ["joint1", "joint2"]
HARDWARE = [
    "plant.type=hardware",
    "hardware.check_stamps=false",
    "hardware.timeout=1.0",
    "topics.joint_states=driver/states",
    "topics.applied_command=/sent",
    "limits.effort=[80, 40]",
    "limits.effort_rate=100",
]


class Robot(Driver):
    """Its nominal commands carry the stamp of the sample before, so that no pair is ever whole."""

    def __init__(self, graph):
        super().__init__(graph, time.time_ns(), "driver/states")
        self.effort, self.sent = [GRAVITY[1], 0.0, GRAVITY[0]], None
        self.armed = graph.node.create_publisher(Bool, "armed", topics.LATCHED)
        self.applied = graph.node.create_publisher(JointState, "sent", 10)
        self.nominal = graph.node.create_publisher(JointState, "nominal_command", 10)

    def send(self, step=PERIOD, **fields):
        self.command()
        super().send(step, **fields)
        if self.sent is not None:
            self.applied.publish(stamped(JointState(name=JOINTS, effort=self.sent), self.stamp))

    def command(self):
        self.nominal.publish(stamped(JointState(name=JOINTS, effort=GRAVITY), self.stamp - PERIOD))


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    with Graph(tmp_path_factory.mktemp("robot")) as graph:
        robot = Robot(graph)
        nodes = ["estimator", "disturbance_filter", "safety_filter"]
        robot.loop = start_nodes(graph, nodes, *HARDWARE)
        robot.effort[2] += 30.0  # As when the brakes open.
        robot.runs(15)
        robot.effort[2] -= 30.0
        robot.runs(150)
        robot.until(lambda: {"/estimator", "/safety_filter"} <= robot.reports.keys())
        robot.start_up = robot.loop.output
        yield robot


def test_a_normal_start_raises_no_alarm_although_it_counts_a_jolt(robot):
    assert int(values(robot.reports["/estimator"])["samples beyond bounds"]) > 0
    assert "guarantee" not in robot.start_up
    assert "could not protect" not in robot.start_up
    assert "ERROR" not in robot.start_up


def test_after_a_stall_the_newest_state_is_answered_and_the_backlog_is_not(robot):
    def skipped():
        nodes = ("/estimator", "/disturbance_filter", "/safety_filter")
        return sum(int(values(robot.reports[node])["skipped samples"]) for node in nodes)

    robot.runs()
    before, counted = robot.stamp, skipped()
    os.kill(robot.loop.process.pid, signal.SIGSTOP)
    for _ in range(60):
        robot.send()
    robot.send(0, name=["gripper"], position=[0.0], velocity=[], effort=[])
    os.kill(robot.loop.process.pid, signal.SIGCONT)
    robot.graph.until(lambda: robot.stamp in robot.answered_since(before), meanwhile=robot.command)
    assert len(robot.answered_since(before)) < 30
    robot.until(lambda: skipped() - counted > 30)


def test_the_filter_knows_a_drives_offset_and_the_external_torque_leaves_it_out(robot):
    filtered = robot.graph.listen(JointState, "filtered_disturbance", 1)
    robot.sent = [GRAVITY[0] - 2.0, GRAVITY[1] + 1.0]
    robot.estimates([2.0, -1.0], filtered)
    robot.estimates([0.0, 0.0])
    robot.effort = [GRAVITY[1], 0.0, 10 * GRAVITY[0]]  # As from a wrong sensor.effort_scale.
    robot.says("/estimator", "measured effort is further from the command")
    robot.estimates([2.0, -1.0], filtered)
    robot.effort, robot.sent = [GRAVITY[1], 0.0, GRAVITY[0]], None
    robot.estimates([0.0, 0.0], filtered)


def test_an_armed_bridge_whose_commands_are_not_heard_gets_no_more(robot):
    robot.armed.publish(Bool(data=True))
    robot.says("/estimator", "no command comes on /sent")
    since = robot.stamp
    robot.graph.spin(0.3, robot.send)
    assert not robot.answered_since(since)
    robot.armed.publish(Bool(data=False))
    robot.runs()


def test_a_filter_with_other_assumptions_than_its_estimator_sends_nothing(graph):
    driver, changes = Driver(graph, time.time_ns()), [*HARDWARE[:2], "nominal.source=applied"]
    start_nodes(graph, ["estimator", "disturbance_filter"], *changes)
    start_nodes(graph, ["safety_filter"], *changes, "disturbance.rate_bound=30")
    driver.says("/safety_filter", "disturbance.rate_bound is 37.0 in the estimator, but 30.0")
    since = driver.stamp
    graph.spin(0.3, driver.send)
    assert not driver.answered_since(since)
