"""MuJoCo and our equations, given the same URDF and settings, move the arm alike."""

import casadi as ca
import numpy as np
import pytest
from support.robots import PUBLISHED, TWO_LINK, published_urdf, random_tree, recorded_file

from iidob_ros.models.dynamics.rigid_body import Payload, RigidBody
from iidob_ros.models.urdf.reader import load_urdf, parse_urdf
from iidob_ros.simulation.plants.mujoco_arm import MujocoArm

pytest.importorskip("mujoco")


def assert_moves_alike(body, link, tolerance=1e-5, steps=100, dt=2e-4):
    size, random = len(body.joints), np.random.default_rng(0)
    start, wrench = random.uniform(-1, 1, 2 * size), random.uniform(-1, 1, 6) * [9, 9, 9, 1, 1, 1]
    torque = ca.evalf(body.gravity_torque(start[:size])).full().ravel() * 0.8
    q, v = ca.SX.sym("q", size), ca.SX.sym("v", size)
    net = torque + body.jacobian(link, q).T @ wrench - body.bias(q, v)
    problem = {"x": ca.vertcat(q, v), "ode": ca.vertcat(v, ca.solve(body.mass_matrix(q), net))}
    ours = ca.integrator("ours", "rk", problem, 0, steps * dt)(x0=start)["xf"].full().ravel()
    arm = MujocoArm(body, link)
    arm.reset(start)
    for _ in range(steps):
        arm.step(dt, torque, wrench)
    assert np.abs(arm.state - ours).max() < tolerance * np.abs(ours - start).max()


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_robots(name):
    robot = load_urdf(published_urdf(name))
    turning = [j for j in robot.joints.values() if j.kind in ("revolute", "continuous")]
    assert_moves_alike(RigidBody(robot, [joint.name for joint in turning]), turning[-1].child)


def test_an_undeclared_world_link():
    assert_moves_alike(RigidBody(load_urdf(recorded_file("dfki_C1_pendubot.urdf"))), "Weight")


@pytest.mark.parametrize("seed", range(6))
def test_random_trees_with_every_setting(seed):
    robot = parse_urdf(random_tree(seed, mimics=seed % 2))
    body = RigidBody(
        robot,
        RigidBody(robot).joints[:0:-1],
        locked={RigidBody(robot).joints[0]: 0.6},
        gravity=(1, 2, -9),
        rotor_inertia=0.05,
        payload=Payload("l8", 2.0, (0.1, -0.1, 0.2)),
        mass_scale=1.2,
        mass_factors=np.linspace(0.7, 1.3, len(RigidBody(robot).joints) - 1),
        offset=0.4,
    )
    # MuJoCo holds a mimic joint with a stiff spring, not exactly.
    assert_moves_alike(body, "l9", tolerance=5e-3 if seed % 2 else 1e-5)


def test_a_rotation_given_as_a_quaternion():
    text = TWO_LINK.read_text().replace('xyz="1 0 0"', 'xyz="1 0 0" quat_xyzw="0.1 0.5 -0.3 0.8"')
    assert_moves_alike(RigidBody(parse_urdf(text)), "tip")


def test_no_stop_hides_a_crossed_limit():
    arm = MujocoArm(RigidBody(load_urdf(TWO_LINK)))
    for _ in range(500):
        arm.step(1e-3, np.array([200.0, 0.0]))
    assert arm.state[0] > 4


def test_friction_holds_a_joint_against_a_smaller_torque():
    arm = MujocoArm(RigidBody(load_urdf(TWO_LINK), gravity=(0, 0, 0), friction=5.0))
    for _ in range(500):
        arm.step(1e-3, np.array([1.0, 0.0]))
    assert np.abs(arm.state[:2]).max() < 0.01
