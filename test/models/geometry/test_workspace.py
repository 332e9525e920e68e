"""Workspace barriers from settings: their values against Pinocchio, and their refusals."""

import re

import numpy as np
import pytest
from support.robots import TWO_LINK, published_urdf

from iidob_ros.core.errors import IidobError, SampleError
from iidob_ros.core.pairs.barrier import Gaps
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings

BALL = {"type": "sphere", "centre": [1, 0, 1], "radius": 0.2, "protects": "tip"}
WALL = {"type": "half_space", "point": [1.5, 0, 0], "normal": [-1, 0, 0], "protects": "tip"}


def model_with(barriers, spheres=None, urdf=TWO_LINK):
    values = {"model.urdf": str(urdf)}
    for group, entries in (("barriers", barriers), ("spheres", spheres or {})):
        for name, entry in entries.items():
            values |= {f"{group}.{name}.{k}": v for k, v in entry.items() if v is not None}
    return build_model(Settings(values))


def gaps(model, q, time=0.0):
    family = model.workspace.barriers[-1]
    by_pair = Gaps(family, np.append(q, np.zeros(len(q))), np.array([time])).run()
    return dict(zip(family.names, family.least(by_pair), strict=True))


@pytest.mark.parametrize(
    ("robot", "links"),
    [
        ("panda", ("panda_hand", "panda_link3")),
        ("baxter", ("left_wrist", "right_lower_elbow")),
        ("kinova", ("j2s6s200_link_finger_1", "j2s6s200_link_3")),
    ],
)
def test_every_kind_is_the_gap_between_pinocchios_points(robot, links):
    pin = pytest.importorskip("pinocchio")
    spheres = {
        "a": {"link": links[0], "centre": [0.02, -0.03, 0.05], "radius": 0.1},
        "b": {"link": links[1], "centre": [-0.04, 0.01, 0.02], "radius": 0.07},
    }
    barriers = {
        "wall": {"type": "half_space", "point": [0.5, 0.1, 0], "normal": [-3, 0, 4]},
        "cell": {"type": "box", "lower": [-1, -2, -3], "upper": [4, 5, 6], "protects": links[0]},
        "ball": {"type": "sphere", "centre": [0.3, 0, 0.4], "radius": 0.2, "velocity": [0, 0.1, 0]},
        "self": {"type": "self_collision", "protects": ["a", "b"], "against": ["a", "b"]},
    }
    model = model_with(barriers, spheres, published_urdf(robot))
    theirs = pin.buildModelFromUrdf(str(published_urdf(robot)))
    data = theirs.createData()
    for state in model.system.test_states(3):
        q, step = state[: len(model.arm.joints)], np.zeros(theirs.nv)
        step[[theirs.getJointId(name) - 1 for name in model.arm.joints]] = q
        pin.framesForwardKinematics(theirs, data, pin.integrate(theirs, pin.neutral(theirs), step))
        at = {
            name: data.oMf[theirs.getFrameId(s["link"], pin.BODY)].act(np.array(s["centre"]))
            for name, s in spheres.items()
        }
        expected = {"self/a/b": np.linalg.norm(at["a"] - at["b"]) - 0.17}
        for name, radius in (("a", 0.1), ("b", 0.07)):
            expected[f"wall/{name}"] = (at[name] - [0.5, 0.1, 0]) @ [-0.6, 0, 0.8] - radius
            expected[f"ball/{name}"] = np.linalg.norm(at[name] - [0.3, 0.2, 0.4]) - 0.2 - radius
        for i, axis in enumerate("xyz"):
            expected[f"cell/a/{axis}_min"] = at["a"][i] + (i + 1) - 0.1
            expected[f"cell/a/{axis}_max"] = (i + 4) - at["a"][i] - 0.1
        assert gaps(model, q, time=2.0) == pytest.approx(expected, abs=1e-9)


def test_the_number_of_families_does_not_grow_with_the_shapes():
    balls = {f"ball{i}": {**BALL, "centre": [i, 0, 1]} for i in range(300)}
    (family,) = model_with(balls).workspace.barriers
    assert len(family.names) == 300


def test_a_moved_obstacle_goes_on_from_the_time_of_the_move_and_across_a_restart():
    model = model_with({"ball": BALL, "wall": WALL})
    model.workspace.move("ball", [5, 0, 0], [-1, 0, 0], time=100.0)
    assert gaps(model, [0, 0], 101.0)["ball/tip"] == pytest.approx(4 - 2 - 0.2)
    assert model.workspace.shapes["ball"].centre_at(101.0).tolist() == [4, 0, 0]
    model.workspace.obstacles.restart(101.0)
    assert gaps(model, [0, 0], 0.5)["ball/tip"] == pytest.approx(3.5 - 2 - 0.2)


@pytest.mark.parametrize(
    ("name", "centre", "message"),
    [
        ("bal", [0, 0, 0], "Did you mean 'ball'"),
        ("wall", [0, 0, 0], "no obstacle 'wall'"),
        ("ball", [0, np.nan, 0], "finite"),
        ("ball", [0, 0], "finite time, centre and velocity"),
    ],
)
def test_a_refused_move_changes_nothing(name, centre, message):
    workspace = model_with({"ball": BALL, "wall": WALL}).workspace
    with pytest.raises(SampleError, match=message):
        workspace.move(name, centre, [0, 0, 0], 1.0)
    assert workspace.shapes["ball"].centre.tolist() == BALL["centre"]


def test_a_gap_that_no_joint_changes_gets_no_barrier():
    box = {"type": "box", "lower": [-1, -1, -1], "upper": [3, 1, 3], "protects": ["tip", "base"]}
    model = model_with({"cell": box, "ball": {**BALL, "protects": ["link1", "link2"]}})
    faces = {f"cell/tip/{axis}_{side}" for axis in "xz" for side in ("min", "max")}
    assert set(gaps(model, [0, 0])) == {"ball/link2", *faces}


HAND = {"hand": {"link": "tip", "radius": 0.1}}
REFUSED = {
    "barriers.b.type is not set": ({**WALL, "type": None}, {}),
    "barriers.b.radius is not set": ({**BALL, "radius": None}, {}),
    "barriers.b.radius means nothing for a half_space": ({**WALL, "radius": 1}, {}),
    "barriers.b.centre must be x, y and z": ({**BALL, "centre": 1}, {}),
    "normal must be a direction": ({**WALL, "normal": [0, 0, 0]}, {}),
    "protects must name a link or a sphere": ({**WALL, "protects": None}, {}),
    "'hnad' is no sphere and no link. Did you mean 'hand'": ({**WALL, "protects": "hnad"}, HAND),
    "spheres.s.link: there is no 'tap'": (WALL, {"s": {"link": "tap", "radius": 1}}),
    "spheres.s.radius is not set": (WALL, {"s": {"link": "tip"}}),
    "name of a link that it is not on": (WALL, {"link1": HAND["hand"]}),
    "0.2 m that 'hand' is wide": ({"type": "box", "lower": [0, 0, 0], "upper": [1, 0.1, 1]}, HAND),
    "barriers.b.protects is not set": ({"type": "self_collision", "against": "base"}, HAND),
    "would do nothing: no joint moves": ({**BALL, "protects": "base"}, {}),
    "'b/tip' is crossed by 0.5 m in every": (
        {**WALL, "point": [0, 0.5, 0], "normal": [0, 1, 0]},
        {},
    ),
    "spheres are declared, but no barriers": ({}, HAND),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_key(message):
    barrier, spheres = REFUSED[message]
    with pytest.raises(IidobError, match=message):
        model_with({"b": barrier}, spheres)


def test_the_manuals_example_gives_the_barriers_that_it_names(tmp_path):
    manual = (TWO_LINK.parents[1] / "docs" / "collision.md").read_text(encoding="utf-8")
    keys = manual.split("```yaml")[1].split("```")[0]
    (tmp_path / "cell.yaml").write_text(f"/**:\n  ros__parameters:{keys}")
    settings = load_settings(tmp_path / "cell.yaml", [f"model.urdf={published_urdf('panda')}"])
    named = re.findall(r"\| `(\w+/[\w/]+)` \|", manual)
    assert len(named) == 7
    assert set(named) <= set(build_model(settings).barrier_names)


def test_what_is_bolted_to_the_floor_may_reach_into_it():
    names = ("panda_link0", "panda_link1", "panda_hand")
    spheres = {
        name: {"link": name, "cover": [0.05, 0, -0.3, 0.1, 0, 0.02, 0, 0.05]} for name in names
    }
    floor = {"type": "half_space", "point": [0, 0, 0], "normal": [0, 0, 1]}
    slab = {"type": "solid_box", "centre": [0, 0, -0.5], "size": [9, 9, 1]}
    family = model_with({"floor": floor, "slab": slab}, spheres, published_urdf("panda")).barriers[
        -1
    ]
    counts = dict(zip(family.names, family.counts, strict=True))
    assert counts == {"floor/panda_hand": 2, "slab/panda_hand": 2, "slab/panda_link1": 1}


def test_a_patch_counts_only_where_it_is_named():
    values = {"model.urdf": str(TWO_LINK), "spheres.pad.patch": True}
    for name, link in (("pad", "link2"), ("rod", "link2"), ("foot", "base")):
        values |= {f"spheres.{name}.link": link, f"spheres.{name}.cover": [0.5, 0, 0, 0.1]}
    values |= {"barriers.a.type": "self_collision", "barriers.a.pairs": ["pad", "foot"]}
    values |= {"barriers.b.type": "self_collision", "barriers.b.pairs": ["link2", "foot"]}
    values |= {"barriers.c.type": "sphere", "barriers.c.centre": [1, 0, 1], "barriers.c.radius": 0}
    names = [name for name in build_model(Settings(values)).barrier_names if "/" in name]
    assert names == ["a/pad/foot", "b/rod/foot", "c/rod"]
