"""What the bridge makes of a controller's parameters."""

from math import inf

import pytest
import yaml
from support.ros import ROOT

from iidob_ros.hardware.controller import KEYS, judge_controller
from iidob_ros.settings.values import Settings

JOINTS = ("joint1", "joint2")


def flatten(tree, prefix=""):
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def judge(kind, interface, changes=(), joints=JOINTS):
    """Judge a shipped controller, with ``changes``."""
    name = f"{interface}_controller"
    sections = yaml.safe_load((ROOT / f"config/controllers/{kind}.yaml").read_text())
    parameters = dict(flatten(sections[name]["ros__parameters"])) | dict(changes)
    settings = Settings({"rate": 250, "hardware.controller": kind, "model.interface": interface})
    return judge_controller(settings, joints, name, parameters)


@pytest.mark.parametrize("kind", ["forward", "trajectory"])
@pytest.mark.parametrize("interface", ["effort", "position", "velocity"])
def test_the_shipped_controllers_are_fit(kind, interface):
    assert judge(kind, interface) == ((0, 1), "", ())


def test_the_order_is_the_controllers():
    fit = judge("forward", "effort", {"joints": ["b", "c", "a"]}, ("a", "b", "c"))
    assert ["abc"[index] for index in fit.order] == ["b", "c", "a"]


@pytest.mark.parametrize(
    ("kind", "interface", "key", "value"),
    [
        ("forward", "effort", "joints", ["joint1", "joint2", "finger"]),
        ("forward", "effort", "joints", ["joint1", "joint1"]),
        ("forward", "effort", "interface_name", "position"),
        ("trajectory", "effort", "command_interfaces", ["position", "effort"]),
        ("trajectory", "effort", "interpolation_method", "none"),
        ("trajectory", "effort", "gains.joint2.i", 1.0),
        ("trajectory", "effort", "gains.joint2.ff_velocity_scale", 1.0),
        ("trajectory", "velocity", "gains.joint1.ff_velocity_scale", 0.0),
        ("trajectory", "effort", "constraints.joint2.trajectory", 0.2),
        ("trajectory", "position", "constraints.joint1.trajectory", 0.2),
        ("trajectory", "effort", "command_joints", ["joint2", "joint1"]),
        ("trajectory", "position", "command_joints", ["admittance/joint1", "admittance/joint2"]),
        ("trajectory", "effort", "gains.joint1.u_clamp_max", 5.0),
        ("trajectory", "velocity", "gains.joint2.u_clamp_min", -0.5),
        ("trajectory", "position", "interpolation_method", "none"),
        ("trajectory", "position", "speed_scaling.state_interface", "speed_scaling/factor"),
        ("trajectory", "velocity", "speed_scaling.initial_scaling_factor", 0.5),
        ("trajectory", "position", "positions_upsampling.enable", True),
        ("forward", "position", "update_rate", 50),
        ("forward", "effort", "is_async", True),
    ],
)
def test_a_controller_that_would_do_something_else_is_refused(kind, interface, key, value):
    assert key in judge(kind, interface, {key: value}).objection
    assert key.startswith(KEYS)


HUMBLE = {"open_loop_control": False, "state_publish_rate": 50.0, "update_rate": 0}
EARLY_JAZZY = {"open_loop_control": False, "update_rate": 250, "command_joints": list(JOINTS)}
JAZZY = {**EARLY_JAZZY, "interpolate_from_desired_state": False, "gains.joint1.u_clamp_max": inf}


@pytest.mark.parametrize(("own", "takes"), [(HUMBLE, False), (EARLY_JAZZY, False), (JAZZY, True)])
def test_a_trajectory_controller_that_is_too_old_for_torques_is_refused_only_those(own, takes):
    assert all(key.startswith(KEYS) for key in own)
    assert bool(judge("trajectory", "effort", own).objection) != takes
    assert not judge("trajectory", "velocity", own).objection


@pytest.mark.parametrize(
    ("kind", "key", "value", "words"),
    [
        ("forward", "joints", None, "could not ask"),
        ("trajectory", "gains.joint1.p", 0.0, "LETS THEM GO"),
    ],
)
def test_what_is_unknown_or_would_not_catch_a_dead_bridge_is_warned_of(kind, key, value, words):
    fit = judge(kind, "effort", {key: value})
    assert not fit.objection and words in fit.warnings[0]
