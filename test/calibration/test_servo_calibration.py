"""Servos that SciPy simulates, found again from their recordings and then protected."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter
from support.servos import KINEMATIC, servo_settings

from iidob_ros import load_settings
from iidob_ros.calibration.pipeline import calibrate
from iidob_ros.calibration.servo.fit import fit_servos
from iidob_ros.calibration.servo.measure import noise_bound, velocity_lag
from iidob_ros.calibration.servo.motion import evenly_spaced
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
def test_the_true_servo_is_in_the_range_found(interface, rate, delay, bandwidth, damping, faults):
    motion = evenly_spaced(
        recorded(rate, delay, bandwidth, damping, interface, **faults), 1 / rate, 0.5
    )
    servo, doubt = fit_servos(interface, motion, ["a", "b"])
    if bandwidth < rate:  # else the samples cannot tell its lag from its delay
        assert (np.abs(servo.delay - delay) <= doubt.delay + 1e-9).all()
        assert (np.abs(np.log(servo.lag * bandwidth / (2 * damping))) <= np.log(doubt.lag)).all()
        assert (np.abs(np.log(servo.bandwidth / bandwidth)) <= np.log(doubt.bandwidth)).all()
    if "push" not in faults:
        s = 1j * np.linspace(1, 25, 25)[:, None]
        true = np.exp(-s * delay) / (1 + 2 * damping / bandwidth * s + (s / bandwidth) ** 2)
        found = np.exp(-s * servo.delay) / (1 + servo.lag * s + (s / servo.bandwidth) ** 2)
        assert np.abs(found / true - 1).max() < (0.2 if faults else 0.03)


def test_noise_and_a_smoothed_velocity_are_measured():
    recording = recorded(200, 0.01, 12, 0.6)
    assert noise_bound(recording.velocity) == pytest.approx(4.3 * 0.002, rel=0.15)
    coarse = recorded(30, 0.05, 22, 0.9, encoder=ENCODER).position
    assert noise_bound(coarse) == pytest.approx(0.6 * ENCODER, rel=0.01)
    smoothed = replace(recording, velocity=lfilter([0.2], [1, -0.8], recording.velocity, axis=0))
    assert velocity_lag(evenly_spaced(smoothed, 0.005, 0.5)) == pytest.approx(0.02, rel=0.05)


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
        assert 0 < runpy.run_path(str(EXAMPLE))["least"] < 0.2


def test_a_joint_at_rest_is_named_and_given_keys_are_kept():
    recording = recorded(100, 0.02, 15, 0.8)
    recording = replace(
        recording,
        **{k: getattr(recording, k) * [1, 0] for k in ("position", "velocity", "command")},
    )
    settings, result = calibrate(servo_settings(), recording, {"safety.lambdas"})
    assert settings["safety.lambdas"] == (15, 15, 30)
    assert "Not identified" in result.warnings[0]
    fastest = np.abs(recording.velocity).max()
    assert settings["disturbance.deflection_speed"] == pytest.approx(fastest, rel=0.05)
    assert settings["servo.uncertainty.lag"][1] > settings["servo.uncertainty.lag"][0]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda r: {"command": None}, "no commands"),
        (lambda r: {"command": r.position}, "measured positions themselves"),
        (lambda r: {"command": np.degrees(r.command)}, "another unit"),
        (lambda r: {"command": r.command[:, ::-1]}, "another order"),
        (lambda r: {"command": 0 * r.command}, "all zero"),
        (lambda r: {"time": r.time / 10, "velocity": None}, "too short"),
        (lambda r: {"time": r.time * 10, "velocity": None}, "too slow"),
        (lambda r: {"restarts": tuple(range(50, 2000, 50))}, "many gaps"),
    ],
)
def test_a_recording_that_cannot_show_the_servos_gets_the_cause(spoil, words):
    recording = recorded(100, 0.02, 15, 0.8)
    with pytest.raises(CalibrationError, match=words):
        calibrate(servo_settings(), replace(recording, **spoil(recording)))
