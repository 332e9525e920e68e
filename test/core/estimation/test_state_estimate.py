"""The estimate of the state, the notice of ringing, and the commands that were in effect."""

import functools

import casadi as ca
import numpy as np
import pytest

from iidob_ros.core.disturbance import ChannelGroup, DisturbanceBounds
from iidob_ros.core.estimation.blend import Blend
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.estimation.prediction import predict
from iidob_ros.core.estimation.state_estimate import StateEstimation
from iidob_ros.core.gains import ObserverGains
from iidob_ros.core.samples.command_history import CommandHistory
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import System

DT, DELAY, RATE, JUMP, NOISE, TWIST = 0.002, 2, 100.0, 2.0, (1e-5, 1e-3), 1e-4
X = ca.SX.sym("x", 2)
MASS = System(X, ca.vertcat(X[1], 0), [0, 1], [0, 1])
BOUNDS = DisturbanceBounds.of_groups([ChannelGroup(1, 20.0, RATE, JUMP)])
GAINS = ObserverGains(max_bandwidth=30)
SAMPLING = Sampling(1 / DT, DELAY * DT, noise=NOISE)
BLEND = Blend((0.5, 0.3, 0.2, 0.1, 0.0, 0.0), 50.0, SAMPLING)


@functools.cache
def estimator():
    return Observer(MASS, BOUNDS, SAMPLING, GAINS, StateEstimation(BLEND, ca.SX(TWIST)))


def moved(state, acceleration, dt=DT):
    return state + dt * np.array([state[1] + dt / 2 * acceleration, acceleration])


def observed(disturbances, steps=None):
    """Under random commands: the true state, the commands on their way, and the estimate."""
    random, state, sent = np.random.default_rng(0), np.array([0.3, 1.0]), [0.0] * DELAY
    estimate = estimator().step(0.0, state, [0.0])
    for index, disturbance in enumerate(disturbances):
        sent.append(random.uniform(-5, 5))
        dt = DT if steps is None else steps[index]
        state = moved(state, (command := sent.pop(0)) + disturbance, dt)
        estimate = estimator().step(dt, state + random.uniform(-1, 1, 2) * NOISE, [command])
        yield state, list(sent), estimate


def predicted(estimate, pending):
    state = estimate.state + estimate.state_offset
    for command in pending:
        state = moved(state, command + estimate.filtered[1])
    return state


def test_the_predicted_estimate_obeys_the_model_exactly_whatever_the_disturbance():
    expected = None
    for _, pending, estimate in observed(np.random.default_rng(1).uniform(-30, 30, 200)):
        if expected is not None:
            state, taken = expected
            assert predicted(estimate, pending) == pytest.approx(
                moved(state, pending[-1] + taken), abs=1e-9
            )
        expected = predicted(estimate, pending), estimate.filtered[1]


def errors(disturbances, steps=None):
    """The true state less its prediction, over the bound; and whether the monitor ever fired."""
    rows = [
        (state, predicted(estimate, pending), estimate.state_bound.copy(), estimate.beyond_bounds)
        for state, pending, estimate in observed(disturbances, steps)
    ]
    true, ahead, bound, fired = map(np.array, zip(*rows, strict=True))
    return (true[DELAY:] - ahead[:-DELAY]) / bound[:-DELAY], fired.any()


@pytest.mark.parametrize("row", [0, 1])
def test_the_worst_disturbance_nearly_reaches_the_bound_and_a_worse_one_is_flagged(row):
    """The worst is found from the observer's own response to a pulse, by simulation."""
    quiet, pulse = np.zeros(700), 1e4 * np.eye(700)[400]
    effect = (errors(pulse)[0] - errors(quiet)[0])[400:, row]
    smooth = RATE * DT * np.cumsum(np.sign(np.cumsum(effect))[::-1] * (np.arange(298) > 200))
    worst = np.concatenate([quiet[:400], smooth + JUMP * np.sign(effect[::-1]), quiet[:DELAY]])
    shares, fired = errors(worst[:-DELAY])
    assert np.abs(shares[:, row]).max() > 0.6 and np.abs(shares).max() < 1 and not fired
    if row == 0:
        assert errors(np.clip(2.5 * worst, -20, 20))[1]


def test_the_bound_counts_all_that_the_last_filters_of_a_long_blend_remember():
    weights = np.zeros(40)
    weights[[0, 36, 37, 38, 39]] = 1, 0.2, 0.6, 0.6, 0.2
    blend = Blend(tuple(weights), 50.0, SAMPLING)
    state, total = blend.column, 0.0
    for _ in range(10_000):
        state, total = blend.matrix @ state, total + abs(blend.outputs[0] @ state)
    assert total <= blend.reach.jump[0] < 3 * total


def test_the_bound_holds_from_the_start_with_uneven_and_lost_samples():
    random = np.random.default_rng(2)
    steps = DT * random.uniform(0.7, 1.3, 600) * np.where(random.random(600) < 0.02, 4, 1)
    rows = observed(np.full(600, 20.0), steps)
    assert max(estimate.rate_ratio for *_, estimate in rows) < 1


@pytest.mark.parametrize("hertz", [10, 25, 70])
def test_ringing_is_noticed_while_small_but_no_disturbance_within_the_bounds_rings(hertz):
    time = DT * np.arange(500)
    wave = np.sin(2 * np.pi * hertz * time + 0.1)
    triangle = RATE * DT * np.cumsum(np.sign(np.cos(2 * np.pi * hertz * time + 0.1)))
    knock = 60 * wave * np.exp(-hertz * time)
    dying = 3000 * wave * np.exp(-0.25 * hertz * time)  # far beyond the bounds, for many cycles
    for calm in (JUMP * np.sign(wave) + triangle, knock, dying):
        assert not any(estimate.ringing for *_, estimate in observed(calm))
    size = 2.0 * hertz  # a swing of 0.3 rad/s, or at most 0.005 rad
    flags = [estimate.ringing for *_, estimate in observed(size * wave * (time < 0.8))]
    assert 4 < time[flags.index(True)] * hertz < 6 and not flags[-1]


def test_noise_that_swings_within_its_bounds_is_no_ringing():
    bounds = DisturbanceBounds.of_groups([ChannelGroup(1, 1.0, 0.01)])
    observer = Observer(MASS, bounds, Sampling(1 / DT, noise=(0, 0.01)), GAINS)
    swings = np.sign(np.sin(2 * np.pi * 20 * DT * np.arange(400) + 0.1))
    for size, rings in ((0.01, False), (0.1, True)):
        observer.step(0.0, [0, 0], [0])
        assert any(observer.step(DT, [0, size * x], [0]).ringing for x in swings) == rings


def test_the_delay_line_decides_as_the_history_of_stamped_commands_does():
    sampling = Sampling(1 / DT, 3 * DT, jitter=1.5 * DT)
    own, told = (Observer(MASS, BOUNDS, sampling, GAINS) for _ in range(2))
    random, history, stamp = np.random.default_rng(3), CommandHistory(sampling), 0
    for observer in (own, told):
        observer.step(0.0, [0, 0], [0])
    for _ in range(400):
        step = round(1e9 * DT * random.choice([1, 1, 1, 0.6, 1.4, 3]))
        command, state, applied = (random.normal(size=size) for size in (1, 2, 1))
        if random.random() < 0.03:
            own.note_sent(None)
            history.clear()
        else:
            own.note_sent(command)
            history.add(stamp, command.tolist())
            command[:] = np.nan  # the caller's array is the caller's
        given = history.applied_between(stamp, stamp := stamp + step)
        expected = told.step(step * 1e-9, state, applied, given, history.alternatives())
        assert own.step(step * 1e-9, state, applied).data == pytest.approx(expected.data)


def test_the_prediction_bounds_what_commands_that_are_off_time_do():
    pending, late = [3.0, -2.0, 4.0], 1e-5
    found = predict(MASS, ca.SX([0, 0]), ca.SX([0, 0]), list(map(ca.SX, pending)), DT)
    state, jumps = map(ca.evalf, found)
    # Each change of command, and the end, comes early or late, whichever adds speed.
    true = np.zeros(2)
    for command, longer in zip(pending, (late, -2 * late, 2 * late), strict=True):
        true = moved(true, command, DT + longer)
    assert true[1] - float(state[1]) == pytest.approx(late * float(jumps[1]))
