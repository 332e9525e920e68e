"""The margin of the paper's Theorem 2."""

from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.estimation.observer_gain import growth_terms
from iidob_ros.core.safety.chain import Chain, rate_of
from iidob_ros.core.safety.margins.base import Margin, Situation, Terms
from iidob_ros.core.system import System


class PaperMargin(Margin):
    """Theorem 2. The sampled form of psi_0 + psi_1 v >= 0 is

        H_k >= beta H_(k-1) + (1 - beta) m / lambda_iota,    beta = exp(-lambda_iota dt)

    with H = h_iota = Phi - offset and m = r^2 |dH/dx|^2 / (rho (4 kappa - 2 lambda_iota)) +
    rho omega. Stored values of H follow the true d where psi_0 follows d_hat, so this asks for
    H' + lambda_iota H >= m outright. If ``trimmed``, both norms leave out the undisturbed rows.
    """

    remembers = True

    def __init__(self, system: System, trimmed: bool) -> None:
        super().__init__(system)
        self._rows = system.disturbed if trimmed else list(range(system.state_size))

    def shared(self, now: Situation) -> dict[str, ca.SX]:
        system, interval = self.system, now.estimate.interval
        slope = ca.jacobian(system.dynamics, system.state)[:, self._rows]
        return {
            "slope": ca.Function("slope", [system.state, system.input], [slope])(
                now.state, now.guess
            ),
            "scaling": now.estimate.scaling,
            "dt": ca.if_else(interval > 0, interval, now.k.period),
        }

    def terms(
        self, chain: Chain, s: SimpleNamespace, k: SimpleNamespace, member: SimpleNamespace
    ) -> Terms:
        x, rows = self.system.state, self._rows
        gradient = ca.gradient(chain.last, x)
        offset = k.rho_tilde * k.omega + (1 + s.scaling**2) * ca.sumsqr(gradient[rows]) / (
            2 * k.rho_tilde * (k.zeta - chain.gain)
        )
        top = rate_of(self.system, chain.last, s.velocity) + chain.decay - offset
        top_gradient = ca.gradient(top, x)[rows] + s.slope.T @ gradient
        m = k.rho * k.omega + s.scaling**2 * ca.sumsqr(top_gradient) / (
            k.rho * (4 * k.kappa - 2 * chain.next_gain)
        )
        steady = m / chain.next_gain
        beta = ca.exp(-chain.next_gain * s.dt)
        # New values, such as an obstacle's, make H jump. That is no rate which the input must undo.
        last = ca.if_else(
            member.changed, ca.fmin(member.last, ca.fmax(top, 0) + steady), member.last
        )
        # A sampled input can jump, so an H below 0 is mended at once instead of decaying.
        return Terms(offset, beta * ca.fmax(last, 0) + (1 - beta) * steady, offset + steady)


def omega(observer: Observer, trimmed: bool) -> float:
    """The paper's omega; if ``trimmed``, less the terms for parts of psi that are always zero."""
    size = observer.system.disturbance_size
    value = observer.gains.omega(observer.bounds, size)
    if trimmed:
        for term, power in zip(growth_terms(observer.system), (2, 4), strict=True):
            if term.is_zero():
                value -= size * observer.bounds.size**power / (2 * observer.gains.eta)
    return value
