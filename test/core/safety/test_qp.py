"""The solvers and the closed form, against trying every active set."""

from itertools import combinations

import casadi as ca
import numpy as np
import pytest
from support.small_systems import first_estimate, safety_filter

import iidob_ros as iidob
from iidob_ros.core.safety import qp


def by_enumeration(rows, slack):
    """The shortest y with rows y + slack >= 0 is the projection on some set of its rows."""
    size = rows.shape[1]
    sets = [list(s) for k in range(1, size + 1) for s in combinations(range(len(rows)), k)]
    points = [np.zeros(size), *(np.linalg.lstsq(rows[s], -slack[s], rcond=None)[0] for s in sets)]
    feasible = [y for y in points if (rows @ y + slack).min() > -1e-9 * (1 + np.linalg.norm(y))]
    return min(feasible, key=np.linalg.norm, default=None)


def problems(count):
    random = np.random.default_rng(3)
    for _ in range(count):
        rows = random.normal(size=(6, 3))
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        yield rows, random.normal(0.2, 1, 6) * 10 ** random.uniform(-2, 3)


@pytest.mark.parametrize("name", ["osqp", "daqp"])
def test_a_solver_gives_the_answer_or_says_that_there_is_none(name):
    solve, infeasible = qp.make_solver(name, 3, 2, 8), 0
    for rows, slack in problems(150):
        expected, y = by_enumeration(rows, slack), solve(rows, slack)
        if expected is None:
            infeasible += 1
            assert y is qp.NoAnswer.INFEASIBLE
        else:
            np.testing.assert_allclose(y, expected, atol=1e-6 * (1 + np.linalg.norm(expected)))
    assert 10 < infeasible < 100


def test_osqp_is_set_up_before_the_loop_and_answers_by_itself(monkeypatch):
    solve = qp.make_solver("osqp", 2, 3, 20)
    monkeypatch.delattr("osqp.OSQP")
    monkeypatch.delattr("daqp.solve")
    for count in range(3, 21):
        slack = -np.arange(1.0, count + 1)
        assert solve(np.tile([1.0, 0], (count, 1)), slack) == pytest.approx([count, 0], abs=1e-6)


def test_osqp_is_not_given_bounds_that_cross():
    solve = qp.make_solver("osqp", 1, 1, 1)
    assert solve(np.ones((1, 1)), np.array([-1.0])) == pytest.approx(1)
    assert solve(np.ones((1, 1)), np.array([-1e40])) == pytest.approx(1e40)


@pytest.mark.parametrize("solver", ["osqp", "daqp"])
@pytest.mark.parametrize("weighted", [True, False])
def test_the_filters_command_solves_the_qp_as_written_by_hand(solver, weighted):
    """The robust CBF of x' = g u + p w with half-spaces a x <= 1, whose rows need no CasADi."""
    random = np.random.default_rng(0)
    g, p = np.eye(3) + 0.4 * random.normal(size=(3, 3)), 0.2 * random.normal(size=3)
    normals = np.vstack([np.eye(3), random.normal(size=(2, 3)) / 2])
    x = ca.SX.sym("x", 3)
    barriers = [iidob.Barrier(f"h{i}", 1 - ca.dot(a, x)) for i, a in enumerate(map(ca.DM, normals))]
    options = {"method": "robust", "solver": solver, "weighted": weighted}
    system = iidob.System(x, np.zeros(3), g, p)
    safety = safety_filter(system, barriers, limits=iidob.InputLimits(8), **options)
    weight, active_counts = g if weighted else np.eye(3), set()
    for _ in range(40):
        state, nominal = random.uniform(0, 0.8, 3), random.normal(2, 4, 3)
        rows = np.vstack([-normals @ g, np.eye(3), -np.eye(3)])
        room = np.append(10 * (1 - normals @ state) - 2 * np.abs(normals @ p), [8] * 6)
        y = by_enumeration(rows @ np.linalg.inv(weight), rows @ nominal + room)
        decision = safety.step(first_estimate(safety, state), nominal)
        np.testing.assert_allclose(
            decision.command, nominal + np.linalg.solve(weight, y), atol=1e-6
        )
        assert decision.status is (iidob.Status.FILTERED if y.any() else iidob.Status.NOMINAL)
        tight = np.flatnonzero(np.abs(rows @ decision.command + room)[:5] < 1e-6)
        assert decision.active == [f"h{i}" for i in tight]
        active_counts.add(len(tight))
    assert active_counts >= {0, 1, 2}


def wedge():
    x = ca.SX.sym("x", 2)
    sides = [iidob.Barrier("a", 1 - x[0] - 2 * x[1]), iidob.Barrier("b", 1 - x[0] + 2 * x[1])]
    system = iidob.System(x, [0, 0], np.eye(2), [1, 0])
    return safety_filter(
        system, sides, method="robust", solver="daqp", limits=iidob.InputLimits(50)
    )


@pytest.mark.parametrize("answer", [np.full(2, -2e9), np.full(2, np.nan), np.zeros(2)])
def test_a_wrong_answer_is_caught_and_flagged_and_the_command_stops(monkeypatch, answer):
    monkeypatch.setattr("daqp.solve", lambda *_, **__: (answer, 0.0, 1, {}))
    decision = (safety := wedge()).step(first_estimate(safety, [0, 0]), [100, 1])
    assert decision.status is iidob.Status.SOLVER_FAILED
    np.testing.assert_allclose(decision.command, 0, atol=1e-9)


def test_at_the_cap_on_iterations_the_command_stops(monkeypatch):
    decision = (safety := wedge()).step(first_estimate(safety, [0, 0]), [100, 1])
    assert (decision.status, *decision.command) == pytest.approx((iidob.Status.FILTERED, 8, 0))
    monkeypatch.setattr(qp, "ITERATIONS_A_VARIABLE", 0.5)
    decision = (safety := wedge()).step(first_estimate(safety, [0, 0]), [100, 1])
    assert decision.status is iidob.Status.SOLVER_FAILED
    np.testing.assert_allclose(decision.command, 0, atol=1e-9)
