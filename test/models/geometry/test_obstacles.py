"""Obstacles at run time: their gaps against coal, their bookkeeping, and how an arm fares."""

import math

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation
from support.robots import TWO_LINK

from iidob_ros import SampleError, load_settings
from iidob_ros.calibration.proposal.derivation import Proposal
from iidob_ros.models.safe_set import SafeSet
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.loop import Loop

TIP = {"spheres.tip.link": "tip", "spheres.tip.radius": 0.05}
ROOM = {"obstacles.capacity": 2, "obstacles.timeout": 0.5}


def barrier(**keys):
    return {f"barriers.b.{key}": value for key, value in keys.items()}


def model_with(values):
    free = {
        "model.urdf": str(TWO_LINK),
        "limits.lower": -99,
        "limits.upper": 99,
        "limits.velocity": np.inf,
    }
    return build_model(Settings(free | values))


def tip_at(q):
    angles = np.cumsum(q[:2])
    return np.array([np.cos(angles).sum(), 0, np.sin(angles).sum()])


def test_boxes_and_capsules_have_coals_distances_declared_or_added():
    coal = pytest.importorskip("coal")
    rpy, size, centre = [0.3, -0.7, 1.9], [1.4, 0.5, 0.9], np.array([0.5, 0.1, 0.6])
    turn = Rotation.from_euler("xyz", rpy)
    half = turn.apply([0, 0, 0.4])
    added_box, added_capsule = model_with(TIP | ROOM), model_with(TIP | ROOM)
    added_box.workspace.obstacles.put("a", 0.0, centre, orientation=turn.as_quat(), size=size)
    added_capsule.workspace.obstacles.put(
        "a", 0.0, centre, orientation=turn.as_quat(), radius=0.2, size=[0, 0, 0.8]
    )
    box = model_with(TIP | barrier(type="solid_box", centre=centre, size=size, rpy=rpy))
    capsule = model_with(
        TIP | barrier(type="capsule", start=centre - half, end=centre + half, radius=0.2)
    )
    place = coal.Transform3s(turn.as_matrix(), centre)
    for solid, models in (
        (coal.Box(*size), (box, added_box)),
        (coal.Capsule(0.2, 0.8), (capsule, added_capsule)),
    ):
        safe_sets, signs = [SafeSet(model) for model in models], set()
        for state in np.random.default_rng(0).uniform(-3, 3, (150, 4)):
            ball = coal.Sphere(0.05), coal.Transform3s(np.eye(3), tip_at(state))
            expected = coal.distance(
                solid, place, *ball, coal.DistanceRequest(), coal.DistanceResult()
            )
            signs.add(expected > -0.05)
            assert [s.least(state)[1] for s in safe_sets] == pytest.approx([expected] * 2, abs=1e-6)
        assert signs == {True, False}


def test_one_too_many_is_a_lapse_until_there_is_room():
    model = model_with(TIP | ROOM)
    obstacles, safe_set = model.workspace.obstacles, SafeSet(model)
    for name, x in (("near", 3), ("far", 4)):
        obstacles.put(name, 0.0, [x, 0, 0], radius=0.1)
    with pytest.raises(SampleError, match=r"obstacles\.capacity is 2"):
        obstacles.put("third", 0.0, [2.5, 0, 0], radius=0.1)
    assert obstacles.valid_until < 0 and "'third' is not avoided" in obstacles.lapses(0.0)[0]
    assert safe_set.least(np.zeros(4)) == ("obstacles/tip", pytest.approx(0.85))
    obstacles.remove("near")
    assert safe_set.least(np.zeros(4))[1] == pytest.approx(1.85)
    obstacles.put("third", 0.0, [2.5, 0, 0], radius=0.1)
    assert obstacles.lapses(0.0) == [] and safe_set.least(np.zeros(4))[1] == pytest.approx(0.35)
    obstacles.clear()
    assert safe_set.least(np.zeros(4))[1] > 90


def test_silence_is_noticed_from_the_start_after_the_timeout_and_across_a_restart():
    ball = barrier(type="sphere", centre=[3, 0, 0], radius=0.1, timeout=0.2)
    obstacles = model_with(TIP | ROOM | ball).workspace.obstacles
    assert [text.endswith("since the start.") for text in obstacles.lapses(0.0)] == [True] * 2
    with pytest.raises(SampleError, match="the estimate's time"):
        obstacles.put("b", 1.8e9, [3, 0, 0])
    obstacles.put("b", 10.0, [3, 0, 0])
    obstacles.put("b", 9.9, [7, 0, 0])
    assert obstacles.current["b"].centre[0] == 3 and obstacles.valid_until == pytest.approx(10.2)
    obstacles.restart(10.1)
    assert obstacles.lapses(0.05) == []
    assert obstacles.lapses(0.3) == ["Obstacle 'b' has had no report for 0.4 s."]
    assert "The obstacle tracker has had no report for 0.6 s." in obstacles.lapses(0.5)


@pytest.mark.parametrize(
    "bad",
    [{"radius": -1}, {"radius": math.nan}, {"size": [1, 1]}, {"radius": 1, "orientation": [0] * 4}],
)
def test_a_bad_shape_takes_no_room(bad):
    obstacles = model_with(TIP | ROOM).workspace.obstacles
    with pytest.raises(SampleError, match="needs a"):
        obstacles.put("a", 0.0, [1, 0, 0], **bad)
    assert obstacles.current == {}


@pytest.fixture(scope="module")
def held():
    still = {"start": [0.0, 1.5], "reference.offset": None, "reference.amplitude": None}
    return Proposal(TWO_LINK).settings.changed(still | TIP)


@pytest.mark.parametrize("declared", [True, False])
def test_a_swerving_ball_that_is_tracked_badly_is_avoided_only_if_that_is_declared(held, declared):
    errors = {"obstacles.acceleration": 1.0, "obstacles.position_error": 0.01} if declared else {}
    loop, least = Loop(held.changed(ROOM | errors | {"obstacles.timeout": 0.1})), np.inf
    for index, step in enumerate(loop.run(1.6)):
        centre = np.array([1.6 - 0.25 * (1 - np.cos(2 * step.time)), 0, 1.0])
        if index % 50 == 0:  # a tracker at 10 Hz that sees it 1 cm too far off
            velocity = [-0.5 * np.sin(2 * step.time), 0, 0]
            loop.model.workspace.obstacles.put(
                "ball", step.time, np.add(centre, [0.01, 0, 0]), velocity, radius=0.2
            )
        least = min(least, np.linalg.norm(tip_at(step.state) - centre) - 0.25)
    assert 0 <= least < 0.01 if declared else least < -0.005


@pytest.mark.parametrize("margin", ["tracked", "paper"])
def test_an_obstacle_that_appears_or_leaps_far_from_the_arm_leaves_the_command_alone(margin):
    still = {"start": [0.5, 0.5], "reference.offset": [0.5, 0.5], "reference.amplitude": 0}
    loop = Loop(
        load_settings("manipulator").changed(TIP | ROOM | still | {"safety.margin": margin})
    )
    places, changes = {100: [-9, 0, 0], 150: [-1, 0, 0]}, []
    for index, step in enumerate(loop.run(0.4)):
        if index in places:
            loop.model.workspace.obstacles.put("cup", step.time, places[index], radius=0.1)
        changes.append(np.abs(step.command - step.nominal).max())
    assert max(changes[100:]) < 1


def test_the_tip_slides_round_the_edge_of_a_box_without_entering(held):
    box = barrier(type="solid_box", centre=[2.0, 0, 0.55], size=[0.3, 1, 0.3], rpy=[0, 0.4, 0])
    swing = {
        "reference.offset": [0.0, 0.75],
        "reference.amplitude": [0.0, 0.75],
        "reference.phase": 1.5708,
    }
    steps = Loop(held.changed(box | swing | {"reference.frequency": 2.0})).run(1.6)
    states, gaps = zip(*((step.state.copy(), step.least[-1]) for step in steps), strict=True)
    assert 0 <= min(gaps) < 0.005
    assert states[-1][1] < 0.3  # it got past


@pytest.mark.parametrize("speed", [0.02, 0.5])
def test_tilt_and_speed_limits_hold_and_are_reached(held, speed):
    values = barrier(type="tilt", link="tip", axis=[1, 0, 0], direction=[0, 0, 2], angle=0.2)
    values |= {"barriers.v.type": "speed", "barriers.v.link": "tip", "barriers.v.speed": speed}
    values |= dict.fromkeys(TIP) | {"reference.offset": [0.5, 2.0], "plant.push.sin": 0.1}
    values |= {"disturbance.bound": 0.12, "disturbance.rate_bound": 0.5}
    states = np.array([step.state for step in Loop(held.changed(values)).run(1.0)])
    angles, rates = np.cumsum(states[:, :2], axis=1), np.cumsum(states[:, 2:], axis=1)
    fastest = np.abs((rates * np.exp(1j * angles)).sum(axis=1)).max()
    assert 0.8 * speed < fastest <= speed
    assert (0.19 if speed > 0.1 else 0) < np.abs(angles[:, 1] - np.pi / 2).max() <= 0.2


def test_the_speed_limits_directions_leave_no_way_to_go_faster():
    limit = model_with(barrier(type="speed", link="tip", speed=1.0)).barriers[-1]
    corners = limit.values[0, 3] / -ConvexHull(limit.values[:, :3]).equations[:, 3]
    assert 0.999 < corners.max() <= 1
