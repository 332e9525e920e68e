"""What the launch arguments and remappings mean. No launch system is needed for that."""

import ast
import json
import re
from pathlib import Path

import pytest

import iidob_ros
from iidob_ros.bringup.arguments import as_shadow, list_arguments, read_settings
from iidob_ros.bringup.remapping import check_rules
from iidob_ros.core.errors import SettingsError
from iidob_ros.settings.run import topic_names
from iidob_ros.settings.shipped import config_folder

ROOT = Path(__file__).parents[2]
URDF = str(config_folder() / "two_link.urdf")


def launch(shadow=False, **typed):
    given = {name: a.default for name, a in list_arguments(True, shadow, typed).items()}
    settings = read_settings(given, "/", print)
    return as_shadow(settings, given) if shadow else settings


@pytest.fixture
def topics():
    pytest.importorskip("rclpy", reason="needs ROS: a sourced one, or the `ros` extra")
    from iidob_ros.nodes.common import topics

    return topics


def test_arguments_become_parameters():
    typed = {"nodes": "plant,estimator", "composed": "true", "set": "rate=100 'start=[1, 0]'"}
    settings = launch(config="manipulator", duration="2", rviz="true", **typed)
    keys = ("run.nodes", "run.composed", "run.duration", "run.markers", "rate", "start")
    assert [settings[key] for key in keys] == [("plant", "estimator"), True, 2, True, 100, (1, 0)]


@pytest.mark.parametrize("interface", ["", "position", "velocity"])
def test_a_config_is_derived_for_the_interface(interface):
    settings = launch(urdf=URDF, interface=interface)
    assert settings["model.interface"] == (interface or "effort")
    assert topic_names(settings)["commands"] == f"{interface or 'effort'}_controller/commands"


def test_xacro_arguments_reach_the_file(tmp_path):
    pytest.importorskip("xacro")
    text = Path(URDF).read_text().replace('"tip"', '"$(arg end)"')
    text = text.replace("<robot ", '<robot xmlns:xacro="http://www.ros.org/wiki/xacro" ')
    (tmp_path / "arm.xacro").write_text(text)
    assert launch(urdf=tmp_path / "arm.xacro", xacro="end:=tool")["disturbance.link"] == "tool"


def test_the_choices_are_listed():
    arguments = list_arguments(True, False, {})
    assert {"sim", "hardware"} < set(arguments["plant"].choices)
    assert {"position", "velocity"} < set(arguments["interface"].choices)
    assert all(a.default in a.choices for a in arguments.values() if a.choices)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ({}, "Give config:=FILE, urdf:=FILE, or both"),
        ({"confg": "planar"}, "Did you mean 'config'"),
        ({"config": "planar", "use_sim_time": "true"}, "no /clock"),
        ({"config": "planar", "set": "'rate=5"}, "set:= cannot be read"),
        ({"config": "manipulator", "interface": "position"}, "is made for effort commands"),
        ({"config": "hardware", "shadow": True, "plant": "hardware"}, "must be none"),
    ],
)
def test_bad_arguments(typed, cause):
    with pytest.raises(SettingsError, match=cause):
        launch(**typed)


def test_a_shadow_reads_the_robots_topics_and_publishes_on_none_of_them():
    names = "topics.safe_command=/arm/safe topics.joint_states=/arm/states nominal.source=builtin"
    settings, rules = launch(shadow=True, config="hardware", set=names)
    assert not any(name.startswith("/") for name in topic_names(settings).values())
    assert {"joint_states:=/arm/states", "applied_command:=/applied_command"} < set(rules)
    assert not any(rule.startswith(("safe_command", "nominal_command")) for rule in rules)

    _, rules = launch(shadow=True, config="hardware", topic="left/js", set="nominal.source=topic")
    assert {"joint_states:=/left/js", "nominal_command:=/left/nominal_command"} < set(rules)

    settings, rules = launch(shadow=True, config="hardware", set=names, bag="b", topic="/js")
    assert (rules, settings["bag.topic"]) == ([], "/js")
    assert settings["topics.joint_states"] == "joint_states"


def test_remappings_are_checked(topics, caplog):
    settings = iidob_ros.load_settings("hardware")
    good = ["joint_states:=/a/b", "/ns/push:=~/x", "bridge:effort_controller/commands:=u"]
    check_rules([*good, "~/arm:=enable", "/diagnostics:=d"], settings)
    assert not caplog.text
    check_rules(["joint_state:=x"], settings)
    assert "Did you mean 'joint_states'" in caplog.text
    for rule in ("joint_states=x", "joint_states:=", "a:=b c", "a:=1b", "__ns:=/a", "__node:=a"):
        with pytest.raises(SettingsError, match=re.escape(rule)):
            check_rules([rule], settings)


def test_the_perspective_plots_topics_that_exist(topics):
    plugins = json.loads((config_folder() / "iidob.perspective").read_text())
    plots = plugins["groups"]["pluginmanager"]["groups"].values()
    curves = [ast.literal_eval(p["groups"]["plugin"]["keys"]["topics"]["repr"]) for p in plots]
    plotted = {curve.split("/")[1] for plot in curves for curve in plot}
    assert {"joint_states", "filtered_disturbance", "error_bound"} < plotted
    assert plotted <= {name for name in vars(topics).values() if isinstance(name, str)}


@pytest.mark.parametrize("path", sorted(ROOT.glob("launch/*.py")), ids=lambda path: path.name)
def test_the_launch_files_import_public_names_only(path):
    imports = [n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)]
    (ours,) = [node for node in imports if node.module.startswith("iidob_ros")]
    assert ours.module == "iidob_ros"
    assert {alias.name for alias in ours.names} <= set(iidob_ros.__all__)
