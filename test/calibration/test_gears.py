"""Arms whose gears are springs: what a recording shows of them, and gains that keep them calm."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import cont2discrete
from support.robots import TWO_LINK

import iidob_ros as iidob
from iidob_ros.calibration.check import Level, run_checks
from iidob_ros.calibration.check.geared_loop import DAMPING_RATIO, GearedArms
from iidob_ros.calibration.check.loop import LinearLoop, delays
from iidob_ros.calibration.effort.resonance import Gears
from iidob_ros.calibration.excitation import Excitation
from iidob_ros.calibration.pipeline import calibrate
from iidob_ros.cli.main import main
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.recordings import Recording
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings

twin, elastic_twin = pytest.importorskip("twin"), pytest.importorskip("elastic_twin")
pytestmark = pytest.mark.slow


class TwoLinks(twin.Arm):
    urdf = TWO_LINK


ARM = TwoLinks(
    "",
    ("joint1", "joint2"),
    0.002,
    *np.array(
        [[0, 0], [80, 80], [400, 150], [30, 10], [0.5, 0.3], [1, 1], [0.2, 0.2], [12e3, 8e3]]
    ),
    push=10.0,
)
FIRST = Settings(
    {"model.urdf": str(TWO_LINK), "disturbance.link": "tip", "rate": 500, "start": [0.0, 0.0]}
    | {"limits.lower": -twin.REACH, "limits.upper": twin.REACH, "limits.effort": 80.0}
    | {"limits.velocity": 3.0, "disturbance.bound": 1.0, "disturbance.rate_bound": 5.0}
)


def geared(link_side, stiffness=1.0, seed=0):
    gears = elastic_twin.Gears(stiffness, 0.05, link_side, velocity_cutoff=50.0)
    return elastic_twin.ElasticTwin(twin.Faults(delay=1), twin.pushes(seed, ARM), gears, ARM)


@functools.cache
def calibrated(link_side):
    """From the motion of `iidob excite`."""
    arm, time, rows = geared(link_side), np.arange(7000) * ARM.period, []
    for goal, speed, _ in Excitation(build_model(FIRST), 14.0, 0.3).at(time).transpose(1, 0, 2):
        q, v, effort = arm.measure()
        rows.append([q, v, effort, command := arm.impedance(q, v - speed, goal)])
        arm.step(command)
    return calibrate(FIRST, Recording(time, *np.moveaxis(np.array(rows), 1, 0)))[0]


def leaned(settings, arm):
    """The twin's figures, and its least gap when the filter first said that it rang."""
    shield, gaps = iidob.Shield(settings), []

    def protect(q, v, effort, nominal):
        command = shield.step(q, nominal, v)
        if not gaps and "ringing" in shield.verdict.reasons:
            gaps.append(twin.REACH - np.abs(arm.position).max())
        return command

    return twin.drive(arm, protect, 3.5), shield.verdict, gaps


@pytest.mark.parametrize("link_side", [True, False])
def test_a_recording_shows_the_resonance_the_encoders_side_and_the_velocitys_lag(link_side):
    links, rotors = np.array([[8 / 3, 5 / 6], [5 / 6, 1 / 3]]), np.diag(ARM.rotor)
    mobility = np.linalg.inv(links) + np.linalg.inv(rotors)
    hertz = np.sqrt(np.linalg.eigvals(mobility * ARM.gear_stiffness).min()) / (2 * np.pi)
    settings = calibrated(link_side)
    least, most = settings["model.resonance"]
    assert hertz / 1.25 < least < hertz < most < 1.25 * hertz
    assert settings["model.encoder"] == ("link" if link_side else "motor")
    assert settings["sensor.velocity_lag"] == pytest.approx(0.0023, rel=0.15)
    if not link_side:
        assert 0.6 < (settings["model.gear_stiffness"] / ARM.gear_stiffness).max() < 1


def test_the_calibrated_arm_is_calm_where_measured_feedback_rings_and_is_flagged_in_time():
    settings = calibrated(False)
    figures, verdict, _ = leaned(settings, geared(False, seed=1))
    assert verdict.outcome == "protected" and figures["shake"] < 1
    assert figures["least"] > 0 and figures["lost"] < 0.04

    old = dict.fromkeys(["observer.blend", "model.gear_stiffness", "model.resonance"])
    old = settings.changed(old | {"safety.lambdas": 60.0, "observer.max_bandwidth": 40.0})
    figures, _, [gap] = leaned(old, geared(False, seed=1))
    assert figures["shake"] > 10 and gap > 0
    [finding] = (x for x in run_checks(old)["Rate and delay"] if "geared" in x.text)
    assert finding.level is Level.WARNING


@pytest.mark.parametrize(
    ("swing", "rate", "rings"),
    [(5, 1e3, False), (6.5, 1e3, True), (6.5, None, False), (12, None, True), (2, 100.0, False)],
)
def test_a_command_that_keeps_swinging_counts_as_ringing(swing, rate, rings):
    """The arm obeys its model exactly, so the disturbance shows nothing."""
    stages = iidob.Stages(calibrated(False).changed({"limits.effort_rate": rate}))
    system, state = stages.model.system, np.zeros(4)
    for index in range(250):
        command = system.holding_input(state) + swing * np.cos(2 * np.pi * 12 * index * ARM.period)
        for _ in range(4):
            drift, matrix = (term.full() for term in system.terms(state)[:2])
            state = state + ARM.period / 4 * (drift.ravel() + matrix @ command)
        estimate = stages.observer.step(ARM.period, state, command)
    assert estimate.ringing == rings


def test_a_late_sample_hardly_widens_the_bound_on_the_state():
    shield, still, bounds = iidob.Shield(calibrated(False)), np.zeros(2), []
    holding = shield.stages.model.holding_command(np.zeros(4))
    for periods in [1] * 400 + [2]:
        shield.step(still, holding, still, dt=periods * shield.period)
        bounds.append(shield.estimate.state_bound[:2].copy())
    assert (bounds[-2] < bounds[-1]).all() and (bounds[-1] < 1.1 * bounds[-2]).all()


def test_a_vibration_is_taken_out_of_a_residual_up_to_its_ends_and_its_gaps():
    time = np.delete(np.arange(2000) / 200, slice(903, 1100))
    slow = np.sin(time)[:, None]
    left = Gears((24.0, 28.0), shown=True).without_vibration(
        slow + 100 * np.cos(2 * np.pi * 26 * time)[:, None], time
    )
    assert np.abs(left - slow).max() < 2


def test_a_rate_limit_sets_off_no_limit_cycle_and_braking_throws_no_joint():
    """A Panda on which a blend that ignored the limit swung at 20 Hz, and lurched at full speed."""
    twins = pytest.importorskip("twins")
    case = twins.draw(5001, twin.PANDA, rigid=False)
    figures = twins.protected(iidob.Shield(twins.calibrated(case)), case, 5.0)
    assert figures["verdict"] == "protected"
    assert figures["shake"] < 0.015 and figures["strayed"] < 0.5


def test_init_with_the_rotors_keeps_an_uncalibrated_geared_arm_calm(tmp_path):
    config, rotors = str(tmp_path / "arm.yaml"), map(str, ARM.rotor)
    assert main(["init", str(TWO_LINK), "--out", config, "--rotor-inertia", *rotors]) == 0
    limits = {"limits.lower": -twin.REACH, "limits.upper": twin.REACH, "start": [0.0, 0.0]}
    settings = iidob.load_settings(config).changed(limits | {"safety.cost": "contact"})
    assert all(x.level is Level.OK for x in run_checks(settings)["Rate and delay"])
    for link_side in (True, False):
        figures = leaned(settings, geared(link_side))[0]
        assert figures["least"] > 0 and figures["shake"] < 1


@pytest.mark.parametrize("change", [{"model.resonance": [12.0, 16.0]}, {"sensor.delay": 0.016}])
def test_check_fails_a_blend_that_was_designed_for_another_arm(change):
    found = run_checks(calibrated(False).changed(change))["Rate and delay"]
    assert any(x.level is Level.FAIL and "observer.blend" in x.text for x in found)


@pytest.mark.parametrize("encoder", ["link", "motor"])
@pytest.mark.parametrize("pole", [1.0, 6.0, 25.0, 60.0])
@pytest.mark.parametrize("hertz", [15.0, 60.0])
def test_the_frequency_test_agrees_with_a_simulation_of_two_masses(encoder, pole, hertz):
    period, delay, ratio = 0.001, 4, 0.2
    rotor, link, omega = 1 / (1 + ratio), ratio / (1 + ratio), 2 * math.pi * hertz
    gear = np.kron([[omega**2, 2 * DAMPING_RATIO * omega]], [[-link, link], [rotor, -rotor]])
    plant = (
        np.vstack([np.eye(2, 4, 2), gear]),
        np.eye(4)[:, 2:3] / rotor,
        np.eye(4),
        np.zeros((4, 1)),
    )
    matrix, column = cont2discrete(plant, period)[:2]
    # The state is the plant's, and then the commands on their way, the oldest first.
    unit = np.eye(4 + delay)
    ahead = unit[[1, 3] if encoder == "link" else [0, 2]]
    for command in unit[4:]:
        ahead = ahead + period * np.array([ahead[1] + period / 2 * command, command])
    moved = matrix @ unit[:4] + column * unit[4]
    closed = np.vstack([moved, unit[5:], -(pole**2) * ahead[0] - 2 * pole * ahead[1]])
    arms = GearedArms(Sampling(1 / period, delay * period), (hertz, hertz), encoder, ratio)
    stable = np.abs(np.linalg.eigvals(closed)).max() < 1
    assert arms.settle_in(LinearLoop((pole, pole), period, delay, delay), 0.0) == stable


def test_check_rounds_the_jitter_up_as_the_observer_does():
    sampling = Sampling(1000, delay=0.003, jitter=0.0005)
    assert list(delays(sampling)) == list(delays(replace(sampling, jitter=0.001))) == [2, 3, 4]
