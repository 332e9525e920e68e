"""Theorem 2 in continuous time."""

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import minimize
from support import oracle_cases as cases

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.continuous import NominalLaw, SafetyRow, safety_rows, tracking_law
from iidob_ros.core.continuous.qp import active_rows, project
from iidob_ros.core.errors import ConditionError, ModelError
from iidob_ros.core.gains import BarrierGains, ObserverGains, TrackingGains

GAINS = BarrierGains((3, 4, 5, 6), rho=0.7, rho_tilde=1.3)


def rows_of(case, lowpass, *values, gains=GAINS):
    barriers = [Barrier(f"h{i}", value) for i, value in enumerate(values)]
    return safety_rows(lowpass, barriers, gains, case.bounds)


@pytest.mark.parametrize(
    ("make", "degree"), [(cases.planar, 1), (cases.pendulum, 2), (cases.third_order, 3)]
)
def test_the_row_is_the_rate_of_the_proofs_function_less_a_square(make, degree):
    """With H_1 = h_iota - rho |z|^2 / 2, the proof's steps add up to the identity

        h_iota' + lambda h_iota - rho omega + rho (kappa - lambda / 2) |z|^2
            = psi_0 + psi_1 v + |s z - r dh_iota/dx / (2 s)|^2,   s^2 = rho (kappa - lambda / 2)

    Here every derivative on the left is a central difference along the true motion.
    """
    case = make()
    case.observer_gains = ObserverGains(gamma=20, eta=2, c=1, theta=3)
    lowpass, system = case.lowpass(), case.system
    observer, x, n, m = lowpass.observer, system.state, system.state_size, system.input_size
    (row,) = rows_of(case, lowpass, 4 - x[0] - x[0] ** 2)
    assert len(row.chain) == degree + 1
    symbols = [x, system.input, observer.scaling, lowpass.error, observer.estimate]
    top = ca.Function("top", symbols, [row.chain[-1]])
    outputs = [row.psi0, row.psi1, system.dynamics, observer.scaling_rate, lowpass.rate]
    terms = ca.Function("terms", [*symbols, observer.state_error], outputs)
    rate, omega = GAINS.level(degree), case.observer_gains.omega(case.bounds, 1)
    s = np.sqrt(GAINS.rho * (observer.kappa - rate / 2))

    random, step = np.random.default_rng(2), 1e-6
    for _ in range(5):
        state, d, d_hat, e, e_f = random.normal(size=(5, n)) * [[1], [1], [1], [0.3], [0.01]]
        (u, v), r = random.normal(size=(2, m)), 1 + random.uniform()
        values = terms(state, u, r, e_f, d_hat, e)
        psi0, psi1, flow, r_rate, d_f_rate = (value.full().ravel() for value in values)

        def along(*direction, origin=(state, u, r, e_f, d_hat)):
            moves = [np.multiply(step, part) for part in (*direction, 0)]
            ahead = top(*(a + b for a, b in zip(origin, moves, strict=True)))
            behind = top(*(a - b for a, b in zip(origin, moves, strict=True)))
            return float(ahead - behind) / (2 * step)

        z = (d_hat - d) / r
        slope = np.array([along(axis, 0, 0, 0) for axis in np.eye(n)])
        left = along(flow + d, v, r_rate, d_f_rate) + rate * float(top(state, u, r, e_f, d_hat))
        left += s**2 * z @ z - GAINS.rho * omega
        right = psi0.item() + psi1 @ v + np.sum((s * z - r * slope / (2 * s)) ** 2)
        assert left == pytest.approx(right, rel=1e-6, abs=1e-4)


def test_the_proofs_functions_decay_no_faster_than_lambda_along_a_run():
    case = cases.pendulum()
    lowpass, system = case.lowpass(), case.system
    observer, gains = lowpass.observer, BarrierGains((5, 8, 10), rho=0.7, rho_tilde=1.3)
    (row,) = rows_of(case, lowpass, 0.5 - system.state[0], gains=gains)
    law = tracking_law(observer, TrackingGains(5, 20, 0.01), ca.SX(1))
    run = case.run(lowpass, law, [row], times=np.linspace(0, 2, 2001), tolerance=1e-9)
    e_f = run.filtered - run.estimate
    z_square = (cases.norm(run.estimate - run.disturbance) / run.scaling) ** 2
    symbols = [system.state, system.input, observer.scaling, observer.estimate, lowpass.error]
    chain = ca.Function("chain", symbols, list(row.chain[1:])).map(run.time.size)
    below, top = chain(run.state.T, run.input.T, run.scaling, run.estimate.T, e_f.T)
    first = top.full().ravel() - gains.rho / 2 * z_square
    second = below.full().ravel() - gains.rho_tilde / 2 * (z_square + cases.norm(e_f) ** 2)

    def excess(values, rate):
        return np.diff(values) / 1e-3 + rate * (values[1:] + values[:-1]) / 2

    assert excess(first, 10).min() > 0
    assert (excess(second, 8) - (first[1:] + first[:-1]) / 2).min() > 0
    assert 0 < run.barriers.min() < 0.05


def test_the_chain_is_the_formula_worked_by_hand():
    case = cases.third_order()
    lowpass, x = case.lowpass(), case.system.state
    (row,) = rows_of(case, lowpass, 1 - x[0])
    symbols = [x, case.system.input, lowpass.observer.scaling, lowpass.observer.estimate]
    chain = ca.Function("chain", [*symbols, lowpass.error], [ca.vertcat(*row.chain)])
    h2 = -3 - 7 * 2 + 12 * 1
    rate = -12 * 2 - 7 * 3 - (-np.sin(2) + 3 * 0.5 + 0.25)
    margin = (1 + 4) * (144 + 49 + 1) / (2 * 1.3 * (100 - 5)) + 1.3 * 99 / 400
    values = chain([0, 2, 3], 0.5, 2, [0, 0, 0.2], [0, 0, 0.05]).full().ravel()
    assert values == pytest.approx([1, -2 + 3, h2, rate - margin + 5 * h2])


def test_a_barrier_of_relative_degree_three_holds():
    case = cases.third_order()
    lowpass, x, u = case.lowpass(), case.system.state, case.system.input
    law = NominalLaw(50 * (4 * (1.5 - x[0]) - 6 * x[1] - 4 * x[2] - u))
    rows = rows_of(case, lowpass, 1 - x[0], gains=BarrierGains((4, 5, 6, 20)))
    times = np.linspace(0, 4, 801)
    assert case.run(lowpass, law, times=times).state[:, 0].max() > 1.5
    assert 0 < case.run(lowpass, law, rows, times=times).barriers.min() < 0.1


def test_a_barrier_holds_where_p_vanishes():
    case = cases.vanishing()
    lowpass, x = case.lowpass(), case.system.state
    law = tracking_law(lowpass.observer, TrackingGains(5, 20, 0.01), ca.SX(-1))
    rows = rows_of(case, lowpass, x[0] + 0.2, gains=BarrierGains((10, 20, 30)))
    run = case.run(lowpass, law, rows, times=np.linspace(0, 2, 401))
    assert 0 < run.barriers.min() < 0.1  # so x_1 passed through zero


def test_example_1_rests_on_both_barriers_at_the_margin_worked_by_hand():
    case = cases.planar()
    lowpass, x = case.lowpass(), case.system.state
    edge = ca.SX.sym("edge", 3)
    h = ca.dot(edge, ca.vertcat(x, 1))
    family = Barrier(["low", "high"], h, parameters=edge, values=[[1, 0, 1], [0, -1, 1]])
    rows = safety_rows(lowpass, [family], BarrierGains((50,)), case.bounds)
    law = tracking_law(lowpass.observer, TrackingGains(50, 50, 0.001), ca.SX([-2, 2]))
    run = case.run(lowpass, law, rows, times=np.linspace(0, 1, 101))
    omega = (26**2 + 9.4**2 + 9.4**4) / 2000
    slope = 50**2  # |dh_1/dx|^2, in which lambda_0 h outweighs f and g u
    margin = (2 / 100 + omega + (slope / (4 * 88 - 100) + omega) / 50) / 50
    assert run.barriers[-1] == pytest.approx([margin, margin], rel=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_the_qp_agrees_with_a_general_solver(seed):
    random = np.random.default_rng(seed)
    psi1, nominal = random.normal(size=(5, 3)), 3 * random.normal(size=3)
    psi0 = random.uniform(size=5)
    expected = minimize(
        lambda v: np.sum((v - nominal) ** 2),
        np.zeros(3),
        constraints={"type": "ineq", "fun": lambda v: psi0 + psi1 @ v},
        tol=1e-10,
    ).x
    active = list(active_rows(psi0 + psi1 @ nominal, psi1))
    v = project(ca.DM(nominal), ca.DM(psi0[active]), ca.DM(psi1[active]))
    np.testing.assert_allclose(v.full().ravel(), expected, atol=1e-5)


@pytest.mark.parametrize(("closing_speed", "when"), [(0, "t = 0 "), (1, "t = 0.4 ")])
def test_a_qp_without_an_answer_stops_the_run_and_says_when(closing_speed, when):
    case = cases.tight()
    room = closing_speed * (1.45 - case.system.time) - 1
    rows = [SafetyRow((room,), room, ca.SX(sign)) for sign in (1, -1)]
    with pytest.raises(ConditionError, match=when):
        case.run(case.lowpass(), NominalLaw(ca.SX(1)), rows, times=np.linspace(0, 1, 11))


def test_what_theorem_2_does_not_cover_is_refused():
    case = cases.coupled()
    with pytest.raises(ModelError, match="before the input"):
        rows_of(case, case.lowpass(), case.system.state[0])
    case = cases.pendulum()
    with pytest.raises(ModelError, match="no derivative"):
        rows_of(case, case.lowpass(), ca.SX(1))
    with pytest.raises(ModelError, match="uses t"):
        rows_of(case, case.lowpass(), case.system.time - case.system.state[0])
    with pytest.raises(ConditionError, match="2 kappa > lambda_2"):
        rows_of(case, case.lowpass(), case.system.state[0], gains=BarrierGains((1, 1, 500)))
    case.observer_gains = ObserverGains(max_bandwidth=50)
    with pytest.raises(ConditionError, match="whole gain"):
        rows_of(case, case.lowpass(), case.system.state[0])
