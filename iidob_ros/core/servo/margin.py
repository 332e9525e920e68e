"""The margin of an arm with servos, which keeps the tube off each barrier."""

from collections.abc import Callable
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.safety.chain import Chain
from iidob_ros.core.safety.margins.base import Margin, Situation, Slopes, Terms
from iidob_ros.core.servo.limits import APPROACH_SHARE

_LEFT = 0.5  # of the tube, which the set point keeps even where the arm seems further away
_AHEAD = 2.0  # times what uneven joints lose, since the set point gives way only through the chain
_PLAY = 1e-9  # so that rounding does not move an arm that is parked


class TubeMargin(Margin):
    """The standoff of the shifted set point, with J = dh/dq and v its velocity, is the sum of

    - |J| (tube + overshoot), or half of that plus J c if that is more, so that an arm that is
      held back does not spring through the barrier when it is let go;
    - what the joints lose where they work against each other and trail by different times;
    - the corner that the servos cut where the barrier curves, up to the first amount.

    An arm that starts inside its standoff is allowed that depth, which shrinks as it leaves. If it
    starts in motion, it may also use as much of the standoff as it needs to stop in.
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
        width = ca.dot(ca.fabs(slope), shared.tube)
        standoff = ca.fmax(width, ca.dot(jacobian, shared.shift) + _LEFT * width)
        closing = ca.fmax(-ca.sum1(rates), 0)
        braking = APPROACH_SHARE * ca.dot(ca.fabs(jacobian), k.acceleration)
        lacking = ca.fmax(k.lambdas[0] * closing - braking, 0) / chain.stiffness
        stopping = ca.fmin(closing / k.lambdas[0] + lacking, ca.fmax(chain.first, 0))
        depth = ca.fmax(standoff - chain.first + stopping + _PLAY, 0)
        allowance = ca.if_else(shared.starts, depth, ca.fmin(member.last, depth))

        later, sooner = k.trail - ca.mmin(k.trail), ca.mmax(k.trail) - k.trail
        spread = _AHEAD * ca.fmax(ca.fmin(ca.dot(later, rates), -ca.dot(sooner, rates)), 0)
        corner = k.variance / 2 * ca.fmax(ca.jtimes(ca.sum1(rates), position, velocity), 0)
        margin = chain.stiffness * (standoff - allowance + spread + ca.fmin(corner, width))
        return Terms(margin, ca.SX(0), chain.stiffness * standoff, memory=allowance)

    def bound(
        self,
        along: Callable[[ca.SX], Slopes],
        in_time: Slopes,
        shared: SimpleNamespace,
        k: SimpleNamespace,
    ) -> tuple[ca.SX, ca.SX]:
        joints = self.system.input_size
        tube = shared.tube[:joints]
        widest = ca.fmax(tube, ca.fabs(shared.shift) + _LEFT * tube) + tube
        uneven = _AHEAD * (ca.mmax(k.trail) - ca.mmin(k.trail)) / 2
        widest += uneven * ca.fabs(shared.state[joints:])
        # b changes by J times a change of the velocity, so this bounds |J| widest.
        reach = along(ca.vertcat(ca.SX.zeros(joints), widest))[0]
        return k.lambdas[0] * k.lambdas[1] * reach, ca.SX(0)
