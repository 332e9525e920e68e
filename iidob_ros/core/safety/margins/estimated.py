"""The margin for a filter that acts on the observer's estimate of the state."""

from collections.abc import Callable
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.safety.chain import Chain
from iidob_ros.core.safety.margins.base import Situation, Slopes
from iidob_ros.core.safety.margins.tracked import TrackedMargin
from iidob_ros.core.system import System


class EstimatedMargin(TrackedMargin):
    """The estimate obeys the model exactly, so it is kept its own error bound from each barrier.

        margin = lambda_0 ... lambda_(iota-1) |dh/dx| state_bound + the terms for the timing

    Args:
        chatter: How far noise on a position moves the estimated disturbance in one sample.
    """

    def __init__(self, system: System, chatter: float) -> None:
        super().__init__(system, noisy=True)
        self._chatter = chatter

    def errors(self, now: Situation, flow: ca.SX) -> dict[str, ca.SX]:
        """``error`` is the acceleration that the bound on the positions is worth."""
        bound, lambdas = now.estimate.state_bound, now.k.lambdas
        stiffness = lambdas[0] * lambdas[min(1, lambdas.numel() - 1)]
        return {"error": stiffness * self._as_acceleration(bound), "state_bound": bound}

    def allowance(
        self, chain: Chain, rate: ca.SX, shared: SimpleNamespace, named: SimpleNamespace
    ) -> tuple[ca.SX, ca.SX]:
        leverage, slope = (
            ca.fabs(ca.gradient(x, self.system.state)) for x in (chain.last, chain.first)
        )
        chatter = self._chatter * self._as_acceleration(named.noise)
        return chain.stiffness * ca.dot(slope, shared.state_bound), ca.dot(leverage, chatter)

    def allowance_bound(
        self, along: Callable[[ca.SX], Slopes], shared: SimpleNamespace, named: SimpleNamespace
    ) -> tuple[ca.SX, ca.SX]:
        return along(shared.error)[0], along(self._chatter * self._as_acceleration(named.noise))[0]

    def _as_acceleration(self, column: ca.SX) -> ca.SX:
        """Each position's entry in the row of its velocity, and zeros in its own."""
        result = ca.SX.zeros(self.system.state_size)
        result[self.system.driven] = column[self.system.positions]
        return result
