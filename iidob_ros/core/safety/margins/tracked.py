"""The margin that follows the observer's bound on its own error."""

from collections.abc import Callable
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.safety.chain import Chain, rate_of
from iidob_ros.core.safety.margins.base import Margin, Situation, Slopes, Terms
from iidob_ros.core.system import System

#: A row is evaluated again when the command moves x' by more than this many error bounds.
_TRUST = 10.0


class TrackedMargin(Margin):
    """The observer's own error bound, over the delay and the hold. docs/margin.md derives it.

    margin = |db/dx| error + |dPhi/dx| state_error + jitter |Phi'| + T / 2 max(0, -b'')
    """

    has_bound = True

    def __init__(self, system: System, noisy: bool) -> None:
        super().__init__(system)
        self._noisy = noisy

    def shared(self, now: Situation) -> dict[str, ca.SX]:
        system, estimate, k = self.system, now.estimate, now.k
        hold = k.period + k.jitter
        miss = estimate.error_bound + ca.fabs(estimate.filtered - estimate.disturbance)
        miss = system.on_disturbed_rows(miss) + (estimate.model_spread if self._noisy else 0)
        rate = system.on_disturbed_rows(estimate.rate_bound)

        flow = system.flow(now.state, now.guess)
        state_error = k.noise if self._noisy else ca.SX.zeros(system.state_size)
        error = miss + rate * (now.delay + hold)
        if not now.delay.is_zero():
            slip = now.delay * (miss + rate * now.delay / 2) + now.timing_error
            knock_on = ca.fabs(system.flow(now.state + slip, now.guess) - flow)
            state_error = state_error + slip + now.delay / 2 * knock_on
            error += knock_on
        return {
            "error": error,
            "state_error": state_error,
            "bend": (system.flow(now.state + hold * now.velocity, now.guess) - flow) / hold,
        }

    def trust(self, shared: dict[str, ca.SX]) -> ca.SX:
        trust = super().trust(shared)
        rows = self.system.disturbed
        trust[rows] = _TRUST * shared["error"][rows]
        return trust

    def terms(
        self, chain: Chain, s: SimpleNamespace, k: SimpleNamespace, member: SimpleNamespace
    ) -> Terms:
        system = self.system
        gradient = ca.gradient(chain.last, system.state)
        rate = rate_of(system, chain.last, s.velocity)
        sensitivity = ca.gradient(rate + chain.gain * chain.last, system.state)
        curvature = rate_of(system, rate, s.velocity) + ca.dot(gradient, s.bend)
        margin = self._sum(
            k,
            ca.dot(ca.fabs(gradient), s.error) + ca.dot(ca.fabs(sensitivity), s.state_error),
            ca.fabs(curvature + chain.gain * rate),
            ca.fmax(0, -curvature),
        )
        noise = 2 * ca.dot(ca.fabs(sensitivity), k.noise) if self._noisy else 0.0
        return Terms(margin, ca.SX(0), margin, noise)

    def bound(
        self,
        along: Callable[[ca.SX], Slopes],
        in_time: Slopes,
        s: SimpleNamespace,
        k: SimpleNamespace,
    ) -> tuple[ca.SX, ca.SX]:
        def of_phi(slopes: Slopes) -> ca.SX:
            return slopes[1] + k.lambdas[1] * slopes[0]

        errors, bend = along(s.error)[0] + of_phi(along(s.state_error)), along(s.bend)[0]
        margin = self._sum(k, errors, of_phi(in_time) + bend, in_time[1] + bend)
        return margin, 2 * self._noisy * of_phi(along(k.noise))

    @staticmethod
    def _sum(k: SimpleNamespace, errors: ca.SX, phi_rate: ca.SX, sag: ca.SX) -> ca.SX:
        return errors + k.jitter * phi_rate + (k.period + k.jitter) / 2 * sag
