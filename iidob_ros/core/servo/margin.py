"""The margin of an arm with servos, which keeps the tube off each barrier."""

from collections.abc import Callable
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.safety.chain import Chain
from iidob_ros.core.safety.margins.base import Margin, Situation, Slopes, Terms

_PLAY = 1e-9  # so that rounding does not move an arm that is parked


class TubeMargin(Margin):
    """The standoff of the shifted set point, with J = dh/dq and v its velocity, is the sum of

    - |J| (tube + overshoot), or J c if that is more: the command itself never passes a barrier;
    - what the joints lose where they work against each other and trail by different times;
    - the corner that the servos cut where the barrier curves.

    An arm that starts inside its standoff is allowed that depth, which shrinks as it leaves.
    """

    has_bound = remembers = True

    def shared(self, now: Situation) -> dict[str, ca.SX]:
        joints, constants = self.system.input_size, now.k
        return {
            "tube": now.estimate.model_spread + ca.vertcat(constants.overshoot, ca.SX(joints, 1)),
            "shift": constants.bounds_shift * now.estimate.filtered[:joints],
            "starts": now.starts,
        }

    def terms(
        self, chain: Chain, shared: SimpleNamespace, k: SimpleNamespace, member: SimpleNamespace
    ) -> Terms:
        position, velocity = ca.vertsplit(self.system.state, self.system.input_size)
        slope = ca.gradient(chain.first, self.system.state)
        jacobian = slope[: position.numel()]
        rates = jacobian * velocity
        standoff = ca.fmax(ca.dot(ca.fabs(slope), shared.tube), ca.dot(jacobian, shared.shift))
        depth = ca.fmax(standoff - chain.first + _PLAY, 0)
        allowance = ca.if_else(shared.starts, depth, ca.fmin(member.last, depth))

        later, sooner = k.trail - ca.mmin(k.trail), ca.mmax(k.trail) - k.trail
        spread = ca.fmax(ca.fmin(ca.dot(later, rates), -ca.dot(sooner, rates)), 0)
        corner = k.variance / 2 * ca.fmax(ca.jtimes(ca.sum1(rates), position, velocity), 0)
        margin = chain.stiffness * (standoff - allowance + spread + corner)
        return Terms(margin, ca.SX(0), chain.stiffness * standoff, memory=allowance)

    def bound(
        self,
        along: Callable[[ca.SX], Slopes],
        in_time: Slopes,
        shared: SimpleNamespace,
        k: SimpleNamespace,
    ) -> tuple[ca.SX, ca.SX]:
        joints = self.system.input_size
        velocity, none = shared.state[joints:], ca.SX.zeros(joints)

        def reach(change: ca.SX) -> ca.SX:
            """A bound on |J| |change|, since b changes by J times a change of the velocity."""
            return along(ca.vertcat(none, change))[0]

        widest = ca.fmax(shared.tube[:joints], ca.fabs(shared.shift))
        widest += (ca.mmax(k.trail) - ca.mmin(k.trail)) / 2 * ca.fabs(velocity)
        bend = along(ca.vertcat(velocity, none))[0] - k.lambdas[0] * reach(velocity)
        return k.lambdas[0] * k.lambdas[1] * (reach(widest) + k.variance / 2 * bend), ca.SX(0)
