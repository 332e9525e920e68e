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
        hold, flow = now.k.period + now.k.jitter, self.system.flow(now.state, now.guess)
        bend = (self.system.flow(now.state + hold * now.velocity, now.guess) - flow) / hold
        return self.errors(now, flow) | {"bend": bend}

    def errors(self, now: Situation, flow: ca.SX) -> dict[str, ca.SX]:
        """What `allowance` needs. ``flow`` is F at the predicted state and the guess."""
        system, estimate, named = self.system, now.estimate, now.k
        miss = estimate.error_bound + ca.fabs(estimate.filtered - estimate.disturbance)
        miss = system.on_disturbed_rows(miss) + (estimate.model_spread if self._noisy else 0)
        rate = system.on_disturbed_rows(estimate.rate_bound)
        state_error = named.noise if self._noisy else ca.SX.zeros(system.state_size)
        error = miss + rate * (now.delay + (named.period + named.jitter))
        if not now.delay.is_zero():
            slip = now.delay * (miss + rate * now.delay / 2) + now.timing_error
            knock_on = ca.fabs(system.flow(now.state + slip, now.guess) - flow)
            state_error = state_error + slip + now.delay / 2 * knock_on
            error += knock_on
        return {"error": error, "state_error": state_error}

    def trust(self, shared: dict[str, ca.SX]) -> ca.SX:
        trust = super().trust(shared)
        rows = self.system.disturbed
        trust[rows] = _TRUST * shared["error"][rows]
        return trust

    def terms(
        self, chain: Chain, shared: SimpleNamespace, named: SimpleNamespace, member: SimpleNamespace
    ) -> Terms:
        system = self.system
        gradient = ca.gradient(chain.last, system.state)
        rate = rate_of(system, chain.last, shared.velocity)
        curvature = rate_of(system, rate, shared.velocity) + ca.dot(gradient, shared.bend)
        errors, noise = self.allowance(chain, rate, shared, named)
        margin = _sum(named, errors, ca.fabs(curvature + chain.gain * rate), ca.fmax(0, -curvature))
        return Terms(margin, ca.SX(0), margin, noise)

    def allowance(
        self, chain: Chain, rate: ca.SX, shared: SimpleNamespace, named: SimpleNamespace
    ) -> tuple[ca.SX, ca.SX]:
        """The margin for the errors of the estimate, and the `Terms`' noise. ``rate`` is b'."""
        leverage, sensitivity = (
            ca.fabs(ca.gradient(value, self.system.state))
            for value in (chain.last, rate + chain.gain * chain.last)
        )
        noise = 2 * ca.dot(sensitivity, named.noise) if self._noisy else 0.0
        return ca.dot(leverage, shared.error) + ca.dot(sensitivity, shared.state_error), noise

    def bound(
        self,
        along: Callable[[ca.SX], Slopes],
        in_time: Slopes,
        shared: SimpleNamespace,
        named: SimpleNamespace,
    ) -> tuple[ca.SX, ca.SX]:
        (errors, noise), bend = self.allowance_bound(along, shared, named), along(shared.bend)[0]
        return _sum(named, errors, _of_phi(in_time, named) + bend, in_time[1] + bend), noise

    def allowance_bound(
        self, along: Callable[[ca.SX], Slopes], shared: SimpleNamespace, named: SimpleNamespace
    ) -> tuple[ca.SX, ca.SX]:
        """Upper bounds on `allowance`, as `bound` needs them."""
        errors = along(shared.error)[0] + _of_phi(along(shared.state_error), named)
        return errors, 2 * self._noisy * _of_phi(along(named.noise), named)


def _of_phi(slopes: Slopes, named: SimpleNamespace) -> ca.SX:
    return slopes[1] + named.lambdas[1] * slopes[0]


def _sum(named: SimpleNamespace, errors: ca.SX, phi_rate: ca.SX, sag: ca.SX) -> ca.SX:
    return errors + named.jitter * phi_rate + (named.period + named.jitter) / 2 * sag
