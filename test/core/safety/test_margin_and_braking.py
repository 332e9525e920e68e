"""What the margin costs and covers, each barrier's rates, and families of mixed degree."""

import casadi as ca
import numpy as np
import pytest
from support.robots import TWO_LINK
from support.small_systems import BOUNDS, RATE, chain, drive, first_estimate, safety_filter, wall

import iidob_ros as iidob
from iidob_ros import Status
from iidob_ros.core.limits import share_out
from iidob_ros.settings.values import Settings

ARM = {
    "rate": 500,
    "model.urdf": str(TWO_LINK),
    "disturbance.joint_torque": [2, 1],
    "observer.max_bandwidth": 100,
    "safety.solver": "daqp",
}


def test_slow_motors_do_not_widen_the_standoff():
    def rests_at(**options):
        safety = safety_filter(chain(2), sampling=iidob.Sampling(RATE, noise=[0, 0]), **options)
        states, _, statuses = drive(safety, [0.9, 0], lambda t: [1.0], 3, push=lambda t: 0)
        assert Status.INFEASIBLE not in statuses
        return 1 - states[-1, 0], safety.evaluate_at([0, 0]).standoff.item()

    free, predicted = rests_at()
    slow, _ = rests_at(limits=iidob.InputLimits(effort=10, rate=20), braking_rate=0.5)
    assert free == pytest.approx(predicted, rel=0.01)
    assert slow == pytest.approx(free, rel=0.01)


def test_the_margin_covers_a_sluggish_disturbance_filter():
    system = chain(2)
    observer = iidob.Observer(system, BOUNDS, iidob.Sampling(RATE), iidob.ObserverGains())
    smoother = iidob.DisturbanceFilter(observer, iidob.FilterGains(t1=1e-3, t2=0.003))
    safety = iidob.SafetyFilter(smoother, [wall(system)], iidob.BarrierGains((10.0,)))
    estimate = first_estimate(safety, [0.99, 0])
    estimate.error_bound[:], estimate.disturbance[1] = 0.01, 2.0
    estimate.filtered[1] = 2.0
    caught_up = safety.step(estimate, [50.0]).command.item()
    estimate.filtered[1] = 0.5
    assert safety.step(estimate, [50.0]).command.item() == pytest.approx(caught_up, abs=0.05)


def test_a_leap_of_the_command_is_judged_by_its_own_margin():
    """The margin is first taken at the last command, where it has nothing for the hold."""
    safety = safety_filter(chain(2), gains=iidob.BarrierGains((100.0,)))
    state, dt = np.array([0.0, 0.0]), 1 / RATE
    for _ in range(100):
        estimate = safety.source.step(safety.observer.step(dt, state, [0.0]))
    u = safety.step(estimate, [1e6]).command.item()
    hold = dt / 2 * 100 * u  # T/2 (-b''), with b = -v + lambda (1 - x)
    assert u + hold == pytest.approx(100**2, rel=0.02)


def test_a_light_joint_gets_rates_of_its_own():
    stages = iidob.Stages(Settings(ARM | {"limits.effort_rate": 1000}))
    jerk, arm = stages.model.limits.jerk(stages.model.system), stages.model.arm
    poses = stages.model.system.test_states(64)[:, :2]
    loads = [np.abs(ca.DM(arm.body.mass_matrix(q)).full()) @ jerk for q in poses]
    assert np.max(loads) == pytest.approx(500, rel=0.01)
    assert jerk[1] > 1.15 * jerk[0]
    rates = dict(zip(stages.safety_filter.names, stages.safety_filter.braking_rate, strict=True))
    assert rates["joint2_upper"] > 1.15 * rates["joint1_upper"]


@pytest.mark.parametrize("seed", range(5))
def test_sharing_out_fills_the_capacity_and_costs_nobody_much(seed):
    load = np.random.default_rng(seed).uniform(0, 1, (20, 4)) * [1, 1, 0.1, 0.01]
    amounts = share_out(load)
    assert 0.99 < (load @ amounts).max() <= 1
    assert amounts.min() >= 0.8 / load.sum(axis=1).max()
    assert amounts[3] > 3 * amounts[0]


def test_the_contact_cost_pushes_on_the_stopped_joint_alone():
    stages = iidob.Stages(Settings(ARM | {"safety.cost": "contact"}))
    state, safety = [2.49, 0.3, 0.0, 0.0], stages.safety_filter
    holding = stages.model.system.holding_input(state)
    nominal = holding + np.array([30.0, 0.0])
    change = safety.step(first_estimate(safety, state, holding), nominal).command - nominal
    assert change[0] < -20
    assert change[1] == pytest.approx(0, abs=1e-8)


def test_the_contact_cost_needs_an_inertia():
    x = ca.SX.sym("x")
    with pytest.raises(iidob.IidobError, match="inverse inertia"):
        safety_filter(iidob.System(x, 0, [[1, 1]], 1), contact=True)


def cart_with(values):
    system, p = chain(2), ca.SX.sym("p", 3)
    value = p[2] - ca.dot(p[:2], system.state)
    family = iidob.Barrier(["first", "second"], value, parameters=p, values=values)
    return safety_filter(system, [family], limits=iidob.InputLimits(10), braking_rate=6)


@pytest.mark.parametrize("swapped", [False, True])
def test_each_member_is_kept_at_its_own_relative_degree(swapped):
    wall_at_1, speed_of_1 = [1, 0, 1], [0, 1, 1]
    safety = cart_with([wall_at_1, speed_of_1])
    if swapped:
        safety.set_values("first", speed_of_1)
        safety.set_values("second", wall_at_1)
    states, *_ = drive(safety, [0, 0], lambda t: [10.0], 2)
    assert 0.95 < states.max(axis=0).min() <= states.max() < 1


def test_under_the_papers_margin_a_far_wall_that_is_set_nearer_does_not_throw_the_cart():
    system, place = chain(2), ca.SX.sym("place")
    wall = iidob.Barrier("wall", place - system.state[0], parameters=place, values=[100])
    safety = safety_filter(system, [wall], margin="paper", observer=iidob.ObserverGains(eta=100))
    for index in range(10):
        if index == 5:
            safety.set_values("wall", [50])
        estimate = safety.source.step(safety.observer.step(1 / RATE, [0, 0], [0]))
        assert safety.step(estimate, [0.0]).command == 0


@pytest.mark.parametrize(("values", "new"), [([1, 0, 1], [0, 1, 1]), ([0, 1, 1], [1, 0, 1])])
def test_values_that_need_another_relative_degree_are_refused(values, new):
    with pytest.raises(iidob.SampleError, match="relative degree"):
        cart_with([values, values]).set_values("first", new)


@pytest.mark.parametrize(("position", "nominal"), [(0.5, np.nan), (-2.0, 1.0)])
def test_a_refused_step_leaves_the_last_decision(position, nominal):
    system = chain(2)
    root = iidob.Barrier("root", 2 - ca.sqrt(system.state[0] + 1))
    safety = safety_filter(system, [root], limits=iidob.InputLimits(10), start=[0, 0])
    decision = safety.step(first_estimate(safety, [2.99, 0]), [3.0])

    def shown():
        arrays = decision.command, decision.nominal, decision.barriers, decision.standoff
        return [x.tolist() for x in arrays], decision.status, decision.active

    before = shown()
    with pytest.raises(iidob.SampleError):
        safety.step(first_estimate(safety, [position, 0]), [nominal])
    assert shown() == before
    assert before[2] == ["root"]
