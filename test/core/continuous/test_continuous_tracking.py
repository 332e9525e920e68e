"""Proposition 1 and its variants in continuous time."""

import casadi as ca
import numpy as np
import pytest
from support import oracle_cases as cases

from iidob_ros.core.continuous import tracking_law
from iidob_ros.core.errors import ModelError
from iidob_ros.core.gains import ObserverGains, TrackingGains


@pytest.mark.parametrize("surface_time", [0, 0.001])
@pytest.mark.parametrize(("make", "size"), [(cases.planar, 2), (cases.pendulum, 1)])
def test_the_state_follows_the_reference(make, size, surface_time):
    case = make()
    lowpass, t = case.lowpass(), case.system.time
    reference = ca.vertcat(2 * ca.sin(t), 2 * ca.cos(t))[:size]
    law = tracking_law(lowpass.observer, TrackingGains(50, 50, surface_time), reference)
    run = case.run(lowpass, law, times=np.linspace(0, 1, 101))
    expected = 2 * np.column_stack([np.sin(run.time), np.cos(run.time)])
    assert np.abs(run.state - expected)[50:, :size].max() < 1e-3


def test_the_proofs_function_falls_at_the_rate_that_the_proof_says():
    """(|e_x|^2 + |e_u|^2)' / 2 <= -alpha_1 |e_x|^2 - alpha_2 |e_u|^2 + |z|^2, term by term."""
    case = cases.planar(ObserverGains(gamma=6, eta=0.1, c=1, theta=1))
    observer, system = case.lowpass().observer, case.system
    t, x, u, r = system.time, system.state, system.input, observer.scaling
    d, reference = ca.SX.sym("d", 2), ca.vertcat(ca.sin(t), ca.cos(2 * t))
    law = tracking_law(observer, TrackingGains(2, 3), reference)
    e_x, e_u, z = x - reference, u - law.desired_input, (observer.estimate - d) / r
    moving = ca.vertcat(t, x, u, r, observer.estimate)
    motion = [1, system.dynamics + d, law.input_rate, observer.scaling_rate]
    motion = ca.vertcat(*motion, observer.estimate_rate(d))
    rate = ca.jtimes((ca.sumsqr(e_x) + ca.sumsqr(e_u)) / 2, moving, motion)
    g2 = r * ca.jacobian(ca.jtimes(law.desired_input, moving, motion), d)
    expected = (
        -(2 + r**2 / 2) * ca.sumsqr(e_x)
        - r * ca.dot(e_x, z)
        - (3 + ca.sumsqr(g2) / 2) * ca.sumsqr(e_u)
        + e_u.T @ g2 @ z
    )
    both = ca.Function("both", [moving, d, observer.state_error], [rate, expected])
    random = np.random.default_rng(3)
    for _ in range(10):
        point = random.normal(size=8)
        point[5] = 1 + random.uniform()
        left, right = both(point, *random.normal(size=(2, 2)))
        assert float(left) == pytest.approx(float(right), rel=1e-9)


def test_a_system_that_cannot_follow_is_refused():
    observer = cases.third_order().lowpass().observer
    with pytest.raises(ModelError, match="right inverse"):
        tracking_law(observer, TrackingGains(), ca.SX.zeros(3))
    with pytest.raises(ModelError, match="has 1 entries"):
        tracking_law(cases.planar().lowpass().observer, TrackingGains(), ca.SX(1))
