"""Grouped bounds, jumps, and a drive that does not do as it is told, on x' = u + w."""

from dataclasses import replace
from itertools import pairwise

import casadi as ca
import numpy as np
import pytest
from support.small_systems import BOUNDS, chain, safety_filter

import iidob_ros as iidob
from iidob_ros.core.disturbance import ChannelGroup

DT = 0.01
GAINS = iidob.ObserverGains(max_bandwidth=40)


def observer_for(*groups, system=None, **sampling):
    bounds = iidob.DisturbanceBounds.of_groups(groups) if groups else BOUNDS
    return iidob.Observer(system or chain(1), bounds, iidob.Sampling(100, **sampling), GAINS)


def test_a_jump_uses_twice_its_bound_and_raises_no_alarm():
    observer, state, used = observer_for(ChannelGroup(1, 1e-6, 1e-6, jump=0.5)), 0.0, []
    w = np.repeat([0.5, -0.5, 0.5], 40)
    for now, next_ in pairwise(w):
        state += DT * now
        estimate = observer.step(DT, [state], [0.0])
        used.append(abs(estimate.disturbance[0] - next_) / estimate.error_bound[0])
        assert not estimate.beyond_bounds
    assert max(used) == pytest.approx(1 / 1.05, abs=1e-3)


@pytest.mark.parametrize(
    ("w", "beyond"), [((1, 10), False), ((-1, 10), False), ((1.3, 0), True), ((0, 12), True)]
)
def test_each_channel_is_held_to_its_own_bound(w, beyond):
    x, p = ca.SX.sym("x", 2), np.array([[2.0, 1.0], [1.0, 3.0]])
    groups = ChannelGroup(1, 1, 0.01), ChannelGroup(1, 10, 0.01)
    observer = observer_for(*groups, system=iidob.System(x, ca.SX.zeros(2), np.eye(2), p))
    assert observer.step(0, [0, 0], [0, 0]).error_bound == pytest.approx(1.05 * p @ [1, 10])
    for k in range(1, 60):
        estimate = observer.step(DT, k * DT * p @ w, [0, 0])
    assert estimate.beyond_bounds == beyond


@pytest.mark.parametrize(("speed", "covered"), [(2.0, True), (2.5, False), (np.inf, False)])
def test_a_rate_that_grows_with_the_speed_is_covered_from_the_declared_one(speed, covered):
    bounds = replace(iidob.DisturbanceBounds(10, 0.5), speed=speed)
    observer = iidob.Observer(chain(1), bounds, iidob.Sampling(100), GAINS)
    state, w, errors, limits = 0.0, 0.0, [], []
    for _ in range(300):
        estimate = observer.step(DT, [state], [2.0])
        errors.append(abs(estimate.disturbance[0] - w))
        limits.append(estimate.error_bound[0])
        change = DT * 0.5 * max(state / 2, 1)
        state, w = state + DT * (2 + w + change / 2), w + change
    assert np.less_equal(errors, limits).all() == covered
    assert estimate.beyond_bounds != covered
    assert limits[70] == pytest.approx(1.05 * errors[70], rel=0.01)  # slower, it costs nothing


def test_groups_must_cover_the_channels():
    with pytest.raises(iidob.IidobError, match="have 2 channels, but p has 1"):
        observer_for(ChannelGroup(2, 1, 1))


def close_the_loop(offset, push=0.0, shadow=False):
    """A cart at a wall, whose drive adds ``offset`` and reports it."""
    safety, state, effort = safety_filter(chain(2)), np.array([0.9, 0.0]), 0.0
    dt = safety.observer.sampling.period
    for _ in range(500):
        estimate = safety.source.step(safety.observer.step(dt, state, [effort]))
        if shadow:
            safety.resynchronise()
        command = safety.step(estimate, [5.0]).command[0]
        effort = offset + (0.0 if shadow else command)
        state += dt * np.array([state[1] + (effort + push) * dt / 2, effort + push])
    return state[0], estimate


def test_a_drive_offset_is_estimated_although_the_effort_shows_it():
    position, estimate = close_the_loop(offset=1.5, push=-0.25)
    assert 0.99 < position < 1
    assert estimate.disturbance[1] == pytest.approx(1.25)
    assert estimate.external[1] == pytest.approx(-0.25)
    assert estimate.drive_error == pytest.approx([1.5])
    assert estimate.drive_ratio < 1
    assert not estimate.beyond_bounds


def test_a_drive_offset_beyond_the_bounds_is_flagged():
    _, estimate = close_the_loop(offset=3.0)
    assert estimate.beyond_bounds
    assert estimate.drive_ratio > 1


def test_a_filter_that_only_watches_leaves_the_estimate_to_the_effort():
    _, estimate = close_the_loop(offset=0.1, push=-0.25, shadow=True)
    assert estimate.disturbance[1] == pytest.approx(-0.25)


@pytest.mark.parametrize("true_delay", [0, 1, 2, 3, 4])
def test_the_bound_covers_commands_that_are_early_or_late(true_delay):
    observer = observer_for(ChannelGroup(1, 1e-3, 1e-3), delay=2 * DT, jitter=2 * DT)
    commands = np.repeat(np.random.default_rng(0).uniform(-5, 5, 20), 5)
    state, effort, used = 0.0, 0.0, []
    for k, command in enumerate(commands):
        estimate = observer.step(DT, [state], [effort + 1e-9])  # the reading does not give it away
        used.append(abs(estimate.disturbance[0]) / estimate.error_bound[0])
        observer.note_sent(np.array([command]))
        effort = commands[k - true_delay] if k >= true_delay else 0.0
        state += DT * effort
    assert max(used) <= 1
    assert (max(used) > 0.3) == (true_delay != 2)


def test_the_bound_covers_an_input_that_changed_during_lost_samples():
    observer = observer_for()
    for _ in range(30):
        observer.step(DT, [0.0], [0.0])
    estimate = observer.step(5 * DT, [20 * DT], [20.0])  # 20 acted in the last period alone
    assert 10 < abs(estimate.disturbance[0]) <= estimate.error_bound[0]


def test_the_bound_covers_the_moment_at_which_the_loop_closes():
    """A drive's offset is no disturbance by its effort, and becomes one by the command."""
    observer = observer_for()
    for k in range(40):
        observer.step(DT, [1.5 * k * DT], [1.5])
    observer.note_sent(np.zeros(1))
    estimate = observer.step(DT, [1.5 * 40 * DT], [1.5])
    assert 0.9 < 1.5 - estimate.disturbance[0] <= estimate.error_bound[0]
    assert not estimate.beyond_bounds
