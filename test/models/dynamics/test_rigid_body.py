"""Dynamics and kinematics against Pinocchio, which reads each URDF with its own parser."""

from xml.etree import ElementTree

import casadi as ca
import numpy as np
import pytest
from support.robots import PUBLISHED, TWO_LINK, joint, link, published_urdf, random_tree, urdf

from iidob_ros.core.errors import ModelError
from iidob_ros.models.dynamics.rigid_body import Payload, RigidBody
from iidob_ros.models.urdf.reader import load_urdf, parse_urdf


def value(expression):
    return ca.evalf(expression).full().squeeze()


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9)


def assert_equals_pinocchio(body, text, scale=1.0):
    """Pinocchio moves every joint freely; locks and mimics are q_all = coupling q + rest."""
    pin = pytest.importorskip("pinocchio")
    model = pin.buildModelFromXML(text)
    model.gravity.linear = body.gravity
    for index, inertia in enumerate(model.inertias):
        model.inertias[index] = pin.Inertia.FromDynamicParameters(
            scale * inertia.toDynamicParameters()
        )
    if body.payload:
        frame = model.frames[model.getFrameId(body.payload.link, pin.BODY)]
        load = pin.Inertia(body.payload.mass, np.array(body.payload.centre), np.zeros((3, 3)))
        model.appendBodyToJoint(frame.parentJoint, load, frame.placement)
    data = model.createData()
    size = len(body.joints)
    coupling, rest = np.zeros((model.nv, size)), np.zeros(model.nv)
    for row, name in enumerate(list(model.names)[1:]):
        mimic = ElementTree.fromstring(text).find(f"joint[@name='{name}']/mimic")
        mimic = {} if mimic is None else mimic.attrib
        leader, factor = mimic.get("joint", name), float(mimic.get("multiplier", 1))
        rest[row] = float(mimic.get("offset", 0))
        if leader in body.joints:
            coupling[row, body.joints.index(leader)] = factor
        else:
            rest[row] += factor * body.locked[leader]

    random = np.random.default_rng(0)
    links = list(random.permutation(list(body.robot.links))[:12])
    q, v = ca.SX.sym("q", size), ca.SX.sym("v", size)
    offset = ca.SX.sym("offset", 3)
    outputs = [body.mass_matrix(q), body.bias(q, v), body.gravity_torque(q)]
    for name in links:
        outputs += [*body.frame(name, q), body.point(name, offset, q), body.jacobian(name, q)]
    ours = ca.Function("ours", [q, v, offset], outputs)
    for _ in range(5):
        q, v, offset = random.uniform(-3, 3, size), random.uniform(-2, 2, size), random.random(3)
        place, speed = pin.integrate(model, pin.neutral(model), coupling @ q + rest), coupling @ v
        expected = [
            coupling.T @ pin.crba(model, data, place) @ coupling,
            coupling.T @ (pin.nonLinearEffects(model, data, place, speed) + model.damping * speed),
            coupling.T @ pin.computeGeneralizedGravity(model, data, place),
        ]
        pin.computeJointJacobians(model, data, place)
        pin.updateFramePlacements(model, data)
        for name in links:
            frame = model.getFrameId(name, pin.BODY)
            pose = data.oMf[frame]
            jacobian = pin.getFrameJacobian(model, data, frame, pin.LOCAL_WORLD_ALIGNED)
            expected += [pose.rotation, pose.translation, pose.act(offset), jacobian @ coupling]
        for actual, wanted in zip(ours(q, v, offset), expected, strict=True):
            assert_close(actual.full().reshape(wanted.shape), wanted)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_robots_equal_pinocchio(name):
    path = published_urdf(name)
    assert_equals_pinocchio(RigidBody(load_urdf(path)), path.read_text())


@pytest.mark.parametrize("seed", range(12))
def test_random_trees_equal_pinocchio(seed):
    text = random_tree(seed, mimics=seed % 2)
    assert_equals_pinocchio(RigidBody(parse_urdf(text)), text)


@pytest.mark.parametrize("seed", range(20, 26))
def test_locks_order_payload_scale_and_gravity_equal_pinocchio(seed):
    text = random_tree(seed, size=12, mimics=True)
    robot = parse_urdf(text)
    first, *others = RigidBody(robot).joints
    body = RigidBody(
        robot,
        others[::-1],
        locked={first: 0.7},
        gravity=(1.0, -2.0, 9.0),
        payload=Payload("l12", 2.0, (0.1, 0.2, -0.1)),
        mass_scale=1.3,
    )
    assert body.joints == tuple(others[::-1])
    assert body.locked == {first: 0.7}
    assert_equals_pinocchio(body, text, scale=1.3)


def test_the_two_link_arm_equals_the_textbook():
    body = RigidBody(load_urdf(TWO_LINK))
    q, v = np.array([0.4, -1.1]), np.array([0.7, 1.3])
    cos, sin = np.cos(q[1]), np.sin(q[1])
    gravity = 9.81 * (np.array([1.5 * np.cos(q[0]), 0]) + 0.5 * np.cos(q.sum()))
    coriolis = 0.5 * sin * np.array([-2 * v[0] * v[1] - v[1] ** 2, v[0] ** 2])
    mass = [[5 / 3 + cos, 1 / 3 + cos / 2], [1 / 3 + cos / 2, 1 / 3]]
    assert_close(value(body.mass_matrix(q)), mass)
    assert_close(value(body.bias(q, v)), coriolis + gravity)
    tip = [np.cos(q[0]) + np.cos(q.sum()), 0, np.sin(q[0]) + np.sin(q.sum())]
    assert_close(value(body.frame("tip", q)[1]), tip)


def test_friction_damping_and_rotors_add_to_each_joint():
    robot = load_urdf(TWO_LINK)
    bare = RigidBody(robot)
    full = RigidBody(robot, damping=[0.1, 0.2], friction=0.5, rotor_inertia=[0.3, 0.4])
    q, v = [0.3, 0.2], [2.0, -3.0]
    assert_close(value(full.bias(q, v) - bare.bias(q, v)), [0.2 + 0.5, -0.6 - 0.5])
    assert_close(value(full.mass_matrix(q) - bare.mass_matrix(q)), np.diag([0.3, 0.4]))
    assert_close(value(full.gravity_torque(q)), value(bare.gravity_torque(q)))


def test_limits_and_default_locks_come_from_the_urdf():
    body = RigidBody(load_urdf(published_urdf("kinova")), ["j2s6s200_joint_1", "j2s6s200_joint_3"])
    assert body.continuous.tolist() == [True, False]
    assert_close(body.lower, [-np.inf, 0.331612557879])
    assert_close(body.effort_limit, [40, 40])
    assert body.locked["j2s6s200_joint_2"] == 0.820304748437
    assert body.locked["j2s6s200_joint_4"] == 0


def test_the_panda_takes_few_operations():
    body = RigidBody(load_urdf(published_urdf("panda")), locked={"panda_finger_joint1": 0})
    q, v = ca.SX.sym("q", 7), ca.SX.sym("v", 7)
    terms = ca.Function("terms", [q, v], [body.mass_matrix(q), body.bias(q, v)], {"cse": True})
    assert terms.n_instructions() < 2000


def test_a_singular_mass_matrix_names_the_joint_and_a_rotor_mends_it():
    parts = link("a"), link("b"), link("c", ""), joint("arm", "a", "b"), joint("tool", "b", "c")
    robot = parse_urdf(urdf(*parts))
    with pytest.raises(ModelError, match=r"joint 'tool' moves no inertia.*link 'c'"):
        RigidBody(robot)
    assert value(RigidBody(robot, rotor_inertia=0.1).mass_matrix([0, 0]))[1, 1] == 0.1


def test_two_joints_on_one_axis_with_nothing_between_are_singular():
    parts = link("a"), link("b", ""), link("c"), joint("first", "a", "b"), joint("next", "b", "c")
    with pytest.raises(ModelError, match="joint 'first' moves no inertia"):
        RigidBody(parse_urdf(urdf(*parts)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"joints": ["joint3"]}, "no joint 'joint3'. Did you mean"),
        ({"joints": ["joint1", "joint1"]}, "named twice"),
        ({"joints": ["joint1"], "locked": {"joint1": 0}}, "named twice"),
        ({"joints": ["tip_joint"]}, "is fixed"),
        ({"joints": []}, "no joint that moves"),
        ({"locked": {"joint1": 3}}, "outside its limits"),
        ({"locked": {"joint1": np.nan}}, "outside its limits"),
        ({"damping": [1, 2, 3]}, "give 1 or 2"),
        ({"friction": -1}, "not negative"),
        ({"gravity": 9.81}, "three finite numbers"),
        ({"mass_scale": 0}, "above 0"),
        ({"payload": Payload("top", 1)}, "Did you mean 'tip'"),
        ({"payload": Payload("tip", -1)}, "0 or more"),
    ],
)
def test_bad_arguments_name_the_cause(arguments, message):
    with pytest.raises(ModelError, match=message):
        RigidBody(load_urdf(TWO_LINK), **arguments)


def test_a_mimic_joint_cannot_be_driven():
    with pytest.raises(ModelError, match="mimics 'panda_finger_joint1'"):
        RigidBody(load_urdf(published_urdf("panda")), ["panda_finger_joint2"])


def test_too_many_moving_joints_are_refused():
    with pytest.raises(ModelError, match="the limit is 64"):
        RigidBody(parse_urdf(random_tree(0, size=120)))
