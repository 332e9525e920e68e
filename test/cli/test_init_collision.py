"""``iidob init --collision`` on two small arms on one plate, measured by their true capsules."""

import numpy as np
import pytest
from support.robots import INERTIAL, TWO_LINK, joint, link, urdf

from iidob_ros.cli.main import main
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.model import build_model
from iidob_ros.simulation.loop import Loop

ROD = """<collision><origin xyz="0.2 0 0" rpy="0 1.5707963 0"/>
<geometry><capsule radius="0.04" length="0.4"/></geometry></collision>"""
PLATE = (
    '<collision><origin xyz="0 0 0.01"/><geometry><box size="0.1 0.1 0.02"/></geometry></collision>'
)


def arm(side, y):
    limit = '<axis xyz="0 0 1"/><limit lower="-2" upper="2" velocity="3" effort="40"/>'
    return (
        link(f"{side}1", INERTIAL + ROD)
        + link(f"{side}2", INERTIAL + ROD)
        + joint(f"{side}_shoulder", "plate", f"{side}1", f'<origin xyz="0 {y} 0.04"/>{limit}')
        + joint(f"{side}_elbow", f"{side}1", f"{side}2", f'<origin xyz="0.4 0 0.2"/>{limit}')
    )


TWO_ARMS = urdf(link("plate", PLATE), arm("left", 0.5), arm("right", -0.5))
OPTIONS = ["--collision", "--spheres", "30", "--tip", "left2", "--tip", "right2"]


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    (folder / "two.urdf").write_text(TWO_ARMS)
    assert (
        main(["init", str(folder / "two.urdf"), "--out", str(folder / "two.yaml"), *OPTIONS]) == 0
    )
    return folder / "two.yaml"


def forearm_gap(state):
    lines = []
    for y, (shoulder, elbow) in ((0.5, state[:2]), (-0.5, state[2:4])):
        along = np.linspace(0, 0.4, 80) * np.exp(1j * (shoulder + elbow))
        lines.append(1j * y + 0.4 * np.exp(1j * shoulder) + along)
    return np.abs(lines[0][:, None] - lines[1]).min() - 0.08


@pytest.mark.slow
def test_the_config_passes_check_with_a_picture_and_the_pairs_that_can_touch(config):
    assert main(["check", str(config)]) == 0
    assert config.with_name("two_spheres.png").read_bytes().startswith(b"\x89PNG")
    model = build_model(load_settings(config))
    assert len(model.workspace.spheres) <= 30
    assert "self/left2/right2" in model.barrier_names
    assert "self/left1/left2" not in model.barrier_names


@pytest.mark.slow
def test_two_arms_sent_into_each_other_come_close_and_never_touch(config):
    toward = {"reference.offset": [-0.6, -0.5, 0.65, 0.55], "reference.amplitude": None}
    steps = Loop(load_settings(config).changed(toward)).run(1.5)
    assert forearm_gap(toward["reference.offset"]) < 0
    assert 0 < min(forearm_gap(step.state) for step in steps) < 0.05


@pytest.mark.slow
def test_two_arms_that_meet_only_at_full_stretch_are_judged_as_coal_judges_them(tmp_path):
    pytest.importorskip("pinocchio")
    from cells import misjudged

    def arm(side, x, yaw):
        limit = '<axis xyz="0 {} {}"/><limit lower="-2" upper="2" velocity="3" effort="40"/>'
        rod = ROD.replace("capsule", "cylinder")
        origins = [f'xyz="{x} 0 0" rpy="0 0 {yaw}"', 'xyz="0.4 0 0"', 'xyz="0.4 0 0"']
        names = ["cell", *(f"{side}{i}" for i in range(3))]
        return "".join(
            link(child, INERTIAL + rod)
            + joint(
                f"to_{child}", parent, child, f"<origin {at}/>" + limit.format(i % 2, 1 - i % 2)
            )
            for i, (parent, child, at) in enumerate(zip(names, names[1:], origins, strict=False))
        )

    (path := tmp_path / "cell.urdf").write_text(
        urdf(link("cell"), arm("a", 0, 0), arm("b", 1.7, 3))
    )
    figures = misjudged(path, ["a2", "b2"], np.array([0.85, 0, 0]), 200)
    across, safe, clear, unsafe = figures[2:6]
    assert across > 20 and clear > 50 and safe == 0 and unsafe <= 0.05 * clear


@pytest.mark.slow
def test_an_srdf_takes_pairs_out_and_a_foreign_one_is_refused(config, tmp_path, capsys):
    srdf, out = tmp_path / "a.srdf", tmp_path / "a.yaml"
    words = [
        "init",
        str(config.with_suffix(".urdf")),
        "--out",
        str(out),
        "--srdf",
        str(srdf),
        *OPTIONS,
    ]
    srdf.write_text('<robot><disable_collisions link1="x" link2="left2"/></robot>')
    assert main(words) == 2 and "disables no pair" in capsys.readouterr().err
    srdf.write_text('<robot><disable_collisions link1="right2" link2="left2"/></robot>')
    (tmp_path / "a_spheres.png").write_text("mine")
    assert main(words) == 0
    assert "self/left2/right2" not in build_model(load_settings(out)).barrier_names
    assert (tmp_path / "a_spheres.png").read_text() == "mine"


def init(tmp_path, text, *options, name="arm.urdf"):
    (tmp_path / name).write_text(text)
    assert main(["init", str(tmp_path / name), "--out", str(tmp_path / "arm.yaml"), *options]) == 0
    return load_settings(tmp_path / "arm.yaml")


@pytest.mark.parametrize(
    ("friction", "said"), [(0.1, "joint_jump covers"), (50.0, "is NOT covered")]
)
def test_the_urdfs_friction_is_covered_or_warned_of(tmp_path, capsys, friction, said):
    settings = init(
        tmp_path, TWO_LINK.read_text().replace("<axis", f'<dynamics friction="{friction}"/><axis')
    )
    assert said in capsys.readouterr().err
    assert settings["disturbance.joint_jump"] == ((0.1, 0.1) if friction < 1 else None)


def test_soft_limits_are_kept_where_they_make_sense(tmp_path, capsys):
    first, second = (
        f'<safety_controller soft_lower_limit="{x}" soft_upper_limit="9"/><axis' for x in (-1, 20)
    )
    head, middle, tail = TWO_LINK.read_text().split("<axis")
    model = build_model(init(tmp_path, head + first + middle + second + tail))
    assert model.lower[0] == -1 and model.upper[0] < 9 and model.lower[1] < -1
    assert "soft limits of joint2 make no sense" in capsys.readouterr().err


def test_xacro_arguments_and_package_folders_reach_the_config(tmp_path):
    pytest.importorskip("xacro")
    (tmp_path / "far/away/parts").mkdir(parents=True)
    (tmp_path / "far/away/parts/two.urdf").write_text(TWO_LINK.read_text())
    text = """<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">
    <xacro:include filename="$(find parts)/$(arg kind).urdf"/></robot>"""
    settings = init(
        tmp_path, text, "kind:=two", "--package-path", str(tmp_path / "far/away"), name="a.xacro"
    )
    assert build_model(settings).arm.joints == ("joint1", "joint2")


def test_check_fails_where_two_margins_meet_and_names_the_cause(tmp_path, capsys):
    init(tmp_path, TWO_LINK.read_text())
    noisy = ["--set", "disturbance.joint_jump=20", "--set", "limits.effort=.inf"]
    assert main(["check", str(tmp_path / "arm.yaml"), *noisy]) == 1
    assert "no command keeps both limits" in " ".join(capsys.readouterr().out.split())
