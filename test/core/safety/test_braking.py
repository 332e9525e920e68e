"""What the filter does when no command meets its rows."""

import casadi as ca
import numpy as np
import pytest
from support.small_systems import chain, drive, first_estimate, safety_filter

import iidob_ros as iidob
from iidob_ros import Status


def test_a_joint_that_cannot_stop_in_time_does_not_throw_the_other():
    """Its input helps the first joint a little, so least violation would use all of it."""
    x = ca.SX.sym("x", 4)
    inverse_inertia = np.vstack([np.zeros((2, 2)), [[1, 0.2], [0.2, 4]]])
    system = iidob.System(x, ca.vertcat(x[2:], 0, 0), inverse_inertia, [0, 0, 0.1, 0.1])
    safety = safety_filter(system, limits=iidob.InputLimits(3), solver="daqp")
    states, commands, statuses = drive(safety, [0.9, 0, 4, 0], lambda t: [0, 0], 1)
    assert set(statuses) == {Status.INFEASIBLE}
    np.testing.assert_allclose(commands[1:, 0], -3, atol=1e-5)
    assert np.abs(states[:, 3]).max() < 0.55


def test_every_joint_brakes_whatever_the_nominal_command_asks():
    x = ca.SX.sym("x", 4)
    push = np.vstack([np.zeros((2, 2)), np.eye(2)])
    system = iidob.System(x, ca.vertcat(x[2:], 0, 0), push, push[:, 0])
    safety = safety_filter(system, limits=iidob.InputLimits(10))
    decision = safety.step(first_estimate(safety, [0.99, 0, 5, 0.3]), [10, 10])
    assert decision.status is Status.INFEASIBLE
    assert decision.command == pytest.approx([-10, -10 * 0.3], abs=1e-5)


def test_an_intact_barrier_is_not_given_up_for_one_that_is_crossed():
    x = ca.SX.sym("x", 4)
    push = np.vstack([np.zeros((2, 2)), np.eye(2)])
    system = iidob.System(x, ca.vertcat(x[2:], 0, 0), push, push[:, 1])
    barriers = [iidob.Barrier("lost", x[1] + 1e-3 * x[0] - 5), iidob.Barrier("wall", 1 - x[1])]
    states, _, statuses = drive(
        safety_filter(system, barriers, limits=iidob.InputLimits(30)), [0] * 4, lambda t: [0, 0], 3
    )
    assert statuses[-1] is Status.INFEASIBLE
    assert 0.95 < states[:, 1].max() < 1


def test_editing_a_result_in_place_changes_nothing():
    runs = []
    for scribble in (False, True):
        safety = safety_filter(chain(2), limits=iidob.InputLimits(10, 500), braking_rate=5)
        state, applied = np.zeros(2), np.zeros(1)
        for _ in range(300):
            first = safety.observer.step(0.004, state, applied)
            second = safety.source.step(first)
            decision = safety.step(second, [10.0])
            applied = decision.command.copy()
            state = state + 0.004 * np.array([state[1] + 0.002 * applied[0], applied[0]])
            for array in (first.data, second.data, decision.command, decision.nominal) * scribble:
                array[:] = 77.0
        runs.append(state)
    assert 0.9 < runs[0][0] < 1
    np.testing.assert_array_equal(*runs)
