"""Two links are proved apart only if they are, however narrow the way to a touch."""

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support.robots import joint, link, random_tree, urdf

from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.meshes.cover import Cover
from iidob_ros.models.meshes.separation import Chain
from iidob_ros.models.urdf.reader import parse_urdf


def ball(centre, radius):
    return Cover(np.array([[*centre, radius]]), 0.0, np.array([centre], dtype=float), radius)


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
    assert chain.keeps_spheres_apart(tip, tip) == chain.keeps_surfaces_apart(tip, tip) == proved


@pytest.mark.parametrize(("tooth", "proved"), [(0.004, True), (0.009, False)])
def test_two_discs_whose_spheres_overlap_are_apart_unless_a_tooth_meets_a_tooth(tooth, proved):
    limit = '<origin xyz="0 0 0.02"/><axis xyz="0 0 1"/><limit lower="-3" upper="3"/>'
    body = RigidBody(parse_urdf(urdf(link("a"), link("b"), joint("j", "a", "b", limit))))
    grid = np.mgrid[-0.05:0.05:41j, -0.05:0.05:41j, :1].reshape(3, -1).T
    lower, upper = (
        Cover(np.array([[0, 0, 0, 0.08]]), 0.0, np.vstack([grid, point]), 0.002)
        for point in ([0.04, 0, tooth], [0, 0.04, -tooth])
    )
    chain = Chain(body, "b", "a", body.lower, body.upper)
    assert cdist(lower.points, upper.points + np.array([0, 0, 0.02])).min() > 0.01
    assert not chain.keeps_spheres_apart(upper, lower)
    assert chain.keeps_surfaces_apart(upper, lower) == proved
