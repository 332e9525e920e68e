"""Theorem 1 and Lemma 1 in continuous time."""

import dataclasses
import math

import casadi as ca
import numpy as np
import pytest
from support import oracle_cases as cases

from iidob_ros.core.errors import ConditionError, ModelError
from iidob_ros.core.gains import ObserverGains

TIMES = np.linspace(0, 3, 601)


def function_of(observer, *outputs):
    """(x, u, e) -> outputs."""
    inputs = [observer.system.state, observer.system.input, observer.state_error]
    return ca.Function("f", inputs, list(outputs))


def test_psi_of_example_1_is_the_formula_worked_by_hand():
    observer = cases.planar().lowpass().observer
    x, u, e = np.array([0.3, -1.2]), np.array([2.0, 0.7]), np.array([0.1, 0.4])

    def psi(x1, x2):  # p = x, so dp/dx is the identity
        flow = (x2 + u[0]) ** 2 + (x1 * x2 + (1 + math.sin(x1) ** 2) * u[1]) ** 2
        return 500 * (2 * (x1**2 + x2**2) + flow) + 100

    value, gain = function_of(observer, observer.psi, observer.gain)(x, u, e)
    assert float(value) == pytest.approx(psi(*x))
    assert gain.full().ravel() == pytest.approx([psi(x[0], x[1] + e[1]), psi(x[0] + e[0], x[1])])


def test_the_slope_of_beta_is_the_diagonal_gain():
    observer = cases.coupled().lowpass().observer
    beta, _ = observer.literal(ca.SX.zeros(1))
    x, x_hat, u = np.array([0.9, -1.4, 2.0]), np.array([0.5, -1.0, 2.3]), 0.7
    at = function_of(observer, beta, observer.gain)
    steps = 1e-5 * np.eye(3)
    slope = [
        (at(x + s, u, x_hat - x - s)[0] - at(x - s, u, x_hat - x + s)[0]).full() for s in steps
    ]
    expected = np.diag(at(x, u, x_hat - x)[1].full().ravel())
    np.testing.assert_allclose(np.hstack(slope) / 2e-5, expected, atol=1e-6)


@pytest.mark.parametrize(
    "case", [cases.coupled(), cases.planar(ObserverGains(eta=1))], ids=["coupled", "planar"]
)
def test_the_literal_observer_equals_the_reduced_one(case):
    times = np.linspace(0, 0.4, 81)
    literal = case.open_loop(times, literal=True, tolerance=1e-11)
    reduced = case.open_loop(times, tolerance=1e-11)
    assert np.abs(reduced.estimate).max() > 3
    for name in ("estimate", "state_estimate", "scaling", "filtered"):
        expected = getattr(reduced, name)
        np.testing.assert_allclose(getattr(literal, name), expected, atol=1e-6)


@pytest.mark.parametrize("pattern", [(1, 1, 1), (1, 0, 1), (0, 1, 0), (0, 0, 0)])
def test_delta_satisfies_the_identity_for_psi(pattern):
    observer = cases.coupled().lowpass().observer
    at = function_of(observer, observer.psi, observer.delta)
    random = np.random.default_rng(1)
    for _ in range(10):
        x, u, e = random.normal(size=3), random.normal(), random.normal(size=3) * pattern
        psi, delta = (value.full() for value in at(x, u, e))
        assert not delta.diagonal().any()
        for i in range(3):
            mixed = np.where(np.arange(3) == i, x, x + e)
            assert float(at(mixed, u, 0)[0]) - psi.item() == pytest.approx(-delta[i] @ e, abs=1e-10)


def test_the_scaling_rises_and_comes_back():
    scaling = cases.coupled().open_loop(TIMES).scaling
    assert scaling.max() > 1.1
    assert scaling.min() >= 1
    assert scaling[-1] < 1.01


@pytest.mark.parametrize("make", [cases.coupled, cases.vanishing, cases.tight, cases.pendulum])
def test_the_bounds_hold_along_trajectories(make):
    case = make()
    usage = cases.bound_usage(case, case.open_loop(TIMES))
    assert max(usage.values()) <= 1, usage


def test_the_bounds_on_z_and_r_are_nearly_reached():
    case = cases.tight()
    run = case.open_loop(TIMES)
    usage = cases.bound_usage(case, run)
    assert usage["z"] > 0.95
    assert usage["r"] > 0.95
    ultimate = case.error_bounds(0).ultimate
    assert 0.9 * ultimate < cases.norm(run.estimate - run.disturbance).max() < ultimate


def test_the_bounds_are_the_formulas_worked_by_hand():
    bounds = cases.planar().error_bounds(2.002)  # |z(0)| = 2, kappa = 88, chi = 10, zeta = 100
    omega = (26**2 + 9.4**2 + 9.4**4) / 2000
    assert bounds.scaled_error(0.01) ** 2 == pytest.approx(4 * math.exp(-1.76) + omega / 88)
    assert bounds.scaling(0.1) ** 2 == pytest.approx((4 + 1.001**2) / math.e + 1 + omega / 5)
    assert bounds.filter_error(0.01) ** 2 == pytest.approx((4 - omega / 50) / math.e + omega / 50)
    assert bounds.ultimate**2 == pytest.approx(omega * (10 + 2 * omega) / 880)


def test_the_estimate_follows_d_through_a_zero_of_p():
    run = cases.vanishing().open_loop(TIMES)
    settled = run.time > 0.2
    assert np.count_nonzero(np.diff(np.sign(run.state[settled, 0]))) >= 3
    assert np.abs(run.disturbance).max() > 2
    assert np.abs(run.estimate - run.disturbance)[settled].max() < 0.06


def test_a_cap_at_gamma_gives_a_first_order_lag():
    case = cases.tight()
    case.observer_gains = dataclasses.replace(case.observer_gains, max_bandwidth=20)
    t = TIMES[:101]
    expected = 0.05 * (np.sin(20 * t) - np.cos(20 * t) + np.exp(-20 * t))
    np.testing.assert_allclose(case.open_loop(t).estimate[:, 0], expected, atol=1e-5)
    with pytest.raises(ConditionError, match="voids the bounds"):
        case.error_bounds(1)


def test_bad_input_is_refused_with_its_cause():
    with pytest.raises(ConditionError, match=r"gamma > n / \(2 c\) \+ theta"):
        cases.planar(ObserverGains(gamma=5)).lowpass()
    with pytest.raises(ConditionError, match="initial_error"):
        cases.planar().error_bounds(math.nan)
    case = cases.coupled()
    with pytest.raises(ModelError, match="rising"):
        case.open_loop([1, 0])
    case.disturbance = case.disturbance[0]
    with pytest.raises(ModelError, match="column of 2"):
        case.open_loop(TIMES)
