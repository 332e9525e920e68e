"""Steering a simulated arm over topics. One run serves several tests."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS: a sourced one, or the `ros` extra")

from builtin_interfaces.msg import Duration
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Transform, Twist, Vector3, Wrench, WrenchStamped
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState, MultiDOFJointState
from std_msgs.msg import Bool, Float64, String
from support.ros import ROOT, Graph, overrides, values
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from iidob_ros.nodes.common import topics
from iidob_ros.nodes.messages.serialisation import from_time

JOINTS = ["joint1", "joint2"]
QUIET = [
    "rate=200",
    "start=[0.3, 0.7]",
    "safety.margin=tracked",
    "observer.eta=0.01",
    "observer.max_bandwidth=150",
    "controller.alpha1=20",
    "controller.alpha2=20",
    "reference.initial=hold",
    "reference.patience=.inf",
    "plant.push.direction=0",
]
BALL = [
    "spheres.hand.link=tip",
    "spheres.hand.radius=0.05",
    "barriers.ball.type=sphere",
    "barriers.ball.centre=[9, 0, 0]",
    "barriers.ball.radius=0.1",
]


class Arm:
    """A running arm, as a user's node sees it."""

    def __init__(self, graph, *changes):
        self.graph, self.reports = graph, graph.diagnostics()
        self.states = graph.listen(JointState, "joint_states", 1)
        arguments = ["--composed", "--duration", "inf", *overrides(*QUIET, *changes)]
        self.run = graph.iidob("run", "manipulator", *arguments, limit=240)

    def send(self, topic, message, readers=1):
        publisher = self.graph.node.create_publisher(type(message), topic, 10)
        self.graph.until(lambda: publisher.get_subscription_count() >= readers)
        self.graph.spin(0.2)  # A reader may match a moment after the writer does.
        publisher.publish(message)

    def rests_at(self, position, tolerance=2e-3):
        def there():
            state = self.states[-1] if self.states else None
            near = state and np.allclose(state.position, position, rtol=0, atol=tolerance)
            return near and np.abs(state.velocity).max() < 0.02

        self.graph.until(there)

    def says(self, node, words):
        self.graph.until(lambda: node in self.reports and words in self.reports[node].message)
        return self.reports[node]


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    with Graph(tmp_path_factory.mktemp("arm")) as graph:
        text = (ROOT / "config/two_link.urdf").read_text()
        graph.node.create_publisher(String, "robot_description", topics.LATCHED).publish(
            String(data=text)
        )
        # A blocked target must outlast whatever time a test takes on a busy host.
        changes = "model.urdf=", "model.urdf_topic=robot_description", "reference.patience=.inf"
        arm = Arm(graph, *BALL, *changes, "run.speed=2")
        arm.rests_at([0.3, 0.7])
        graph.until(lambda: "/safety_filter" in arm.reports)
        yield arm
        assert arm.run.interrupt() == 130


def test_a_target_past_a_limit_is_followed_up_to_the_limit(arm):
    barriers = arm.graph.listen(JointState, "barriers", 1)
    least = arm.graph.listen(Float64, "least_barrier", 1)
    sizes = arm.graph.listen(Float64, "intervention", 1)
    arm.graph.until(lambda: barriers and least and sizes)
    arm.send("reference", JointState(name=JOINTS[::-1], position=[1.3, 0.2]))
    arm.rests_at([0.2, 1.0], 0.01)
    arm.graph.until(
        lambda: values(arm.reports["/safety_filter"])["active barriers"] == "joint2_upper"
    )
    h = dict(zip(barriers[-1].name, barriers[-1].position, strict=True))
    assert h["joint1_upper"] == pytest.approx(1.3, abs=0.01)
    assert 0 < min(message.data for message in least) < 0.01
    assert sizes[-1].data > 1


def test_a_trajectory_is_followed_and_a_bad_one_is_rejected(arm):
    def point(positions, tenths):
        return JointTrajectoryPoint(
            positions=positions, time_from_start=Duration(nanosec=tenths * 10**8)
        )

    points = [point([0.6, 0.5], 5), point([0.3, 0.7], 9)]
    start = len(arm.states)
    arm.send("joint_trajectory", JointTrajectory(joint_names=JOINTS, points=points))
    arm.graph.until(lambda: any(state.position[0] > 0.5 for state in arm.states[start:]))
    arm.send("joint_trajectory", JointTrajectory(joint_names=["joint1", "jiont2"], points=points))
    arm.says("/nominal_controller", "Did you mean 'joint2'?")
    arm.rests_at([0.3, 0.7])


def test_a_push_is_estimated_as_a_wrench_and_as_torques_and_the_monitor_sees_a_large_one(arm):
    wrenches = arm.graph.listen(WrenchStamped, "estimated_wrench", 1)
    torques = arm.graph.listen(JointState, "estimated_disturbance", 1)
    ambiguous = arm.graph.listen(Bool, "wrench_ambiguous", 1)
    true = arm.graph.listen(JointState, "true_disturbance", 1)
    filtered = arm.graph.listen(JointState, "filtered_disturbance", 1)
    arm.graph.until(lambda: wrenches and torques and ambiguous and true and filtered)
    arm.send("reference", JointState(position=[0.3, 0.7]))
    arm.rests_at([0.3, 0.7])
    arm.send("push", Wrench(force=Vector3(x=20.0, z=-4.0)))
    assert arm.says("/estimator", "disturbance.bound").level == DiagnosticStatus.WARN
    arm.rests_at([0.3, 0.7])
    force = wrenches[-1].wrench.force
    assert [force.x, force.y, force.z] == pytest.approx([20, 0, -4], abs=0.1)
    assert wrenches[-1].header.frame_id == "base"
    assert not ambiguous[-1].data
    elbow = -20 * math.sin(1.0) - 4 * math.cos(1.0)  # The second rod is 1 m long, at 1 rad.
    assert torques[-1].effort[1] == pytest.approx(elbow, abs=0.1)
    assert true[-1].effort[1] == pytest.approx(elbow, abs=0.1)
    assert filtered[-1].effort == pytest.approx(true[-1].effort, abs=0.1)
    arm.send("push", Wrench())
    arm.graph.until(lambda: abs(wrenches[-1].wrench.force.x) < 0.01)


def test_an_obstacle_that_is_sent_moving_pushes_the_arm_aside_without_touching(arm):
    def ball(x, z, speed, frame=""):
        message = MultiDOFJointState(joint_names=["ball"])
        message.header.frame_id = frame
        message.transforms = [Transform(translation=Vector3(x=x, z=z))]
        message.twist = [Twist(linear=Vector3(z=speed))]
        return message

    arm.send("reference", JointState(position=[0.3, 0.7]))
    arm.rests_at([0.3, 0.7])
    barriers = arm.graph.listen(JointState, "barriers")
    arm.graph.until(lambda: barriers)
    x, z = math.cos(0.3) + math.cos(1.0), math.sin(0.3) + math.sin(1.0)
    arm.send("obstacles", ball(x, z + 0.3, -0.2), readers=2)
    arm.graph.until(lambda: sum(math.sin(a) for a in np.cumsum(arm.states[-1].position)) < z - 0.1)
    arm.send("obstacles", ball(9.0, 0.0, 0.0), readers=2)
    gaps = [message.position[message.name.index("ball/hand")] for message in barriers]
    assert 0 < min(gaps) < 0.05
    arm.send("obstacles", ball(x, z, 0.0, frame="camera"), readers=2)
    arm.says("/safety_filter", "transform it to 'base'")
    arm.rests_at([0.3, 0.7])


def test_a_best_effort_obstacle_publisher_is_not_ignored_silently(arm):
    publisher = arm.graph.node.create_publisher(MultiDOFJointState, "obstacles", topics.SENSOR)
    arm.graph.until(lambda: "incompatible QoS" in arm.run.output)
    assert "obstacles" in arm.run.output
    arm.graph.node.destroy_publisher(publisher)


def change(arm, node, key, value):
    request = SetParameters.Request(parameters=[Parameter(key, value=value).to_parameter_msg()])
    return arm.graph.call(SetParameters, f"/{node}/set_parameters", request).results[0]


@pytest.mark.parametrize(
    ("node", "key", "value", "words"),
    [
        ("nominal_controller", "controller.alpha1", 0.0, "must be > 0"),
        ("nominal_controller", "controller.alpha1", "fast", "must be a number"),
        ("estimator", "observer.max_bandwidth", 400.0, "Restart it"),
        ("safety_filter", "limits.upper", [9.0, 9.0], "read-only"),
        ("safety_filter", "controller.alpha1", 5.0, "read-only"),
    ],
)
def test_an_unsafe_change_is_refused_with_the_reason(arm, node, key, value, words):
    result = change(arm, node, key, value)
    assert not result.successful
    assert words in result.reason


def test_a_gain_changes_at_run_time_and_an_integer_will_do(arm):
    commands = arm.graph.listen(JointState, "nominal_command", 1)
    arm.send("reference", JointState(position=[0.3, 1.2]))
    arm.rests_at([0.3, 1.0], 0.01)
    arm.graph.until(lambda: commands)

    def has_settled():
        """Over half a simulated second, however slow the host is."""
        first = commands[-1]
        arm.graph.until(
            lambda: from_time(commands[-1].header.stamp) - from_time(first.header.stamp) > 5e8
        )
        return commands[-1].effort[1] == pytest.approx(first.effort[1], abs=0.02)

    arm.graph.until(has_settled)
    before, error = commands[-1].effort[1], commands[-1].position[1] - arm.states[-1].position[1]
    assert 0.01 < error < 0.05  # The reference waits just ahead of the arm.
    assert change(arm, "nominal_controller", "controller.alpha1", 40).successful

    def is_twice_as_stiff():
        """The rod's inertia is 1/3, and the waiting reference may have moved."""
        now = commands[-1].position[1] - arm.states[-1].position[1]
        added = pytest.approx((800 * now - 400 * error) / 3, abs=40 * error / 3)
        return now > error / 3 and commands[-1].effort[1] - before == added

    arm.graph.until(is_twice_as_stiff)
    assert change(arm, "estimator", "observer.max_bandwidth", 100.0).successful


def test_a_trajectory_that_stays_blocked_is_given_up_and_says_so(graph):
    arm = Arm(graph, "reference.patience=0.5", "run.speed=5")
    arm.rests_at([0.3, 0.7])
    point = JointTrajectoryPoint(positions=[0.3, 1.7], time_from_start=Duration(sec=2))
    arm.send("joint_trajectory", JointTrajectory(joint_names=JOINTS, points=[point]))
    arm.says("/nominal_controller", "blocked joint2 for 0.5 s, so the trajectory was given up")
    arm.rests_at([0.3, 1.0], 0.01)


def test_parameters_carry_their_values_and_declarations(arm):
    names = ["rate", "controller.alpha2"]
    service = "/nominal_controller/describe_parameters"
    rate, alpha = arm.graph.call(
        DescribeParameters, service, DescribeParameters.Request(names=names)
    ).descriptors
    assert (rate.read_only, alpha.read_only) == (True, False)
    assert rate.description.endswith("[Hz]")
    assert rate.floating_point_range[0].from_value == 1
    got = arm.graph.call(GetParameters, "/plant/get_parameters", GetParameters.Request(names=names))
    assert [value.double_value for value in got.values] == [200, 20]


def test_a_foreign_controller_is_filtered_and_the_arm_holds_when_it_fails(graph):
    arm = Arm(graph, "nominal.source=topic", "nominal.timeout=0.5")
    safe = graph.listen(JointState, "safe_command")
    publisher = graph.node.create_publisher(JointState, "nominal_command", topics.SENSOR)
    arm.says("/safety_filter", "holding still")
    arm.rests_at([0.3, 0.7])

    def command(*effort):
        names = ["finger", "joint2", "joint1"]
        return lambda: publisher.publish(JointState(name=names, effort=[math.nan, *effort]))

    graph.until(lambda: arm.states[-1].position[0] > 1.48, meanwhile=command(20.0, 60.0))
    graph.spin(0.2, meanwhile=command(20.0, 60.0))
    assert all(state.position[0] < 1.5 and state.position[1] < 1.0 for state in arm.states)

    def holds_again():
        message = arm.reports["/safety_filter"].message
        return (
            "not finite" in message and values(arm.reports["/safety_filter"])["intervention"] == "0"
        )

    graph.until(holds_again, meanwhile=command(math.nan, 60.0))
    assert np.isfinite([message.effort for message in safe]).all()
    assert "/nominal_controller" not in arm.reports
