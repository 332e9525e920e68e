"""The sampled closed loop under the paper's margin, against the oracle's."""

import dataclasses

import casadi as ca
import numpy as np
import pytest
from support import oracle_cases as cases

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.continuous import NominalLaw, safety_rows, tracking_law
from iidob_ros.core.estimation.disturbance_filter import DisturbanceFilter
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.gains import BarrierGains
from iidob_ros.core.safety.safety_filter import SafetyFilter
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.settings.files import load_settings
from iidob_ros.simulation.loop import Loop

pytestmark = pytest.mark.slow

RATES = (500, 2000, 8000)
AS_IN_THE_PAPER = ["safety.margin=paper", "safety.cost=input", "controller.surface_time=0"]


def reaching(system, command):
    """v_nom that takes u to ``command`` within a microsecond, as a sample does at once."""
    return NominalLaw(1e6 * (command - system.input))


def gaps(runs, exact):
    return [np.abs(run - exact.state).max() for run in runs]


@pytest.mark.parametrize("config", ["planar", "manipulator"])
def test_the_examples_converge_at_first_order(config):
    times, runs = np.linspace(0, 1, 501), []
    for rate in RATES:
        loop = Loop(load_settings(config, [*AS_IN_THE_PAPER, f"rate={rate}"]))
        steps = [(step.state.copy(), step.applied.copy()) for step in loop.run(times[-1])]
        runs.append(np.array([state for state, _ in steps[:: rate // 500]]))

    stages, system = loop.stages, loop.model.system
    t, x = system.time, system.state
    case = cases.Case(
        system,
        ca.repmat(cases.papers_disturbance(t), system.disturbance_size),
        stages.bounds,
        loop.model.start,
        stages.observer.gains,
        stages.disturbance_filter.gains,
    )
    lowpass = case.lowpass()
    if config == "planar":
        circle = ca.vertcat(2 * ca.sin(t), 2 * ca.cos(t))
        law = tracking_law(lowpass.observer, stages.controller.gains, circle)
    else:  # computed torque with both poles at 50
        wanted = -2 * ca.sin(t) - 100 * (x[2:] - 2 * ca.cos(t)) - 2500 * (x[:2] - 2 * ca.sin(t))
        unforced = (system.drift + lowpass.observer.estimate)[2:]
        law = reaching(system, ca.solve(system.input_matrix[2:, :], wanted - unforced))
    rows = safety_rows(lowpass, loop.model.barriers, stages.safety_filter.gains, case.bounds)
    exact = case.run(lowpass, law, rows, times=times, initial_input=steps[0][1])

    coarse, middle, fine = gaps(runs, exact)
    assert fine < middle / 3.5 < coarse / 3.5**2
    assert 0 < exact.barriers.min() < 0.1
    # At rest on a barrier the gap is far below the margin, so the margins are the same.
    assert np.abs(runs[-1] - exact.state)[-1, :2].max() < 1e-4


def sampled_run(case, barrier, gains, command, rate, duration):
    """The states at 500 Hz and the first input, with a Runge-Kutta plant of the test's own."""
    system, dt = case.system, 1 / rate
    observer = Observer(system, case.bounds, Sampling(rate), case.observer_gains)
    lowpass = DisturbanceFilter(observer, case.filter_gains)
    safety = SafetyFilter(lowpass, [barrier], gains, margin="paper", weighted=False)
    t, x, u = system.time, system.state, system.input
    slope = system.dynamics + system.disturbance_matrix @ case.disturbance
    at = ca.Function("slope", [t, x, u], [slope])
    second = at(t + dt / 2, x + dt / 2 * slope, u)
    third = at(t + dt, x + dt * (2 * second - slope), u)
    after = x + dt / 6 * (slope + 4 * second + third)
    plant = ca.Function("plant", [t, x, u], [after])
    nominal = ca.Function("nominal", [x], [command])
    states, inputs = [np.array(case.start, dtype=float)], [np.zeros(1)]
    for index in range(round(duration * rate)):
        estimate = lowpass.step(observer.step(dt, states[-1], inputs[-1]))
        inputs.append(safety.step(estimate, nominal(states[-1]).full().ravel()).command.copy())
        states.append(plant(index * dt, states[-1], inputs[-1]).full().ravel())
    return np.array(states[:: rate // 500]), inputs[1]


def test_at_a_low_gain_the_limit_is_the_row_with_the_true_disturbance():
    """H_k - H_(k-1) moves x along f + g u + d, where psi_0 has f + g u + d_hat.

    The barrier has relative degree 3.
    """
    case, gains = cases.third_order(), BarrierGains((4, 5, 6, 20))
    system, x = case.system, case.system.state
    case.disturbance = 2 * ca.sin(30 * system.time)
    case.bounds = dataclasses.replace(case.bounds, rate=60)
    barrier, command = Barrier("wall", 1 - x[0]), 80 * (1.5 - x[0]) - 20 * x[1] - 4 * x[2]
    runs, first = zip(
        *(sampled_run(case, barrier, gains, command, rate, 1) for rate in RATES), strict=True
    )

    lowpass = case.lowpass()
    (row,) = safety_rows(lowpass, [barrier], gains, case.bounds)
    miss = system.disturbance_matrix @ case.disturbance - lowpass.observer.estimate
    true_row = dataclasses.replace(row, psi0=row.psi0 + ca.jtimes(row.chain[-1], x, miss))
    options = {"times": np.linspace(0, 1, 501), "initial_input": first[-1]}
    law = reaching(system, command)
    corrected, papers = (case.run(lowpass, law, [each], **options) for each in (true_row, row))
    coarse, middle, fine = gaps(runs, corrected)
    assert fine < middle / 3.5 < coarse / 3.5**2
    limit = [(4 * runs[2] - runs[1]) / 3]  # Richardson's extrapolation to dt = 0
    assert gaps(limit, corrected)[0] < gaps(limit, papers)[0] / 10
