"""The observer of Theorem 1 and the filter of Lemma 1."""

import math

import casadi as ca
import numpy as np

from iidob_ros.core.conditions import filter_conditions, observer_conditions, require
from iidob_ros.core.gains import FilterGains, ObserverGains
from iidob_ros.core.system import System

_QUADRATURE_POINTS = 24


class ContinuousObserver:
    """Theorem 1, as expressions of x, u and the symbols e, r and d_hat.

    Attributes:
        state_error: The symbols e = x_hat - x.
        scaling: The symbol r.
        estimate: The symbols d_hat.
        psi: psi(x, u).
        gain: Psi, the diagonal of d beta / dx: psi at x_hat with entry i replaced by x_i.
        delta: The least-norm delta_ij for which Psi_i - psi = -sum_j delta_ij e_j.
        velocity: f + g u + d_hat, the estimate of x'.
        state_estimate_rate: x_hat' = f + g u + d_hat - Lambda e.
        scaling_rate: r' = -theta (r - 1) + c r / 2 sum_j e_j^2 |Delta_j|^2.
    """

    def __init__(self, system: System, gains: ObserverGains) -> None:
        n = system.state_size
        require(observer_conditions(gains, n))
        self.system, self.gains, self.kappa = system, gains, gains.kappa(n)
        self.state_error = e = ca.SX.sym("e", n)
        self.scaling = r = ca.SX.sym("r")
        self.estimate = ca.SX.sym("d_hat", n)

        x = system.state
        self.psi = _psi(system, gains)
        self.gain = ca.vertcat(*(self._psi_along(i, x[i]) for i in range(n)))
        self.delta = ca.SX(n, n)
        for i in range(n):
            others = ca.SX(e)
            others[i] = 0
            total = ca.sumsqr(others)
            row = -(self.gain[i] - self.psi) * others.T / total
            self.delta[i, :] = ca.if_else(total > 0, row, 0)

        delta_norms = ca.sum1(self.delta**2).T  # |Delta_j|^2
        injection = gains.k1 + gains.k2 * r**2 + gains.c * r**2 / 2 * delta_norms  # Lambda
        self.velocity = system.dynamics + self.estimate
        self.state_estimate_rate = self.velocity - injection * e
        self.scaling_rate = -gains.theta * (r - 1) + gains.c * r / 2 * ca.dot(e**2, delta_norms)

    def estimate_rate(self, disturbance: ca.SX) -> ca.SX:
        """The reduced form, d_hat' = -Psi (d_hat - d). It needs the true d."""
        return -self.gain * (self.estimate - disturbance)

    def literal(self, input_rate: ca.SX) -> tuple[ca.SX, ca.SX]:
        """beta and xi' of the literal form, d_hat = xi + beta, which needs only x, u and v.

            beta_i = the integral of psi(x_hat with entry i replaced by s, u) for s from 0 to x_i
            xi'    = -Psi (f + g u + d_hat) - d beta/du v - d beta/dx_hat x_hat'

        The integral is a Gauss-Legendre sum, so its derivatives are those of Leibniz's rule. It is
        accurate where psi is smooth, which a cap that takes effect prevents.
        """
        points, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
        x, u = self.system.state, self.system.input
        beta = ca.SX.zeros(x.numel())
        for i in range(x.numel()):
            for point, weight in zip(points, weights, strict=True):
                beta[i] += weight * x[i] / 2 * self._psi_along(i, (1 + point) * x[i] / 2)
        xi_rate = (
            -self.gain * self.velocity
            - ca.jtimes(beta, u, input_rate)
            - ca.jtimes(beta, self.state_error, self.state_estimate_rate)
        )
        return beta, xi_rate

    def _psi_along(self, index: int, entry: ca.SX) -> ca.SX:
        point = self.system.state + self.state_error
        point[index] = entry
        return ca.substitute(self.psi, self.system.state, point)


class ContinuousFilter:
    """Lemma 1: d_f' = -(T1 + T2 r^2 |Psi|^2) (d_f - d_hat).

    The symbol is the difference, not d_f: the gain can pass 1e11, and would multiply the rounding
    error of a subtraction.

    Attributes:
        error: The symbols e_f = d_f - d_hat.
        filtered: d_f.
        rate: d_f'.
    """

    def __init__(self, observer: ContinuousObserver, gains: FilterGains) -> None:
        require(filter_conditions(gains, observer.kappa))
        self.observer, self.zeta = observer, gains.zeta(observer.kappa)
        self.error = ca.SX.sym("e_f", observer.system.state_size)
        self.filtered = observer.estimate + self.error
        gain = gains.t1 + gains.t2 * observer.scaling**2 * ca.sumsqr(observer.gain)
        self.rate = -gain * self.error


def _psi(system: System, gains: ObserverGains) -> ca.SX:
    """psi = eta / 2 (|p|^2 + sum_i |dp_i/dx (f + g u)|^2 + |dp_i/dx p|^2) + gamma."""
    p = system.disturbance_matrix
    total = ca.sumsqr(p)
    for column in ca.horzsplit(p):
        slope = ca.jacobian(column, system.state)
        total += ca.sumsqr(slope @ system.dynamics) + ca.sumsqr(slope @ p)
    psi = gains.eta / 2 * total + gains.gamma
    return ca.fmin(psi, gains.max_bandwidth) if math.isfinite(gains.max_bandwidth) else psi
