"""Obstacles that come and go, beside an arm at rest whose gaps are known by hand."""

import math
import signal

import pytest

pytest.importorskip("rclpy", reason="needs ROS: a sourced one, or the `ros` extra")

from geometry_msgs.msg import Point, Pose, Quaternion, Transform, Twist, Vector3
from sensor_msgs.msg import JointState, MultiDOFJointState
from support.resting_arm import Driver, stamped, start_nodes
from support.ros import Graph
from visualization_msgs.msg import Marker, MarkerArray

from iidob_ros.nodes.common import topics

pytestmark = pytest.mark.slow

X, Z = 2 * math.cos(0.5), 2 * math.sin(0.5)  # the hand
SCENE = [
    "plant.type=none",
    "spheres.hand.link=tip",
    "spheres.hand.radius=0.05",
    "barriers.ball.type=sphere",
    "barriers.ball.centre=[9, 0, 0]",
    "barriers.ball.radius=0.1",
    "obstacles.capacity=2",
    "obstacles.timeout=.inf",
]


def motion(name, x, speed=0.0):
    """``name`` is level with the hand, ``x`` metres further out."""
    return MultiDOFJointState(
        joint_names=[name],
        transforms=[Transform(translation=Vector3(x=X + x, z=Z))],
        twist=[Twist(linear=Vector3(x=speed))],
    )


def shape(name, kind, x, scale, turn=0.0):
    """Turned by ``turn`` about y."""
    orientation = Quaternion(y=math.sin(turn / 2), w=math.cos(turn / 2))
    pose = Pose(position=Point(x=X + x, z=Z), orientation=orientation)
    size = Vector3(x=scale[0], y=scale[1], z=scale[2])
    return Marker(ns=name, type=kind, pose=pose, scale=size)


class Scene(Driver):
    def __init__(self, graph):
        super().__init__(graph, 100 * 10**9)
        self.barriers = graph.listen(JointState, "barriers", 1)
        self.motions = graph.node.create_publisher(MultiDOFJointState, "obstacles", 10)
        self.shapes = graph.node.create_publisher(MarkerArray, "obstacle_shapes", 10)

    def gap(self, name):
        last = self.barriers[-1] if self.barriers else None
        return last.position[last.name.index(f"{name}/hand")] if last else math.nan

    def shows(self, name, gap, message=None):
        """Send ``message`` with each sample, until the barrier has that value."""

        def send():
            if isinstance(message, Marker):
                self.shapes.publish(MarkerArray(markers=[message]))
            elif message is not None:
                self.motions.publish(message)
            self.send()

        self.until(lambda: self.gap(name) == pytest.approx(gap, abs=1e-4), send)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    with Graph(tmp_path_factory.mktemp("scene")) as graph:
        scene = Scene(graph)
        latched = graph.node.create_publisher(MultiDOFJointState, "obstacles", topics.LATCHED)
        latched.publish(motion("ball", 3.0))
        scene.others = start_nodes(graph, ["estimator", "disturbance_filter"], *SCENE)
        scene.filter = start_nodes(graph, ["safety_filter"], *SCENE)
        scene.shows("ball", 2.85)  # What was latched before the nodes started has reached them.
        scene.until(lambda: scene.shapes.get_subscription_count() == 2)
        yield scene


def test_shapes_are_added_moved_and_removed_up_to_the_capacity(scene):
    scene.shows("obstacles", 0.85, shape("crate", Marker.CUBE, 1.0, (0.2, 0.4, 0.6)))
    scene.shows("obstacles", 0.65, shape("crate", Marker.CUBE, 1.0, (0.2, 0.4, 0.6), math.pi / 2))
    rod = shape("rod", Marker.CYLINDER, 1.0, (0.2, 0.2, 0.8), math.pi / 2)
    scene.shows("obstacles", 0.45, rod)
    scene.shows("obstacles", 0.35, motion("rod", 0.5))  # It stands upright again.
    scene.shapes.publish(MarkerArray(markers=[shape("cup", Marker.SPHERE, 0.2, (0.1,) * 3)]))
    scene.says("/safety_filter", "Raise obstacles.capacity")
    scene.shows("obstacles", 0.65, Marker(ns="rod", action=Marker.DELETE))
    scene.shows("obstacles", 0.1, shape("cup", Marker.SPHERE, 0.2, (0.1,) * 3))
    scene.shapes.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))
    scene.until(lambda: scene.gap("obstacles") > 100)


def test_a_move_that_trails_its_obstacles_removal_is_no_fault(scene):
    scene.shows("obstacles", 0.1, shape("fly", Marker.SPHERE, 0.2, (0.1,) * 3))
    scene.shapes.publish(MarkerArray(markers=[Marker(ns="fly", action=Marker.DELETE)]))
    scene.motions.publish(motion("fly", 0.3))
    scene.motions.publish(motion("bal", 0.3))
    scene.until(lambda: scene.gap("obstacles") > 100)
    scene.says("/safety_filter", "no obstacle 'bal'")
    assert "'fly'" not in scene.filter.output


def test_a_ball_moves_on_while_the_states_have_stopped(scene):
    def off_its_path():
        stamp = scene.barriers[-1].header.stamp
        flown = stamp.sec + stamp.nanosec * 1e-9 - start * 1e-9
        return scene.gap("ball") - (0.85 + 0.5 * flown)

    start = scene.stamp
    scene.motions.publish(stamped(motion("ball", 1.0, 0.5), start))
    scene.until(lambda: abs(off_its_path()) < 1e-6)
    scene.stamp += 2 * 10**9
    scene.until(lambda: scene.barriers[-1].header.stamp.sec * 10**9 > start + 2 * 10**9)
    assert abs(off_its_path()) < 1e-6


def test_a_filter_that_restarts_has_the_obstacles_from_its_first_sample(scene):
    scene.shows("ball", 0.55, motion("ball", 0.7))
    scene.shows("obstacles", 0.85, shape("crate", Marker.CUBE, 1.0, (0.2, 0.4, 0.6)))
    scene.shows("obstacles", 1.05, motion("crate", 1.2))
    scene.graph.spin(0.3, scene.send)
    scene.filter.kill()
    scene.graph.spin(0.2)
    scene.barriers.clear()
    scene.filter = start_nodes(scene.graph, ["safety_filter"], *SCENE)
    scene.until(lambda: scene.barriers)
    assert (scene.gap("ball"), scene.gap("obstacles")) == pytest.approx((0.55, 1.05), abs=1e-4)
    scene.graph.spin(1.5, scene.send)  # The ball's latched first place comes too, and is stale.
    assert scene.gap("ball") == pytest.approx(0.55, abs=1e-4)


def test_what_is_handed_over_late_still_wins_over_the_latch(scene):
    scene.shows("ball", 0.65, motion("ball", 0.8))
    scene.graph.spin(0.3, scene.send)
    scene.filter.kill()
    scene.others.process.send_signal(signal.SIGSTOP)  # as a busy host would hold them up
    scene.graph.spin(0.2)
    scene.reports.clear()
    scene.filter = start_nodes(scene.graph, ["safety_filter"], *SCENE)
    scene.graph.until(lambda: "/safety_filter" in scene.reports)
    scene.graph.spin(3.0)
    scene.others.process.send_signal(signal.SIGCONT)
    scene.barriers.clear()
    scene.until(lambda: scene.barriers)
    assert scene.gap("ball") == pytest.approx(0.65, abs=1e-4)


def test_hardware_gets_commands_only_while_the_tracker_reports(graph):
    changes = ["plant.type=hardware", "hardware.check_stamps=false", "nominal.source=applied"]
    scene = Scene(graph)
    nodes = ["estimator", "disturbance_filter", "safety_filter"]
    start_nodes(graph, nodes, *SCENE[1:-2], *changes, "barriers.ball.timeout=0.3")
    scene.says("/safety_filter", "'ball' has had no report since the start")
    assert not scene.commands
    scene.shows("ball", 0.55, motion("ball", 0.7))

    def send_ahead():
        scene.motions.publish(stamped(motion("ball", 0.7), scene.stamp + 4 * 10**8))
        scene.send()

    scene.says("/safety_filter", "s in the future", send_ahead)
    scene.says("/safety_filter", "'ball' has had no report for")
    since = scene.stamp
    graph.spin(0.3, scene.send)
    assert not scene.answered_since(since)
