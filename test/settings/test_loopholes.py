"""Limits that are too wide and numbers in the wrong unit are named, and void the verdict."""

import casadi as ca
import numpy as np
import pytest
from support.robots import TWO_LINK, joint, link, published_urdf, random_tree, urdf

from iidob_ros import Shield, load_settings
from iidob_ros.cli.main import main
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.geometry.reach import reaches
from iidob_ros.models.urdf.reader import parse_urdf
from iidob_ros.runs.run_log import RunLog
from iidob_ros.settings.arm.loopholes import idle_barriers, loopholes
from iidob_ros.settings.hardware import hardware_problems, hardware_warnings
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings


def barrier(kind, **keys):
    hand = {"spheres.hand.link": "tip", "spheres.hand.radius": 0.05, "barriers.b.type": kind}
    return hand | {f"barriers.b.{key}": value for key, value in keys.items()}


def floor(height):
    return barrier("half_space", point=[0, 0, height], normal=[0, 0, 1])


def arm(values=None, text=None):
    settings = Settings({"robot_description": text or TWO_LINK.read_text(), **(values or {})})
    return settings, build_model(settings)


@pytest.mark.parametrize(
    ("values", "words", "wrong_unit"),
    [
        ({"limits.upper": [2.0, 120]}, "joint2 is 120 rad, beyond the URDF's 2.5", True),
        ({"limits.lower": -12}, "in degrees, write -0.2094. Likewise for joint2.", True),
        ({"limits.lower": [-2.51, -2]}, "beyond the URDF's -2.5", False),
        ({"limits.upper": np.inf}, "beyond the URDF's 2.5", False),
        ({"limits.velocity": 90}, "degrees a second, write 1.571", True),
        ({"limits.velocity": 4.5}, "beyond the URDF's 4", False),
        ({"limits.velocity": np.inf, "plant.type": "hardware"}, "beyond the URDF's 4", False),
        ({"limits.effort": [150, 81]}, "joint2 is 81, above the URDF's 80", False),
        (floor(-450), "can never bind: it is 450 m", True),
        (barrier("sphere", centre=[900, 0, 200], radius=0.1), "millimetres", True),
        (barrier("sphere", centre=[1, 0, 1], radius=80, timeout=1), "radius measures 80 m", True),
        (barrier("box", lower=[-900, -900, 0], upper=[900] * 3), "millimetres", True),
        (barrier("solid_box", centre=[1, 0, 1], size=[0.1] * 3, rpy=[0, 0, 45]), "0.7854", True),
        (floor(-1) | {"spheres.hand.centre": [0, 0, 60]}, "spheres.hand measures 60", True),
        (
            {"barriers.b.type": "speed", "barriers.b.link": "tip", "barriers.b.speed": 250},
            "write 0.25",
            True,
        ),
    ],
)
def test_a_mistake_in_the_config_is_named(values, words, wrong_unit):
    [found] = loopholes(*arm(values))
    assert words in found.sentence and found.wrong_unit == wrong_unit


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ('upper="2.5"', 'upper="45"', "as in the URDF, and more than an arm can do"),
        ('velocity="4"', 'velocity="180"', "degrees a second, write 3.142"),
        ('<origin xyz="1 0 0"/>', '<origin xyz="1000 0 0"/>', "2000 m long"),
        ('<origin xyz="0 0 0"/>', '<origin rpy="0 0 -90"/>', "'joint1' has -90 rad"),
    ],
)
def test_a_mistake_in_the_urdf_is_named(right, wrong, words):
    [found] = loopholes(*arm(text=TWO_LINK.read_text().replace(right, wrong)))
    assert words in found.sentence


def test_a_slide_in_millimetres_is_named():
    slide = '<limit lower="0" upper="0.8" velocity="1" effort="40"/>'
    text = urdf(link("a"), link("b"), joint("rail", "a", "b", slide, "prismatic"))
    [found] = loopholes(*arm({"limits.upper": 700}, text))
    assert "millimetres, write 0.7" in found.sentence and found.wrong_unit


@pytest.mark.parametrize(
    "values",
    [
        {"limits.upper": 2.50004, "limits.velocity": np.inf, "limits.effort": np.inf},
        floor(-2.04),
        barrier("box", lower=[-1, -99, 0], upper=[99] * 3),
        barrier("sphere", centre=[99, 0, 0], radius=0.1, timeout=1),
        barrier("sphere", centre=[99, 0, 0], radius=0.1, velocity=[-5, 0, 0]),
    ],
)
def test_what_is_meant_is_left_alone(values):
    assert not loopholes(*arm(values)) and not idle_barriers(*arm(values))


@pytest.mark.parametrize("robot", ["panda", "ur5", "kinova"])
def test_published_arms_have_none(robot):
    joints = parse_urdf(text := published_urdf(robot).read_text()).joints.values()
    assert not loopholes(
        *arm({"model.joints": [j.name for j in joints if j.independent][:6]}, text)
    )


def test_a_wall_just_out_of_reach_is_named_and_voids_nothing():
    assert "the arm reaches 2.05 m" in idle_barriers(*arm(floor(-2.06)))[0]
    assert not loopholes(*arm(floor(-2.06)))


@pytest.mark.parametrize("seed", range(3))
def test_no_link_leaves_its_reach(seed):
    body = RigidBody(parse_urdf(random_tree(seed, mimics=True)))
    lower, upper = np.full((2, len(body.joints)), [[-1.0], [2.0]])
    for q in np.random.default_rng(seed).choice([-1, 0.4, 2], (8, len(lower))):
        for name, (centre, radius) in reaches(body, lower, upper).items():
            place = ca.evalf(body.point(name, np.zeros(3), q)).full()[:, 0]
            assert np.linalg.norm(place - centre) <= radius + 1e-9


def test_check_the_bridge_a_run_and_the_shield_all_say_so(capsys):
    assert main(["check", "manipulator", "--set=limits.upper=[80,60]"]) == 1
    assert "If that is in degrees, write 1.396" in " ".join(capsys.readouterr().out.split())
    assert "in degrees" in hardware_problems(load_settings("hardware", ["limits.upper=80"]))[0]

    wide = load_settings("hardware", ["limits.upper=2.6"])
    model = build_model(wide)
    assert not hardware_problems(wide)
    assert "beyond the URDF's" in " ".join(hardware_warnings(wide, model))
    assert "beyond the URDF's" in RunLog(wide, model).finish()["reasons"]["loopholes"]
    shield = Shield(load_settings("manipulator", ["limits.upper=2.6"]))
    shield.step([0, 0], [0, 0], [0, 0])
    assert shield.verdict.outcome == "unprotected" and "loopholes" in shield.verdict.reasons


def test_init_names_a_urdf_in_degrees(tmp_path, capsys):
    text = TWO_LINK.read_text().replace("2.5", "150").replace('velocity="4"', 'velocity="90"')
    (path := tmp_path / "a.urdf").write_text(text)
    main(["init", str(path), "--out", str(tmp_path / "a.yaml"), "--interface", "position"])
    assert "in degrees, write 2.618" in capsys.readouterr().err
    assert load_settings(tmp_path / "a.yaml")["limits.velocity"] == (1.57, 1.57)
