"""The barrier chain h_0, ..., h_(iota-1) of Theorem 2, and the relative degree iota."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import System, Vector, expression

_TEST_STATES = 8


class DegreeTest:
    """Finds relative degrees from values at test states, so that terms that cancel count as 0."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._states = system.test_states(_TEST_STATES).T
        _, inputs, disturbances = system.terms(self._states)
        shape = (system.state_size, _TEST_STATES, -1)
        self._inputs = inputs.full().reshape(shape)
        self._disturbances = disturbances.full().reshape(shape)

    def degree(self, barrier: Barrier) -> int:
        """How often h must be differentiated for the input to appear."""
        system, name = self._system, barrier.names[0]
        symbols = [system.state, system.time, barrier.parameters]
        level = expression(f"Barrier '{name}'", barrier.value, ca.vertcat(*symbols))
        members = barrier.values[np.linspace(0, len(barrier.names) - 1, _TEST_STATES).astype(int)]
        for degree in range(1, system.state_size + 1):
            gradient = ca.Function("gradient", symbols, [ca.gradient(level, system.state)])
            slopes = gradient(self._states, 0.0, members.T).full()
            if _reaches(slopes, self._inputs):
                return degree
            if _reaches(slopes, self._disturbances):
                raise ModelError(
                    f"The disturbance reaches barrier '{name}' at derivative {degree}, before the "
                    f"input does. Theorem 2 needs r_I <= r_D, but r_I > {degree} = r_D."
                )
            level = rate_of(system, level, system.drift)
        raise ModelError(f"The input never reaches barrier '{name}': it has no relative degree.")


def _reaches(slopes: Vector, matrices: Vector) -> bool:
    terms = slopes[:, :, None] * matrices
    return bool((np.abs(terms.sum(axis=0)) > 1e-9 * np.abs(terms).sum(axis=0)).any())


def rate_of(system: System, value: ca.SX, velocity: ca.SX) -> ca.SX:
    """d ``value`` / dt when x' = ``velocity``."""
    variables = ca.vertcat(system.state, system.time)
    return ca.jtimes(value, variables, ca.vertcat(velocity, 1))


@dataclass(frozen=True)
class Chain:
    """The last link b = h_(iota-1), from which h >= 0 follows as long as b >= 0.

    Attributes:
        last: b.
        lowest: The least of the links, which must not be negative at the start.
        gain: lambda_(iota-1), the fastest that b may decay.
        next_gain: lambda_iota.
    """

    last: ca.SX
    lowest: ca.SX
    gain: ca.SX
    next_gain: ca.SX
    _lambdas: ca.SX
    _inverse_braking: ca.SX

    def standoff(self, margin: ca.SX) -> ca.SX:
        """The h at which a state at rest has lambda b = ``margin``."""
        speed = margin
        for gain in ca.vertsplit(self._lambdas)[1:]:
            speed = speed / gain
        return speed / self._lambdas[0] + self._inverse_braking * speed**2 / 2


def build_chain(
    system: System,
    value: ca.SX,
    degree: int,
    lambdas: ca.SX,
    inverse_braking: ca.SX,
    return_speed: ca.SX,
) -> Chain:
    """h_1 = h' + `approach_speed`(h), and h_(i+1) = h_i' + lambda_i h_i after it."""
    level = lowest = value
    for i in range(degree - 1):
        decay = lambdas[i] * level
        if i == 0:
            decay = approach_speed(level, lambdas[0], inverse_braking, return_speed)
        level = rate_of(system, level, system.drift) + decay
        lowest = ca.fmin(lowest, level)
    inverse_braking = inverse_braking if degree > 1 else ca.SX(0)
    return Chain(
        level, lowest, lambdas[degree - 1], lambdas[degree], lambdas[:degree], inverse_braking
    )


def approach_speed(h: ca.SX, gain: ca.SX, inverse_braking: ca.SX, return_speed: ca.SX) -> ca.SX:
    """How fast h may fall. Near 0, and without a braking rate B, this is the paper's lambda_0 h.

    Inside, it is sqrt(2 B h + (B / lambda_0)^2) - B / lambda_0, from which a deceleration of B
    is enough to stop. Outside, it levels off at -``return_speed``, for a smooth way back.
    """
    linear = gain * h
    inside = 2 * linear / (1 + ca.sqrt(1 + 2 * gain * inverse_braking * ca.fabs(linear)))
    outside = linear / ca.sqrt(1 + (linear / return_speed) ** 2)
    return ca.if_else(h >= 0, inside, outside)
