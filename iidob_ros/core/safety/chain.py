"""The barrier chain h_0, ..., h_(iota-1) of Theorem 2, and its variant for limited inputs."""

import math

import casadi as ca

from iidob_ros.core.system import System

LEAST_LEVERAGE = 0.05


def rate_of(system: System, value: ca.SX, velocity: ca.SX) -> ca.SX:
    """d ``value`` / dt when x' = ``velocity``."""
    variables = ca.vertcat(system.state, system.time)
    return ca.jtimes(value, variables, ca.vertcat(velocity, 1))


class Chain:
    """h_(i+1) = h_i' + lambda_i h_i from h_0 = h, up to the last link b = h_(iota-1).

    As long as b >= 0, so is h. The guarantee rests on this linear chain. With ``inverse_braking``
    or ``jerk`` it is the braking chain, which asks no more of the input than its limits can give.

    Args:
        inverse_braking: 1 / B, which limits the first link of a chain that has more than one.
        jerk: How fast each driven row of x' can change, which limits the last link.

    Attributes:
        first, last: h and b.
        decay: How fast b may fall: lambda_(iota-1) b, or less where the jerk calls for it.
        lowest: The least of the links, which must not be negative at the start.
        gain: lambda_(iota-1).
        next_gain: lambda_iota.
        stiffness: The product of the chain's lambdas. At rest, ``decay`` is this times h.
    """

    def __init__(
        self,
        system: System,
        value: ca.SX,
        degree: int,
        lambdas: ca.SX,
        return_speed: ca.SX | None,
        inverse_braking: ca.SX | None = None,
        jerk: ca.SX | None = None,
    ) -> None:
        self.first = self.last = self.lowest = value
        for i in range(degree - 1):
            decay = stoppable_speed(self.last, lambdas[i], None if i else inverse_braking)
            if i == 0 and return_speed is not None:  # outside, level off, for a smooth way back
                decay /= ca.sqrt(1 + (ca.fmin(decay, 0) / return_speed) ** 2)
            self.last = rate_of(system, self.last, system.drift) + decay
            self.lowest = ca.fmin(self.lowest, self.last)
        self.gain, self.next_gain = lambdas[degree - 1], lambdas[degree]
        self.stiffness = math.prod(ca.vertsplit(lambdas)[:degree])

        inverse_jerk = None
        if jerk is not None:
            leverage = ca.fabs(ca.gradient(self.last, system.state)[system.driven])
            inverse_jerk = 1 / ca.fmax(ca.dot(leverage, jerk), LEAST_LEVERAGE * ca.mmin(jerk))
        self.decay = stoppable_speed(self.last, self.gain, inverse_jerk)


def stoppable_speed(distance: ca.SX, gain: ca.SX, inverse_braking: ca.SX | None) -> ca.SX:
    """sqrt(2 B h + (B / lambda)^2) - B / lambda: a speed that a deceleration of B can stop in h.

    It is written so that it is lambda h for 1 / B = 0, and for h < 0.
    """
    linear = gain * distance
    if inverse_braking is None:
        return linear
    return 2 * linear / (1 + ca.sqrt(1 + 2 * gain * inverse_braking * ca.fmax(linear, 0)))
