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


def two_joints(inverse_inertia):
    x = ca.SX.sym("x", 4)
    matrix = np.vstack([np.zeros((2, 2)), inverse_inertia])
    return x, iidob.System(x, ca.vertcat(x[2:], 0, 0), matrix, [0, 0, 0.01, 0.01])


@pytest.mark.parametrize("way", [1, -1])
def test_under_a_rate_limit_a_joint_brakes_at_once_and_does_not_swing_back(way):
    """Two barriers that exclude each other keep the filter braking."""
    x, system = two_joints(np.diag([1.0, 5.0]))
    barriers = [iidob.Barrier("left", x[0] - 1), iidob.Barrier("right", -1 - x[0])]
    safety = safety_filter(system, barriers, limits=iidob.InputLimits(30, 20), solver="daqp")
    states, commands, statuses = drive(safety, [0, 0, 0, 2 * way], lambda t: [0, 0], 1.5)
    assert set(statuses) == {Status.INFEASIBLE}
    assert way * commands[25, 1] == pytest.approx(-20 * 24.5 / 250, rel=0.3)
    assert (way * states[:, 3]).min() > -0.05 and abs(states[-1, 3]) < 0.01


@pytest.mark.parametrize("way", [1, -1])
def test_the_way_back_from_far_outside_is_at_the_return_speed_of_light_joints_too(way):
    x, system = two_joints([[1, 0.3], [0.3, 8]])
    barriers = [
        iidob.Barrier("far", way * x[1] - 9),
        iidob.Barrier("left", x[0] - 1),
        iidob.Barrier("right", -1 - x[0]),
    ]
    safety = safety_filter(system, barriers)
    states, _, statuses = drive(safety, [0] * 4, lambda t: [0, 0], 1)
    assert set(statuses) == {Status.INFEASIBLE}
    assert np.abs(states[:, 2:]).max() < 1.02 * safety.gains.return_speed
    assert way * states[-1, 3] > 0.9 * safety.gains.return_speed


def test_the_way_back_never_breaks_a_row_that_braking_meets_or_worsens_an_intact_one():
    x, system = two_joints([[1, 0.3], [0.3, 2]])
    random = np.random.default_rng(0)
    normals, offsets = random.normal(size=(6, 2)), random.uniform(-0.3, 0.5, 6)
    walls = [iidob.Barrier(f"wall{i}", ca.dot(normals[i], x[:2]) + offsets[i]) for i in range(6)]
    safety, moved = safety_filter(system, walls, limits=iidob.InputLimits(60), solver="daqp"), 0
    for state in random.normal(size=(600, 4)):
        if safety.step(first_estimate(safety, state), [0, 0]).status is not Status.INFEASIBLE:
            continue
        braking = np.linalg.solve([[1, 0.3], [0.3, 2]], -10 * state[2:])
        if np.abs(braking).max() > 60:
            continue
        gaps, margins = normals @ state[:2] + offsets, safety.decision.standoff

        def spare(command, gaps=gaps, margins=margins, state=state):
            rates = [[1, 0.3], [0.3, 2]] @ command + 20 * state[2:]
            return normals @ rates + 100 * (gaps - margins)

        before, after = spare(braking), spare(safety.decision.command)
        assert (after >= np.minimum(before, 0) - 0.05)[gaps > 0].all()
        moved += np.abs(safety.decision.command - braking).max() > 1
    assert moved > 20
