"""The filter in closed loop around plants that SciPy integrates, looked at between samples."""

import casadi as ca
import numpy as np
import pytest
from support.small_systems import RATE, chain, drive, first_estimate, safety_filter

import iidob_ros as iidob
from iidob_ros import Status

HIGH_GAIN = iidob.ObserverGains(eta=1000)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("margin", ["tracked", "paper"])
def test_a_chain_driven_at_the_wall_stops_at_its_margin(order, margin):
    safety = safety_filter(chain(order), margin=margin, observer=HIGH_GAIN)
    states, *_ = drive(safety, np.zeros(order), lambda t: [200.0], 1.5)
    [standoff] = safety.evaluate_at(np.zeros(order)).standoff
    assert states[:, 0].max() < 1
    assert states[-1, 0] == pytest.approx(1 - standoff, abs=0.005)


def test_without_the_estimate_the_same_filter_crosses():
    states, *_ = drive(safety_filter(chain(2), use_estimate=False), [0.9, 0], lambda t: [50.0], 1)
    assert states[:, 0].max() > 1.005


def test_a_p_that_vanishes_on_the_way():
    states, *_ = drive(safety_filter(chain(1, lambda x: x[0])), [-1], lambda t: [3.0], 1.5)
    assert np.abs(states).min() < 0.01
    assert 0.98 < states.max() < 1


def test_braking_keeps_a_limited_input_feasible_where_a_linear_gain_does_not():
    limits = iidob.InputLimits(effort=10)
    runs = {
        rate: drive(
            safety_filter(chain(2), limits=limits, braking_rate=rate), [-4, 0], lambda t: [10], 2
        )
        for rate in (7, np.inf)
    }
    assert all(np.abs(commands).max() <= 10 for _, commands, _ in runs.values())
    states, _, statuses = runs[7]
    assert 0.98 < states[:, 0].max() < 1
    assert Status.INFEASIBLE not in statuses
    states, commands, statuses = runs[np.inf]
    assert states[:, 0].max() > 1.5
    infeasible = [status is Status.INFEASIBLE for status in statuses]
    assert any(infeasible)
    np.testing.assert_allclose(commands[1:][infeasible], -10, atol=1e-4)  # all that it has


def test_the_rate_limit_holds_and_is_planned_for():
    limits = iidob.InputLimits(effort=10, rate=60)
    safety = safety_filter(chain(2), limits=limits, braking_rate=3)
    states, commands, statuses = drive(safety, [0, 0], lambda t: [10], 2)
    assert np.abs(np.diff(commands, axis=0)).max() == pytest.approx(60 / RATE)
    assert 0.98 < states[:, 0].max() < 1
    assert Status.INFEASIBLE not in statuses


def test_a_start_outside_is_flagged_and_comes_back_at_the_return_speed():
    safety = safety_filter(chain(2), gains=iidob.BarrierGains((10.0,), return_speed=0.4))
    assert safety.step(first_estimate(safety, [1.3, 0]), [5.0]).outside
    safety = safety_filter(chain(2), gains=iidob.BarrierGains((10.0,), return_speed=0.4))
    states, commands, _ = drive(safety, [1.3, 0], lambda t: [5.0], 2)
    assert 0.99 < states[-1, 0] < 1
    assert states[:, 0].max() <= 1.3
    assert 0.35 < -states[:, 1].min() < 0.45
    assert np.abs(commands).max() < 7


def test_a_moving_barrier_and_new_values_for_it():
    system, place = chain(2), ca.SX.sym("place")
    closing = place - 0.5 * system.time - system.state[0]
    family = iidob.Barrier(["near", "far"], closing, parameters=place, values=[[3], [4]])
    safety = safety_filter(system, [family])
    safety.set_values("far", [1])
    with pytest.raises(iidob.SampleError, match="not finite"):
        safety.set_values("far", [np.nan])
    states, *_ = drive(safety, [0, 0], lambda t: [20.0], 1.5)
    gap = 1 - 0.5 * np.linspace(0, 1.5, len(states)) - states[:, 0]
    assert 0 < gap.min() < 0.01


@pytest.mark.parametrize("size", [1e6, 1e12, 1e30, 1e300])
def test_an_absurd_nominal_command_gives_the_same_safe_one(size):
    safety = safety_filter(chain(2))
    expected = safety.step(first_estimate(safety, [0.9, 0.5]), [100.0]).command.copy()
    decision = safety.step(first_estimate(safety, [0.9, 0.5]), [size])
    assert decision.command == pytest.approx(expected, abs=1e-3)


def test_a_safe_nominal_command_passes_untouched():
    safety = safety_filter(chain(2), limits=iidob.InputLimits(10))
    decision = safety.step(first_estimate(safety, [0, 0]), [0.1 + 0.2])
    assert (decision.status, decision.intervention, decision.active) == (Status.NOMINAL, 0, [])


@pytest.mark.parametrize(
    ("nominal", "cause"),
    [
        ([np.nan], "not finite"),
        ([np.inf], "not finite"),
        ([1, 2], "must be 1 numbers"),
        (1, "must be"),
    ],
)
def test_a_bad_command_is_refused_and_changes_nothing(nominal, cause):
    safety = safety_filter(chain(2), limits=iidob.InputLimits(10, rate=RATE))
    assert safety.step(first_estimate(safety, [0, 0]), [5.0]).command == pytest.approx(1)
    with pytest.raises(iidob.SampleError, match=cause):
        safety.step(safety.observer.step(1 / RATE, [0, 0], [1]), nominal)
    estimate = safety.observer.step(1 / RATE, [0, 0], [1])
    assert safety.step(estimate, [5.0]).command == pytest.approx(2)


def test_resynchronising_limits_the_rate_from_the_applied_input():
    safety = safety_filter(chain(2), limits=iidob.InputLimits(10, rate=RATE))
    safety.step(first_estimate(safety, [0, 0]), [5.0])
    safety.resynchronise()
    assert safety.step(
        safety.observer.step(1 / RATE, [0, 0], [-3]), [5.0]
    ).command == pytest.approx(-2)


def test_redundant_inputs_share_the_change():
    x = ca.SX.sym("x")
    safety = safety_filter(iidob.System(x, 0, [[1, 1]], 1), method="robust")
    assert safety.step(first_estimate(safety, [0]), [20, 10]).command == pytest.approx([9, -1])


def test_the_cost_keeps_one_joints_stop_from_kicking_the_other():
    kicks = {}
    for cost in ("motion", "input"):
        stages = iidob.Stages(iidob.load_settings("manipulator", [f"safety.cost={cost}"]))
        state, safety = [1.49, 0.3, 1.0, 0.0], stages.safety_filter
        nominal = stages.model.system.holding_input(state)
        change = safety.step(first_estimate(safety, state, nominal), nominal).command - nominal
        kicks[cost] = stages.model.system.terms(state)[1].full()[2:] @ change
    assert kicks["motion"][0] < -10
    assert kicks["motion"][1] == pytest.approx(0, abs=1e-9)
    assert abs(kicks["input"][1]) > 10
