"""What must be said before a config may command a real arm."""

import os
import subprocess
import sys

import pytest
from support.servos import servo_settings

from iidob_ros.cli.main import main
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.hardware import hardware_problems, hardware_warnings
from iidob_ros.settings.model import build_model


def test_the_shipped_config_passes_and_does_not_move_by_itself():
    settings = load_settings("hardware")
    assert main(["check", "hardware"]) == 0
    (warning,) = hardware_warnings(settings, build_model(settings))
    assert not hardware_problems(settings) and "KEEPS THE LAST TORQUE" in warning
    assert not settings["hardware.arm_at_start"] and not any(settings["reference.amplitude"])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"hardware.robot_adds_gravity": None}, "hardware.robot_adds_gravity has no default"),
        ({"limits.effort": [80, "inf"]}, "limits.effort must be a finite number"),
        ({"hardware.timeout": 0.02}, "hardware.timeout must be at least"),
        ({"nominal.source": "applied"}, "nominal.source is applied"),
        ({"model.type": "planar"}, "model.type must be urdf"),
    ],
)
def test_each_problem_names_its_key(change, words):
    (problem,) = hardware_problems(load_settings("hardware").changed(change))
    assert words in problem


@pytest.mark.parametrize(
    "change",
    [
        "safety.method=none",
        "safety.use_estimate=false",
        "reference.initial=sine",
        "sensor.delay=0",
        "limits.effort_rate=30",
        "limits.effort_rate=.inf",
    ],
)
def test_a_setting_that_gives_up_protection_is_warned_of(change):
    settings = load_settings("hardware", ["hardware.controller=trajectory", change])
    (warning,) = hardware_warnings(settings, build_model(settings))
    assert warning.startswith(change.partition("=")[0])


def test_a_run_that_lacks_settings_ends_before_any_node_starts_and_names_them_all(
    monkeypatch, capsys
):
    pytest.importorskip("rclpy", reason="needs ROS: a sourced one, or the `ros` extra")
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: sys.exit("A process was started."))
    assert main(["run", "manipulator", "--plant", "hardware"]) == 2
    error = capsys.readouterr().err
    assert all(w in error for w in ("robot_adds_gravity", "true", "false", "limits.effort"))


def test_servos_that_were_never_measured_are_warned_of():
    for values, warned in (({}, True), ({"disturbance.deflection_radius": 0.02}, False)):
        settings = servo_settings("position", values)
        warnings = hardware_warnings(settings, build_model(settings))
        assert any("seem to be a guess" in text for text in warnings) == warned
