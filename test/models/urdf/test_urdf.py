"""URDFs as people save them: plain ones load, the rest name the element and the remedy."""

import codecs

import numpy as np
import pytest
from support.robots import INERTIAL, LIMIT, TWO_LINK, joint, link, recorded_file, urdf

from iidob_ros.core.errors import ModelError
from iidob_ros.models.urdf.reader import load_urdf, parse_urdf

ARM = urdf(link("base"), link("ärm"), joint("j", "base", "ärm"))
XACRO = """<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">
<xacro:include filename="parts.xacro"/><xacro:arg name="reach" default="2"/>
<link name="base"/><xacro:rod name="arm" mass="${1 + 2}"/>
<joint name="j" type="revolute"><parent link="base"/><child link="arm"/>
<limit lower="${-pi}" upper="$(arg reach)" effort="1" velocity="1"/></joint></robot>"""
PARTS = """<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
<xacro:macro name="rod" params="name mass">
<link name="${name}"><inertial><mass value="${mass}"/></inertial></link></xacro:macro></robot>"""


def one_joint(inside=LIMIT, kind="revolute", inertial=INERTIAL):
    return urdf(link("a"), link("b", inertial), joint("j", "a", "b", inside, kind))


def mimic(name, rest=""):
    return f'{LIMIT}<mimic joint="{name}" {rest}/>'


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{ARM}'


def test_the_tree_is_ordered_from_the_root():
    robot = load_urdf(TWO_LINK)
    assert (robot.name, robot.root) == ("two_link", "base")
    assert [joint.name for joint in robot.chain("tip")] == ["joint1", "joint2", "tip_joint"]
    assert list(parse_urdf(robot.text).joints) == list(robot.joints)


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + declared("UTF-8").encode(),
        *(
            declared("UTF-8").encode(name)
            for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        declared("UTF-16").encode(),
        declared("ISO-8859-1").encode("latin-1"),
        b"\n  " + declared("UTF-8").encode().replace(b"\n", b"\r\n"),
        b"<!-- 90\xb0 -->" + ARM.encode(),
        b"<!DOCTYPE robot>" + ARM.encode(),
    ],
    ids=range(10),
)
def test_files_as_editors_save_them(tmp_path, data):
    (tmp_path / "arm.urdf").write_bytes(data)
    assert list(load_urdf(tmp_path / "arm.urdf").links) == ["base", "ärm"]


def test_a_name_in_an_undeclared_code_page_is_not_guessed(tmp_path):
    (tmp_path / "arm.urdf").write_bytes(ARM.encode("latin-1"))
    with pytest.raises(ModelError, match=r"arm\.urdf: .*Save the file as UTF-8"):
        load_urdf(tmp_path / "arm.urdf")


def test_what_dynamics_does_not_need_is_not_read():
    extras = (
        '<visual><geometry><mesh filename="$(find gone)/missing.dae"/></geometry></visual>'
        '<collision><origin xyz="oops"/></collision>'
    )
    text = urdf(
        link("a", extras),
        link("b", '<inertial><mass value="2" unit="kg"/></inertial>'),
        joint("j", "a", "b", LIMIT + '<dynamics damping="0.5" K="7000"/>'),
        '<gazebo><sensor:camera name="undeclared prefix"/></gazebo>',
        '<transmission><joint name="j"/></transmission>',
    )
    robot = parse_urdf(text.replace("<robot ", '<robot xmlns="http://www.ros.org" '))
    assert (robot.links["a"].mass, robot.links["b"].mass) == (0, 2)
    assert robot.joints["j"].damping == 0.5


def test_an_undeclared_world_link_is_the_root():
    assert parse_urdf(urdf(link("a"), joint("j", "world", "a"))).root == "world"


def test_the_published_pendubot_loads():
    robot = load_urdf(recorded_file("dfki_C1_pendubot.urdf"))
    assert [j.name for j in robot.chain("Weight") if j.movable] == ["Joint1", "Joint2"]


@pytest.mark.parametrize(
    ("kind", "limit", "expected"),
    [
        ("prismatic", LIMIT, (-1, 2, 3, 40)),
        ("continuous", LIMIT, (-np.inf, np.inf, 3, 40)),
        ("continuous", "", (-np.inf, np.inf, np.inf, np.inf)),
        (
            "revolute",
            '<limit lower="0" upper="0" effort="0" velocity="0"/>',
            (-np.inf, *[np.inf] * 3),
        ),
        ("revolute", '<limit upper="1" effort="-1" velocity="inf"/>', (0, 1, np.inf, np.inf)),
    ],
)
def test_limits(kind, limit, expected):
    read = parse_urdf(one_joint(limit, kind)).joints["j"]
    assert (read.lower, read.upper, read.velocity_limit, read.effort_limit) == expected


def test_a_quaternion_and_a_long_axis():
    inside = f'{LIMIT}<origin quat_xyzw="0 0 1 1"/><axis xyz="0 0 -2"/>'
    read = parse_urdf(one_joint(inside)).joints["j"]
    np.testing.assert_allclose(read.origin.rotation @ [1, 0, 0], [0, 1, 0], atol=1e-15)
    assert read.axis.tolist() == [0, 0, -1]


def test_a_mimic_of_a_mimic_follows_the_first_joint():
    second = joint("k", "b", "c", mimic("j", 'multiplier="2" offset="1"'))
    third = joint("l", "c", "d", mimic("k", 'multiplier="-3" offset="0.5"'))
    robot = parse_urdf(urdf(*map(link, "abcd"), joint("j", "a", "b"), second, third))
    follows = robot.joints["l"].mimic
    assert (follows.joint, follows.multiplier, follows.offset) == ("j", -6, -2.5)


def test_a_mimic_of_a_fixed_joint_stands_at_its_offset():
    follower = joint("k", "b", "c", mimic("j", 'offset="0.5"'), "prismatic")
    robot = parse_urdf(urdf(*map(link, "abc"), joint("j", "a", "b", kind="fixed"), follower))
    assert not robot.joints["k"].movable
    assert robot.joints["k"].origin.position.tolist() == [0.5, 0, 0]


REFUSED = {
    "is empty": " \n",
    "not well-formed XML.*line 3": '\n<?xml version="1.0"?>\n<robot><link></robot>',
    "starts with <sdf>": "<sdf/>",
    "no <link>": urdf(),
    "entity expansion is refused": '<!DOCTYPE robot [<!ENTITY a "aaaa">]><robot name="&a;"/>',
    "nested over 64": urdf("<a>" * 100 + "</a>" * 100),
    "larger than the limit": urdf(" " * 8_000_001),
    "1001 joints; the limit": urdf(*["<joint/>"] * 1001),
    "<xacro:include> is unexpanded xacro.*xacro FILE": XACRO,
    "Joint 'j' <origin>: xyz=.* unexpanded xacro": one_joint('<origin xyz="${a} 0 0"/>'),
    "<link> needs the attribute 'name'": urdf("<link/>"),
    "Two links are named 'a'": urdf(link("a"), link("a")),
    "'bsae', which is not declared. Did you mean 'base'": ARM.replace('k="base"', 'k="bsae"'),
    "'a' and 'b' are both without a parent": urdf(link("a"), link("b")),
    "child of both": urdf(*map(link, "abc"), joint("j", "a", "c"), joint("k", "b", "c")),
    "every link is a child": urdf(*map(link, "ab"), joint("j", "a", "b"), joint("k", "b", "a")),
    "hangs from a loop": urdf(*map(link, "abc"), joint("j", "b", "c"), joint("k", "c", "b")),
    "'floating' is not supported.*'fixed'": one_joint(kind="floating"),
    "Did you mean 'revolute'": one_joint(kind="Revolute"),
    "Joint 'j' <limit> is missing.*'continuous'": one_joint(""),
    "Swap them": one_joint('<limit lower="1" upper="-1"/>'),
    "upper='1,5' must be one number": one_joint('<limit upper="1,5"/>'),
    "upper='nan' must be one number": one_joint('<limit upper="nan"/>'),
    "xyz='0 1' must be 3 numbers": one_joint(LIMIT + '<origin xyz="0 1"/>'),
    "is too large": one_joint(LIMIT + '<origin xyz="0 1 inf"/>'),
    "<axis>: xyz='0 0 0' must not be zero": one_joint(LIMIT + '<axis xyz="0 0 0"/>'),
    "damping='-1' must not be negative": one_joint(LIMIT + '<dynamics damping="-1"/>'),
    "Link 'b' <inertial> <mass> is missing": one_joint(inertial="<inertial/>"),
    "value='-1' must not be": one_joint(inertial='<inertial><mass value="-1"/></inertial>'),
    "needs the attribute 'izz'": one_joint(inertial=INERTIAL.replace("izz", "Izz")),
    "mimics 'k', which is not declared": one_joint(mimic("k")),
    "mimics itself": one_joint(mimic("j")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_element_and_the_mend(message):
    with pytest.raises(ModelError, match=message):
        parse_urdf(REFUSED[message])


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ModelError, match=r"gone\.urdf: The file cannot be read"):
        load_urdf(tmp_path / "gone.urdf")


def test_xacro_is_expanded_only_in_a_file_named_so(tmp_path):
    pytest.importorskip("xacro")
    (tmp_path / "parts.xacro").write_text(PARTS)
    for name in ("arm.urdf.xacro", "arm.urdf"):
        (tmp_path / name).write_text(XACRO, encoding="utf-16")
    robot = load_urdf(tmp_path / "arm.urdf.xacro")
    assert robot.links["arm"].mass == 3
    assert (robot.joints["j"].lower, robot.joints["j"].upper) == (-np.pi, 2)
    assert parse_urdf(robot.text).links["arm"].mass == 3
    with pytest.raises(ModelError, match="unexpanded xacro"):
        load_urdf(tmp_path / "arm.urdf")


@pytest.mark.parametrize(
    ("text", "message"),
    [(XACRO, r"xacro failed.*parts\.xacro"), ('<!DOCTYPE r [<!ENTITY a "b">]><r/>', "entity")],
    ids=["missing include", "entity"],
)
def test_bad_xacro_names_the_cause(tmp_path, text, message):
    pytest.importorskip("xacro")
    (tmp_path / "arm.xacro").write_text(text)
    with pytest.raises(ModelError, match=message):
        load_urdf(tmp_path / "arm.xacro")
