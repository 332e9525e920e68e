"""Joint targets and trajectories, against SciPy's splines."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BPoly
from support.robots import TWO_LINK

from iidob_ros.core.errors import SampleError
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.reference import build_reference
from iidob_ros.simulation.waypoints import Waypoint, WaypointReference

JOINTS = ["joint1", "joint2"]


def reference(text=None, **sine):
    values = {f"reference.{key}": value for key, value in sine.items()}
    settings = Settings({"robot_description": text or TWO_LINK.read_text(), **values})
    model = build_model(settings.changed({"limits.velocity": [1.0, 4.0], "model.joints": JOINTS}))
    return WaypointReference(model, build_reference(settings, model))


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_a_trajectory_is_the_spline_through_its_points(rows):
    times, knots = [0.0, 0.4, 1.5, 2.0], np.random.default_rng(0).normal(size=(4, rows, 2))
    ours = reference()
    points = [Waypoint(time, *knot[:, ::-1]) for time, knot in zip(times, knots, strict=True)]
    ours.follow(10.0, JOINTS[::-1], points)
    theirs = BPoly.from_derivatives(times, knots)
    for time in np.linspace(0.01, 1.99, 23):
        expected = [theirs(time, order) for order in range(3)]
        np.testing.assert_allclose(ours.at(10 + time), expected, atol=1e-9)
    assert ours.at(13.0).tolist() == [knots[-1, 0].tolist(), [0, 0], [0, 0]]


def test_a_trajectory_leaves_from_the_running_reference_and_other_joints_stand():
    ours = reference(amplitude=1.0)
    np.testing.assert_allclose(ours.at(1.0)[0], np.sin(1.0))
    ours.follow(1.0, ["joint2"], [Waypoint(1.0, [2.0], [0.0])], start=1.5)
    np.testing.assert_allclose(ours.at(1.0)[:2, 1], [np.sin(1.0), np.cos(1.0)])
    np.testing.assert_allclose(ours.at(2.0)[:, 0], [np.sin(1.0), 0, 0], atol=1e-12)
    assert ours.at(2.49)[0, 1] < ours.at(2.5)[0, 1] == 2


def test_no_points_and_a_restart_both_stop():
    ours = reference(amplitude=1.0)
    ours.follow(1.0, [], [])
    np.testing.assert_allclose(ours.at(5.0), [[np.sin(1.0)] * 2, [0, 0], [0, 0]])
    ours.restart(np.array([0.1, 0.2, 9.0, 9.0]))
    ours.go_to(1.0, ["joint1"], [0.5])
    assert ours.at(99.0)[0].tolist() == [0.5, 0.2]


def test_a_target_is_reached_smoothly_at_half_the_speed_limit():
    ours = reference()
    ours.go_to(0.0, JOINTS, [1.0, -0.5])
    path = []
    for time in np.arange(0, 4, 0.01):
        ours.go_to(time, ["joint1"], [1.0])  # as a publisher that repeats itself does
        path.append(ours.at(time))
    path = np.array(path)
    assert path[0].tolist() == [[0, 0]] * 3
    assert path[-1].tolist() == [[1, -0.5], [0, 0], [0, 0]]
    assert path[:, 1, 0].max() == pytest.approx(0.5, rel=1e-3)
    np.testing.assert_allclose(np.gradient(path[:, 0], 0.01, axis=0), path[:, 1], atol=1e-3)


def test_a_stream_of_targets_is_followed_without_a_jump():
    ours, path = reference(), []
    for time in np.arange(0, 12, 0.02):
        ours.go_to(time, [], [0, 0.3 * np.sin(time)])
        path.append(ours.at(time)[:, 1] - [0.3 * np.sin(time), 0, 0])
    assert np.abs(path)[:, 0].max() < 0.1
    assert np.abs(path)[:, 2].max() < 4


def test_only_an_endless_joint_takes_the_short_way_round():
    ours = reference(TWO_LINK.read_text().replace("revolute", "continuous", 1), offset=3.0)
    ours.go_to(0.0, JOINTS, [-3.0, -3.0])
    np.testing.assert_allclose(ours.at(99.0)[0], [2 * np.pi - 3, -3])
    ours.follow(99.0, JOINTS, [Waypoint(1.0, [-2.0, 0.0]), Waypoint(2.0, [5.0, 0.0])])
    np.testing.assert_allclose(ours.at(200.0)[0], [2 * np.pi + 5, 0])


def test_points_without_positions_give_the_velocity_and_end_at_rest():
    ours, times, speeds = reference(), [0.0, 0.5, 2.0], [0.4, 1.0, -0.8]
    points = [Waypoint(time, [], [speed]) for time, speed in zip(times, speeds, strict=True)]
    ours.follow(3.0, ["joint2"], points)
    fine = np.linspace(0, 3, 3001)
    expected = np.interp(fine, [*times, 2.2], [*speeds, 0.0])
    path = np.array([ours.at(3 + time) for time in fine])
    np.testing.assert_allclose(path[:, 1, 1], expected, atol=1e-9)
    np.testing.assert_allclose(path[1:, 0, 1], cumulative_trapezoid(expected, fine), atol=1e-9)
    assert not path[:, :, 0].any()


def test_a_stream_of_velocities_keeps_its_speed():
    ours = reference()
    for time in np.arange(0, 3, 0.11):  # Each comes a little after the last has run out.
        assert time == 0 or ours.at(time)[1, 0] > 0.44
        ours.follow(time, JOINTS, [Waypoint(0.1, [], [0.5, 0.0])])
    assert ours.at(99.0)[0, 0] == pytest.approx(0.5 * 3.08, abs=0.08)


def test_a_grippers_joints_are_passed_over():
    finger = (
        '<link name="finger"/><joint name="grip" type="prismatic"><parent link="tip"/>'
        '<child link="finger"/><limit lower="0" upper="1" effort="1" velocity="1"/></joint></robot>'
    )
    ours = reference(TWO_LINK.read_text().replace("</robot>", finger))
    ours.follow(0.0, ["joint2", "not_in_the_urdf", "joint1"], [Waypoint(1.0, [0.2, np.nan, 0.1])])
    ours.follow(0.5, ["grip"], [Waypoint(1.0, [0.04])])  # The arm moves on.
    ours.go_to(0.5, ["grip"], [0.04])
    np.testing.assert_allclose(ours.at(0.75)[0], [0.075, 0.15])
    ours.go_to(2.0, ["grip", "joint2"], [0.04, 0.7])
    assert ours.at(99.0)[0].tolist() == [0.1, 0.7]


GOOD = Waypoint(1.0, [1.0, 1.0])


@pytest.mark.parametrize(
    ("names", "points", "start", "message"),
    [
        (["joint1", "jiont2"], [GOOD], None, "Did you mean 'joint2'"),
        (["joint1", "joint1"], [GOOD], None, "named twice"),
        (JOINTS, [GOOD, GOOD], None, "must rise"),
        (JOINTS, [GOOD], -5.0, "ended 4 s ago"),
        (JOINTS, [GOOD, Waypoint(2.0, [1.0])], None, "positions of point 1 must be 2"),
        (JOINTS, [replace(GOOD, velocities=[0, np.nan])], None, "velocities of point 0"),
        (JOINTS, [replace(GOOD, accelerations=[0, 0])], None, "no velocities"),
        (JOINTS, [Waypoint(0.0, [], [1.0, 1.0])], None, "needs a time_from_start"),
        (JOINTS, [GOOD, Waypoint(2.0, [], [1.0, 1.0])], None, "positions of point 1 must be 2"),
    ],
)
def test_a_refused_trajectory_changes_nothing(names, points, start, message):
    ours = reference(amplitude=1.0)
    with pytest.raises(SampleError, match=message):
        ours.follow(0.0, names, points, start)
    np.testing.assert_allclose(ours.at(2.0)[0], np.sin(2.0))
