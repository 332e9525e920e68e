"""``iidob init``: the chain it takes, the file it writes, and the files it leaves alone."""

import re

import numpy as np
import pytest
from support.robots import LIMIT, TWO_LINK, joint, link, published_urdf, urdf

from iidob_ros.calibration.proposal.derivation import Proposal
from iidob_ros.cli.main import main
from iidob_ros.models.urdf.arm_chain import arm_joints, find_tip
from iidob_ros.models.urdf.reader import load_urdf, parse_urdf
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.model import build_model
from iidob_ros.settings.stages import Stages

ARM = TWO_LINK.read_text()


def init(tmp_path, text, *options):
    (tmp_path / "arm.urdf").write_text(text, encoding="utf-8")
    return main(["init", str(tmp_path / "arm.urdf"), "--out", str(tmp_path / "arm.yaml"), *options])


@pytest.mark.parametrize(
    ("name", "tip", "count"),
    [
        ("panda", "panda_hand_tcp", 7),
        ("ur5", "tool0", 6),
        ("kinova", "j2s6s200_end_effector", 6),
        ("baxter", "right_gripper", 7),
    ],
)
def test_it_finds_the_arm_of_published_robots(name, tip, count):
    robot = load_urdf(published_urdf(name))
    assert find_tip(robot) == tip
    assert len(arm_joints(robot, tip)) == count


@pytest.mark.parametrize("names", [["left", "right"], ["Jaw"]])
def test_fingers_are_known_by_their_shape_or_their_name(names):
    hand = "".join(link(f"{name}_pad") + joint(name, "tip", f"{name}_pad") for name in names)
    assert find_tip(parse_urdf(ARM.replace("</robot>", hand + "</robot>"))) == "tip"


def test_long_branches_are_arms():
    far = LIMIT + '<origin xyz="0.3 0 0"/>'
    parts = [*map(link, "abcde"), joint("waist", "a", "b"), joint("neck", "b", "c", far)]
    parts += [joint("shoulder", "b", "d", far), joint("elbow", "d", "e", far)]
    assert find_tip(parse_urdf(urdf(*parts))) == "e"


def test_the_tip_chooses_the_chain(tmp_path, capsys):
    assert init(tmp_path, published_urdf("baxter").read_text(), "--tip", "left_gripper") == 0
    body = build_model(load_settings(tmp_path / "arm.yaml")).arm.body
    assert [name[:5] for name in body.joints] == ["left_"] * 7
    assert {"head_pan", "right_s0", "l_gripper_l_finger_joint"} <= set(body.locked)
    assert "cannot hold the arm in every pose, so left_e1 is kept" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["joint1", "1e3", "no", "a: #b {c} \\ ä &quot;", "joint_0.0"])
def test_the_file_gives_the_proposed_settings_whatever_the_names(tmp_path, name):
    text = ARM.replace("joint1", name).replace('"two_link"', '"a&#10;rate: 1&#x2028;b"')
    assert init(tmp_path, text) == 0
    assert (
        load_settings(tmp_path / "arm.yaml").given == Proposal(tmp_path / "arm.urdf").settings.given
    )


def test_every_commented_setting_works_when_switched_on(tmp_path):
    assert init(tmp_path, published_urdf("panda").read_text()) == 0
    file = tmp_path / "arm.yaml"
    file.write_text(re.sub(r"(?m)^( +)# (?= *[a-z_.]+:( |$))", r"\1", file.read_text()))
    settings = load_settings(file)
    assert settings["model.payload.mass"] and settings["sensor.delay"] and settings["limits.effort"]
    stages = Stages(settings)
    evaluate_at = stages.safety_filter.evaluate_at(stages.model.start)
    assert "floor/tool" in stages.model.barrier_names
    assert (evaluate_at.values > evaluate_at.standoff).all()


def test_missing_limits_are_said_in_the_file_and_on_the_terminal(tmp_path, capsys):
    text = re.sub("<limit .*/>", "", ARM).replace("revolute", "continuous")
    assert init(tmp_path, text) == 0
    for said in (capsys.readouterr().err, (tmp_path / "arm.yaml").read_text()):
        assert "no effort limit for joint1, joint2" in said
        assert "no position limit at all" in said
    assert len(build_model(load_settings(tmp_path / "arm.yaml")).barriers) == 4


def test_damping_too_stiff_for_the_rate_gets_rotor_inertia(tmp_path, capsys):
    assert init(tmp_path, ARM.replace("<axis", '<dynamics damping="200"/><axis')) == 0
    assert "model.rotor_inertia is a guess" in capsys.readouterr().err
    body = build_model(load_settings(tmp_path / "arm.yaml")).arm.body
    assert (body.damping / body.rotor_inertia <= 250).all()


def test_motors_too_weak_for_any_range_are_said(tmp_path, capsys):
    assert init(tmp_path, re.sub(r'effort="\d+"', 'effort="0.5"', ARM)) == 0
    said = capsys.readouterr().err
    assert "no single joint's limits mend that" in said
    assert "too low to hold and brake" in said


def test_the_reference_starts_at_rest_inside_the_limits_and_leaves_them(tmp_path):
    assert init(tmp_path, ARM.replace('lower="-2.5"', 'lower="0.5"')) == 0
    settings = load_settings(tmp_path / "arm.yaml")
    offset, amplitude = (np.array(settings[f"reference.{key}"]) for key in ("offset", "amplitude"))
    np.testing.assert_allclose(offset - amplitude, settings["start"])
    assert settings["start"] == (1.5, 1.5)
    assert (offset + amplitude > 2.5).all()


def test_it_replaces_no_edited_file_unless_forced_and_never_the_urdf(tmp_path, capsys):
    assert init(tmp_path, ARM) == init(tmp_path, ARM) == 0
    (tmp_path / "arm.yaml").write_text("mine")
    assert init(tmp_path, ARM) == 2
    assert "--force" in capsys.readouterr().err
    assert init(tmp_path, "<robot/>", "--force") == 2
    assert (tmp_path / "arm.yaml").read_text() == "mine"
    assert init(tmp_path, ARM, "--force", "--out", str(tmp_path / "arm.urdf")) == 2
    assert (tmp_path / "arm.urdf").read_text() == ARM
    assert init(tmp_path, ARM, "--force") == 0
    assert load_settings(tmp_path / "arm.yaml")["disturbance.link"] == "tip"


@pytest.mark.parametrize(("tip", "message"), [("top", "Did you mean 'tip'"), ("base", "No joint")])
def test_a_bad_tip_writes_nothing(tmp_path, capsys, tip, message):
    assert init(tmp_path, ARM, "--tip", tip) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "arm.yaml").exists()


def test_a_config_beside_its_urdf_can_move_with_it(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    (tmp_path / "here/arm.urdf").write_bytes(TWO_LINK.read_bytes())
    monkeypatch.chdir(tmp_path)
    assert main(["init", "here/arm.urdf", "--out", "here/arm.yaml"]) == 0
    (tmp_path / "here").rename(tmp_path / "there")
    assert main(["check", "there/arm.yaml"]) == 0
