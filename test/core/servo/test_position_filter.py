"""What the limits do to a position command, far from any barrier."""

import numpy as np
import pytest
from support.servos import servo_settings

from iidob_ros import IidobError, SampleError, Stages, Status
from iidob_ros.core.servo.limits import CommandLimits, PositionLimits

PERIOD = 0.01
ROOMY = {"limits.lower": -30, "limits.upper": 30}


def filtered(targets, values=ROOMY):
    """The commands and the statuses, on a servo that is the model."""
    stages, state, rows = Stages(servo_settings("position", values)), np.zeros(4), []
    sent = [np.zeros(2)] * 3
    for target in targets:
        estimate = stages.observer.step(PERIOD, state, sent[-3])
        decision = stages.safety_filter.step(stages.disturbance_filter.step(estimate), target)
        assert decision.nominal.tolist() == list(target)
        sent.append(decision.command.copy())
        rows.append(decision.status)
        for _ in range(4):
            state[2:] += PERIOD / 4 * (225 * (sent[-3] - state[:2]) - 24 * state[2:])
            state[:2] += PERIOD / 4 * state[2:]
    return np.array(sent[3:]), rows


def assert_within_limits(commands):
    commands = np.vstack([np.zeros((2, 2)), commands])
    assert np.abs(np.diff(commands, axis=0)).max() <= 2 * PERIOD + 1e-12
    assert np.abs(np.diff(commands, 2, axis=0)).max() <= 20 * PERIOD**2 + 1e-12


def test_a_safe_command_close_to_its_limits_passes_bit_for_bit():
    t = np.arange(300)[:, None] * PERIOD
    targets = [0.198, -0.99] * (1 - np.cos([10, 2] * t))  # 1.98 rad/s and 19.8 rad/s^2
    commands, statuses = filtered(targets)
    np.testing.assert_array_equal(commands, targets)
    assert set(statuses) == {Status.NOMINAL}


def test_a_jump_is_approached_at_the_limits_without_overshoot():
    commands, statuses = filtered([[1.0, -0.003]] * 100)
    assert_within_limits(commands)
    assert np.abs(commands).max(axis=0).tolist() == [1.0, 0.003]
    assert statuses.index(Status.NOMINAL) * PERIOD == pytest.approx(0.62, abs=0.02)
    assert commands[-1].tolist() == [1.0, -0.003]


def test_targets_at_10_hz_and_wild_ones_stay_within_the_limits():
    random = np.random.default_rng(0)
    steps = np.repeat(np.cumsum(random.uniform(-0.1, 0.1, (20, 2)), axis=0), 10, axis=0)
    wild = random.normal(size=(100, 2)) * 10.0 ** random.integers(-3, 200, (100, 1))
    commands, _ = filtered(np.vstack([steps, wild]))
    assert_within_limits(commands)
    assert np.abs(commands[9:200:10] - steps[9::10]).max() < 0.06


@pytest.mark.parametrize("seed", range(5))
def test_any_choice_within_the_window_keeps_all_three_limits(seed):
    random, one = np.random.default_rng(seed), np.ones(50)
    limits = PositionLimits(
        lower=-one,
        upper=one,
        speed=random.uniform(1, 5, 50),
        acceleration=random.uniform(2, 200, 50),
        braking=one,
    )
    sent = [0 * one] * 2
    for index in range(600):
        least, most = limits.window(sent[-1], sent[-2], PERIOD)
        share = np.clip(random.normal(0.5 + (-1) ** (index // 200), 1, 50), 0, 1)
        sent.append(least + share * (most - least))
    assert np.abs(sent).max() == 1
    assert (np.abs(np.diff(sent, axis=0)) <= limits.speed * PERIOD + 1e-12).all()
    assert (np.abs(np.diff(sent, 2, axis=0)) <= limits.acceleration * PERIOD**2 + 1e-12).all()


def test_a_wrong_first_command_or_a_bad_target_is_refused_and_changes_nothing():
    stages = Stages(servo_settings())
    safety, state = stages.safety_filter, [0.8, 0.0, 0.0, 0.0]
    with pytest.raises(SampleError, match="measured positions"):
        safety.step(stages.observer.step(0, state, [0.0, 0.0]), [0.8, 0.0])
    estimate = stages.observer.step(0, state, [0.8, 0.0])
    with pytest.raises(SampleError, match="not finite"):
        safety.step(estimate, [np.nan, 0.0])
    assert safety.step(estimate, [0.8, 0.0]).command.tolist() == [0.8, 0.0]


def test_samples_faster_than_the_rate_and_a_live_change_of_the_observer_are_refused():
    stages, rest = Stages(servo_settings()), [0.0, 0.0]

    def run(intervals):
        for dt in intervals:
            stages.safety_filter.step(stages.observer.step(dt, rest * 2, rest), rest)

    run([0.001, 0.019] * 100)
    with pytest.raises(SampleError, match="faster than the rate of 100 Hz"):
        run([0.004] * 100)
    with pytest.raises(IidobError, match="calibrate"):
        stages.tune({"observer.max_bandwidth": 90})


def test_a_velocity_changes_by_one_periods_acceleration_and_keeps_its_speed_limit():
    far, speed, acceleration = np.full(2, 30.0), np.array([2.0, 1.0]), np.array([10.0, 40.0])
    limits = CommandLimits(
        lower=-far, upper=far, speed=speed, acceleration=acceleration, braking=acceleration
    )
    window = limits.window(np.array([0.5, -0.9]), np.zeros(2), PERIOD)
    assert np.array(window) == pytest.approx(np.array([[0.4, -1.0], [0.6, -0.5]]))
