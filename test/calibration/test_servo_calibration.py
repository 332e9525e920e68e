"""Servos that SciPy simulates, found again from their recordings and then protected."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter
from support.servos import KINEMATIC, servo_settings

from iidob_ros import Stages, load_settings
from iidob_ros.calibration.check import Level
from iidob_ros.calibration.check.servo import calmness
from iidob_ros.calibration.even import resample
from iidob_ros.calibration.pipeline import calibrate
from iidob_ros.calibration.servo.calibrate import calibrate_servo
from iidob_ros.calibration.servo.fit import fit_servos
from iidob_ros.calibration.servo.gains import best_leads
from iidob_ros.calibration.servo.takes import takes_of
from iidob_ros.calibration.servo.tube import Trace, covering, fit_tube, trace
from iidob_ros.cli.main import main
from iidob_ros.core.errors import CalibrationError
from iidob_ros.recordings import Recording
from iidob_ros.simulation.loop import Loop

EXAMPLE = Path(__file__).parents[2] / "examples" / "servo_policy.py"
FINE = 1200  # Hz
ENCODER = 2 * np.pi / 4096


def recorded(rate, delay, bandwidth, damping, interface="position", encoder=0, push=0, sag=0):
    t = np.arange(20 * rate)[:, None] / rate
    slow, random = np.array([1.1, 1.9]), np.random.default_rng(0)
    command = 0.3 * np.sin(slow * t) + 0.04 * np.sin(5.3 * slow * t)
    if interface == "velocity":
        command = np.gradient(command, axis=0) * rate
    held = np.pad(np.repeat(command, FINE // rate, axis=0), ((round(delay * FINE), 0), (0, 0)))
    if interface == "velocity":
        held = np.cumsum(held, axis=0) / FINE
    shoves = push * np.maximum(np.sin(4.1 * np.arange(len(held)) / FINE), 0)[:, None] ** 4
    top, bottom, _ = cont2discrete(([1], [bandwidth**-2, 2 * damping / bandwidth, 1]), 1 / FINE)
    path = lfilter(top[0], bottom, held + shoves, axis=0) - sag
    q, v = (x[:: FINE // rate][: len(t)] for x in (path, np.gradient(path, axis=0) * FINE))
    if encoder:
        return Recording(t[:, 0], np.round(q / encoder) * encoder, command=command)
    noise = 0.002 * random.normal(size=(2, *q.shape))
    return Recording(t[:, 0], q + noise[0] / 100, v + noise[1], command=command)


@pytest.mark.parametrize("interface", ["position", "velocity"])
@pytest.mark.parametrize(
    ("rate", "delay", "bandwidth", "damping", "faults"),
    [
        (200, 0.01, 12, 0.6, {}),
        (200, 0.01, 12, 0.6, {"push": 0.03}),
        (100, 0.06, 150, 1.0, {}),
        (30, 0.05, 22, 0.9, {"encoder": ENCODER, "sag": 0.02}),
    ],
)
def test_the_fit_responds_as_the_true_servo(interface, rate, delay, bandwidth, damping, faults):
    recording = recorded(rate, delay, bandwidth, damping, interface, **faults)
    servo = fit_servos(takes_of(resample(recording), interface == "velocity"), np.ones(2, bool))
    s = 1j * np.linspace(1, 12, 12)[:, None]
    true = np.exp(-s * delay) / (1 + 2 * damping / bandwidth * s + (s / bandwidth) ** 2)
    found = np.exp(-s * servo.delay) / (1 + servo.lag * s + (s / servo.bandwidth) ** 2)
    assert np.abs(found / true - 1).max() < (0.1 if faults else 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_from_a_urdf_without_inertias_and_a_csv_without_velocities_to_a_protected_arm(
    tmp_path, monkeypatch, interface
):
    urdf, first, second, csv = (
        str(tmp_path / name) for name in ("a.urdf", "a.yaml", "b.yaml", "r.csv")
    )
    (tmp_path / "a.urdf").write_text(KINEMATIC)
    recording = recorded(50, 0.04, 22, 0.9, interface, ENCODER, sag=0.02)
    table = np.column_stack([recording.time, recording.position, recording.command])
    np.savetxt(csv, table, delimiter=",", header="time,q0,q1,command0,command1", comments="")
    assert main(["init", urdf, "--interface", interface, "--out", first]) == 0
    assert main(["check", first]) == 0
    assert main(["calibrate", first, csv, "--out", second]) == 0

    settings = load_settings(second)
    assert (settings["rate"], settings["sensor.velocity"]) == (50, "estimated")
    assert settings["servo.sag"] == pytest.approx([0.02 * (interface == "position")] * 2, abs=0.003)
    true = {"plant.delay": 0.04, "plant.servo.bandwidth": 22, "plant.servo.damping": 0.9}
    loop = Loop(settings.changed({**true, "plant.encoder_step": ENCODER}))
    assert 0 < min(step.least.min() for step in loop.run(8)) < 0.2
    if interface == "position":
        monkeypatch.setattr("sys.argv", ["servo_policy.py", second])
        assert 0 < runpy.run_path(str(EXAMPLE))["shield"].verdict.least < 0.2


def test_a_joint_at_rest_is_named_and_given_keys_are_kept():
    recording = recorded(100, 0.02, 15, 0.8)
    recording = replace(
        recording,
        **{k: getattr(recording, k) * [1, 0] for k in ("position", "velocity", "command")},
    )
    settings, result = calibrate(servo_settings(), recording, {"safety.lambdas"})
    assert settings["safety.lambdas"] == (15, 15, 30)
    assert "Not identified" in result.warnings[0]
    radius = settings["disturbance.deflection_radius"]
    assert radius[1] >= radius[0]


def calibrated(recording, values=()):
    settings = servo_settings("position", values)
    result = calibrate_servo(settings, recording, (), lambda step: None)
    return settings.changed(result.values), result


def test_episodes_from_other_poses_give_the_same_servos_and_margin():
    one = recorded(30, 0.05, 22, 0.9, encoder=ENCODER)
    offsets = np.repeat([0, 0.6, -0.3], 200)[:, None]
    moved = replace(one, position=one.position + offsets, command=one.command + offsets)
    same, other = (calibrated(replace(r, restarts=(200, 400)))[0] for r in (one, moved))
    for key in ("servo.bandwidth", "disturbance.deflection_radius"):
        assert other[key] == pytest.approx(same[key], rel=0.02)


def test_the_room_lost_is_told_beside_a_clamps_and_is_less_where_the_arm_sags_by_its_pose():
    recording = recorded(50, 0.04, 22, 0.9, encoder=ENCODER)
    recording = replace(
        recording, position=recording.position + 0.06 * np.sin(recording.time)[:, None]
    )
    settings, result = calibrated(recording)
    lost, clamp = map(float, re.findall(r"([\d.]+) rad\.", result.lines[-2]))
    safety = Stages(settings).safety_filter
    assert lost == pytest.approx(safety.evaluate_at(np.zeros(4)).standoff.max(), rel=0.05)
    assert clamp == pytest.approx(0.06, abs=0.01) and lost < clamp / 3


def test_the_search_for_leads_finds_the_error_that_the_observer_then_has():
    recording = recorded(200, 0.01, 12, 0.6, push=0.03)
    takes, servo = takes_of(resample(recording), False), {"servo.bandwidth": 12, "rate": 200}
    settings = servo_settings("position", servo | {"servo.damping": 0.6, "sensor.delay": 0.01})
    radii = []
    for leading in (False, True):
        *leads, radius = best_leads(
            Stages(settings).observer.servo, takes, np.zeros(2), 10, leading
        )
        values = dict(zip(("servo.lead", "servo.second_lead"), leads, strict=True))
        stages = Stages(settings.changed(values | {"disturbance.deflection_radius": 1}))
        error = np.abs(trace(stages.observer, takes).error)
        assert covering(error, 0 * error) == pytest.approx(radius, rel=0.03)
        assert calmness(stages).level == Level.OK
        radii.append(radius)
    assert (radii[1] < 0.6 * radii[0]).all()


@pytest.mark.parametrize(("in_motion", "at_rest_too"), [(0.001, True), (0.03, False)])
def test_the_margin_at_rest_covers_an_error_in_motion_only_if_that_is_small(in_motion, at_rest_too):
    [take] = takes = takes_of(resample(recorded(50, 0.04, 22, 0.9)), False)
    velocity = np.gradient(take.set_point, take.period, axis=0)[take.settled]
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    noise = np.random.default_rng(0).uniform(-0.003, 0.003, velocity.shape)
    found = Trace(error := noise + in_motion * velocity, 0 * noise, 0 * noise, speed)
    observer = Stages(servo_settings("position", {"rate": 50})).observer
    radius, above = fit_tube(observer, takes, found, np.zeros(2), cheap=1.0)
    assert (np.abs(error) < radius * np.maximum(1, speed / above)).all()
    peak = np.abs(error).max(axis=0)
    assert (radius > 1.2 * peak).all() if at_rest_too else (radius < peak / 1.5).all()


def test_an_arm_that_is_not_behind_its_commands_gets_a_config_and_the_likely_cause():
    recording = recorded(100, 0, 15, 0.8)
    noise = np.random.default_rng(0).normal(0, 1e-4, recording.command.shape)
    settings, result = calibrated(replace(recording, position=recording.command + noise))
    assert max(settings["disturbance.deflection_radius"]) < 0.003
    assert any("robot's own targets" in text for text in result.warnings)
    assert any("explains less than no model" in text for text in result.warnings)


def test_commands_that_jump_and_saturate_the_servos_are_named_as_the_cause_of_wide_margins():
    commands = np.repeat(np.random.default_rng(0).uniform(-0.8, 0.8, (30, 2)), 20, axis=0)
    positions = [commands[0]]
    for command in commands[:-1]:
        positions.append(positions[-1] + np.clip(0.5 * (command - positions[-1]), -0.08, 0.08))
    recording = Recording(np.arange(600) / 30, np.array(positions), command=commands)
    assert any("commands jump" in text for text in calibrated(recording)[1].warnings)


def test_a_stuck_joint_is_named_and_does_not_widen_the_margins():
    recording = recorded(50, 0.04, 22, 0.9, encoder=ENCODER)
    settings, result = calibrated(replace(recording, position=recording.position * [1, 0]))
    assert "stuck or without power: joint2" in result.warnings[0]
    assert max(settings["disturbance.deflection_radius"]) < 0.02


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda r: {"command": None}, "no commands"),
        (lambda r: {"command": r.position}, "measured state of the same sample"),
        (lambda r: {"command": np.roll(r.position, -1, 0)}, "state of the next sample"),
        (lambda r: {"command": np.degrees(r.command)}, "another unit"),
        (lambda r: {"command": r.command[:, ::-1]}, "another order"),
        (lambda r: {"command": np.roll(r.command, 130, 0)}, "same clock"),
        (lambda r: {"command": 0 * r.command}, "all zero"),
        (lambda r: {"time": r.time / 10, "velocity": None}, "too short"),
        (lambda r: {"time": r.time * 30, "velocity": None}, "too slow"),
        (lambda r: {"restarts": tuple(range(50, 2000, 50))}, "without gaps"),
    ],
)
def test_a_recording_that_cannot_show_the_servos_gets_the_cause(spoil, words):
    recording = recorded(100, 0.02, 15, 0.8)
    with pytest.raises(CalibrationError, match=words):
        calibrate(servo_settings(), replace(recording, **spoil(recording)))
