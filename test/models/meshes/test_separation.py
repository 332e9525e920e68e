"""Two links are proved apart only if they are, however narrow the way to a touch."""

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support.robots import joint, link, random_tree, urdf

from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.meshes.separation import Chain, Cloud
from iidob_ros.models.urdf.reader import parse_urdf


def ball(centre, radius):
    return np.array([[*centre, radius]])


@pytest.mark.parametrize("seed", range(12))
def test_balls_that_meet_at_one_pose_of_a_random_tree_are_never_proved_apart(seed):
    body, random = (
        RigidBody(parse_urdf(random_tree(seed, mimics=True))),
        np.random.default_rng(seed),
    )
    pose, (start, end) = random.uniform(-1, 2, len(body.joints)), ("l9", f"l{seed % 8}")
    (turn, place), (other_turn, other_place) = (
        [ca.evalf(part).full() for part in body.frame(name, pose)] for name in (start, end)
    )
    point = random.uniform(-0.3, 0.3, 3)
    there = other_turn.T @ (turn @ point + (place - other_place)[:, 0])
    for width in (0.0, 0.02, 0.5):
        below, above = random.uniform(0, width, (2, len(pose)))
        chain = Chain(body, start, end, pose - below, pose + above)
        assert not chain.keeps_spheres_apart(ball(point, 1e-3), ball(there, 1e-3))
    chain = Chain(body, start, end, pose - 1e-3, pose + 1e-3)
    assert chain.keeps_spheres_apart(ball(point, 0.01), ball(there + 0.05, 0.01))


@pytest.mark.parametrize(("apart", "proved"), [(2.019, False), (2.024, True)])
def test_two_arms_that_meet_only_at_full_stretch_are_told_from_two_that_just_miss(apart, proved):
    turn = '<origin xyz="{} 0 0"/><axis xyz="0 0 1"/>'
    parts = [link("cell"), link("a"), link("b")]
    parts += [joint("i", "cell", "a", turn.format(0), "continuous")]
    parts += [joint("j", "cell", "b", turn.format(apart), "continuous")]
    chain = Chain(RigidBody(parse_urdf(urdf(*parts))), "a", "b", *np.full((2, 2), [[-9], [np.inf]]))
    tip = ball([0.6, 0.8, 0], 0.01)
    assert chain.keeps_spheres_apart(tip, tip) == proved


def test_of_two_discs_that_turn_on_each_other_only_the_teeth_can_touch():
    limit = '<origin xyz="0 0 0.02"/><axis xyz="0 0 1"/><limit lower="-3" upper="3"/>'
    body = RigidBody(parse_urdf(urdf(link("a"), link("b"), joint("j", "a", "b", limit))))
    chain = Chain(body, "b", "a", body.lower, body.upper)
    disc = np.mgrid[-0.05:0.05:41j, -0.05:0.05:41j, :1].reshape(3, -1).T
    lower = Cloud(np.vstack([disc, [0.04, 0, 0.009]]), 0.002)
    teeth = np.array([[0, 0.04, -0.009], [0.03, -0.026, -0.009], [0, -0.02, -0.009]])
    balls = chain.touchable(Cloud(np.vstack([disc, teeth]), 0.002), lower)
    assert cdist(balls[:, :3], teeth).min(axis=0).round(6).tolist()[:2] == [0, 0]
    assert len(balls) == 2 and not len(chain.touchable(Cloud(disc, 0.002), lower))


def test_a_proof_that_takes_too_long_proves_nothing(monkeypatch):
    monkeypatch.setattr("iidob_ros.models.meshes.separation._MOST_SPHERE_CASES", 3)
    body = RigidBody(parse_urdf(urdf(link("a"), link("b"), joint("j", "a", "b"))))
    chain = Chain(body, "b", "a", body.lower, body.upper)
    assert not chain.keeps_spheres_apart(ball([0, 1, 0], 0.01), ball([0.1, 1, 0], 0.01))
