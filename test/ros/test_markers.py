"""The markers, against kinematics that are written out here or come from Pinocchio."""

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from support.robots import published_urdf
from support.ros import ROOT, values

from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.model import build_model

SCENE = [
    "safety.margin=tracked",
    "observer.eta=0.01",
    "spheres.hand.link=link2",
    "spheres.hand.centre=[0.9, 0, 0.1]",
    "spheres.hand.radius=0.08",
    "barriers.floor.type=half_space",
    "barriers.floor.point=[3, 1, -1.5]",
    "barriers.floor.normal=[1, 0, 4]",
    "barriers.ball.type=sphere",
    "barriers.ball.centre=[-2, 0, -1]",
    "barriers.ball.radius=0.2",
    "barriers.cell.type=box",
    "barriers.cell.lower=[-3, -1, -2.5]",
    "barriers.cell.upper=[4, 1, 3]",
]


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def z_axis(marker):
    turn = marker.pose.orientation
    assert np.linalg.norm([*xyz(turn), turn.w]) == pytest.approx(1)
    return Rotation.from_quat([*xyz(turn), turn.w]).apply([0, 0, 1])


def group(picture, name):
    return [marker for marker in picture.markers if marker.ns == name and marker.action == 0]


def rod_ends(rod):
    half = z_axis(rod) * rod.scale.z / 2
    return sorted(np.round([xyz(rod.pose.position) + half * sign for sign in (-1, 1)], 9).tolist())


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=2e-9)


def along(angle):
    return np.array([np.cos(angle), 0, np.sin(angle)])


def tint(marker):
    colour = marker.color
    if colour.r == colour.g == colour.b:
        return "grey"
    return "green" if colour.g > colour.r else "amber" if colour.g > 0.5 else "red"


def test_markers_show_the_running_arm_once_someone_listens(graph):
    from geometry_msgs.msg import Transform, Twist, Vector3, WrenchStamped
    from sensor_msgs.msg import JointState, MultiDOFJointState
    from visualization_msgs.msg import Marker, MarkerArray

    from iidob_ros.nodes.messages.serialisation import from_time

    reports = graph.diagnostics()
    changes = [word for pair in SCENE for word in ("--set", pair)]
    run = graph.iidob("run", "manipulator", "--composed", "--markers", "--duration", 60, *changes)

    def count(node, key):
        return int(values(reports[node])[key]) if node in reports else 0

    graph.until(lambda: count("/plant", "samples") and "/markers" in reports)
    assert count("/markers", "pictures") == 0
    assert not graph.node.count_subscribers("/barriers")

    states = graph.listen(JointState, "joint_states")
    wrenches = graph.listen(WrenchStamped, "estimated_wrench")
    graph.until(lambda: states and wrenches)
    pictures = graph.listen(MarkerArray, "markers")
    mover = graph.node.create_publisher(MultiDOFJointState, "obstacles", 10)
    graph.until(lambda: mover.get_subscription_count() == 3)
    moved = MultiDOFJointState(joint_names=["ball"])
    moved.transforms = [Transform(translation=Vector3(x=-2.0, y=0.5))]
    moved.twist = [Twist(linear=Vector3(y=0.1))]
    mover.publish(moved)

    def ball(picture):
        return group(picture, "barriers/ball")[0]

    def is_telling(picture):
        """At some moments the hand is near the floor as well, so this waits for another."""
        limits = [tint(marker) for marker in group(picture, "joint_limits")]
        floor = tint(group(picture, "barriers/floor")[0])
        return "amber" in limits and floor == "green" and ball(picture).pose.position.y > 0.5

    graph.until(lambda: len(pictures) > 2 and all(map(is_telling, pictures[-2:])))
    earlier, picture = pictures[-2:]
    stamp = picture.markers[0].header.stamp
    state, wrench = (
        graph.until(lambda seen=seen: next((m for m in seen[::-1] if m.header.stamp == stamp), 0))
        for seen in (states, wrenches)
    )
    q1, q2 = state.position
    elbow, tip = along(q1), along(q1) + along(q1 + q2)
    assert {marker.header.frame_id for marker in picture.markers} == {"base"}
    assert len({(marker.ns, marker.id) for marker in picture.markers}) == len(picture.markers)
    upper_arm, forearm = group(picture, "arm")
    close(rod_ends(upper_arm), sorted([[0, 0, 0], elbow.tolist()]))
    close(rod_ends(forearm), sorted([elbow.tolist(), tip.tolist()]))
    (hand,) = group(picture, "spheres")
    close(xyz(hand.pose.position), elbow + 0.9 * along(q1 + q2) + 0.1 * along(q1 + q2 + np.pi / 2))
    close(xyz(hand.scale), [0.16] * 3)

    pivots, zeros, limits = (0 * elbow, elbow), (0, q1), ((-1.0, 1.5), (-1.2, 1.0))
    sectors = group(picture, "joint_limits")
    for sector, pivot, zero, ends, q in zip(sectors, pivots, zeros, limits, (q1, q2), strict=True):
        points = np.array([xyz(point) for point in sector.points]) - pivot
        close(points[[1, -3]], [0.2 * along(zero + end) for end in ends])
        close(points[-1], 0.24 * along(zero + q))

    (arrow,), (label,) = group(picture, "force"), group(picture, "force_label")
    force = xyz(wrench.wrench.force)
    close([xyz(point) for point in arrow.points], [tip, tip + force * 2 / 50])
    assert label.text.rstrip("?") == f"{np.linalg.norm(force):.1f}N"

    sheet, normal = group(picture, "barriers/floor")[0], np.array([1, 0, 4]) / 17**0.5
    close(np.cross(z_axis(sheet), normal), 0)
    close(normal @ (xyz(sheet.pose.position) - [3, 1, -1.5]), 0)
    (cell,) = group(picture, "barriers/cell")
    close([xyz(cell.pose.position), xyz(cell.scale)], [[0.5, 0, 0.25], [7, 2, 5.5]])
    elapsed = (from_time(stamp) - from_time(ball(earlier).header.stamp)) * 1e-9
    close(xyz(ball(picture).pose.position) - xyz(ball(earlier).pose.position), [0, elapsed / 10, 0])
    assert (ball(picture).type, ball(picture).scale.x) == (Marker.SPHERE, 0.4)
    assert [tint(marker) for marker in (cell, ball(picture))] == ["green"] * 2
    assert run.process.poll() is None

    config = yaml.safe_load((ROOT / "config" / "iidob.rviz").read_text())
    displays = {entry["Class"]: entry for entry in config["Visualization Manager"]["Displays"]}
    topic = displays["rviz_default_plugins/MarkerArray"]["Topic"]["Value"]
    assert graph.node.count_publishers(topic) == 1


def draw(config, changes, state, barriers=None):
    """Two pictures of ``state``: a live one, and then one of a sample that has gone stale."""
    pytest.importorskip("visualization_msgs", reason="needs ROS: a sourced one, or the `ros` extra")
    from iidob_ros.nodes.rviz.scenes import ArmScene, Gaps, StateScene

    model = build_model(load_settings(config, changes))
    scene = StateScene(model) if model.arm is None else ArmScene(model)
    estimate, gaps = Estimate(model.system), Gaps(model.barrier_names)
    estimate.state[: len(state)], estimate.disturbance[-1] = state, 5.0
    estimate.external[:] = estimate.disturbance
    gaps.values[:] = [(barriers or {}).get(name, 1.0) for name in model.barrier_names]
    for live in (True, False):
        scene.draw(estimate, gaps, live)
        yield scene.markers.take(0)


def test_a_pandas_joints_and_spheres_are_where_pinocchio_puts_them():
    pin = pytest.importorskip("pinocchio", reason="needs the `test` extra")
    urdf, q = published_urdf("panda"), [0.4, -0.7, 1.1, -1.9, 0.6, 2.2, -0.3]
    crossed = {"wall/hand": -0.01, "ball/wrist": 0.01}
    pictures = draw(ROOT / "examples" / "panda_wall.yaml", [f"model.urdf={urdf}"], q, crossed)
    picture, robot = next(pictures), pin.buildModelFromUrdf(str(urdf))
    data = robot.createData()
    pin.framesForwardKinematics(robot, data, np.array([*q, 0, 0]))

    def point(link, offset):
        return data.oMf[robot.getFrameId(link)].act(np.array(offset, float))

    joints = [xyz(marker.pose.position) for marker in group(picture, "joints")]
    close(joints, [data.oMi[index].translation for index in range(1, 8)])
    spheres = {tint(marker): xyz(marker.pose.position) for marker in group(picture, "spheres")}
    close(spheres["red"], point("panda_hand", [0, 0, 0.04]))
    close(spheres["amber"], point("panda_link6", [0.04, 0, 0]))
    close(spheres["green"], point("panda_link4", [0, 0, 0]))
    assert tint(group(picture, "barriers/wall")[0]) == "red"
    assert group(picture, "force")

    stale = next(pictures)
    assert {tint(marker) for marker in group(stale, "arm")} == {"grey"}
    assert {marker.action for marker in stale.markers if marker.ns.startswith("force")} == {2}


def test_a_system_that_is_no_arm_is_a_point_among_its_limits():
    picture = next(draw("planar", [], [0.3, -0.4]))
    close(xyz(group(picture, "state")[0].pose.position), [0.3, -0.4, 0])
    left, top = group(picture, "limits")
    close([xyz(left.pose.position), z_axis(left)], [[-1, -0.4, 0], [1, 0, 0]])
    close([xyz(top.pose.position), z_axis(top)], [[0.3, 1, 0], [0, 1, 0]])
    close(xyz(group(picture, "disturbance")[0].points[1]), [0.3, -0.3, 0])
