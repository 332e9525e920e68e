"""The barrier chain h_0, ..., h_(iota-1) of Theorem 2, and the relative degree iota."""

import casadi as ca
import numpy as np

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import System, Vector, expression

_TEST_STATES = 8
_LEAST_LEVERAGE = 0.05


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


class Chain:
    """h_1 = h' + alpha(h), then h_(i+1) = h_i' + lambda_i h_i, up to the last link b = h_(iota-1).

    As long as b >= 0, so is h. Without input limits, and near h = 0, alpha(h) is lambda_0 h.

    Args:
        inverse_braking: 1 / B, which limits the first link of a chain that has more than one.
        jerk: J, which limits the last link; None without a limit on the input's rate.

    Attributes:
        last: b.
        decay: How fast b may fall: lambda_(iota-1) b, or less where J calls for it.
        lowest: The least of the links, which must not be negative at the start.
        gain: lambda_(iota-1).
        next_gain: lambda_iota.
    """

    def __init__(
        self,
        system: System,
        value: ca.SX,
        degree: int,
        lambdas: ca.SX,
        return_speed: ca.SX,
        inverse_braking: ca.SX,
        jerk: ca.SX | None,
    ) -> None:
        self._links: list[tuple[ca.SX, ca.SX]] = []
        self.last = self.lowest = value
        for i in range(degree - 1):
            self._links.append((lambdas[i], ca.SX(0) if i else inverse_braking))
            decay = stoppable_speed(self.last, *self._links[i])
            if i == 0:  # outside, level off at the return speed, for a smooth way back
                decay /= ca.sqrt(1 + (ca.fmin(decay, 0) / return_speed) ** 2)
            self.last = rate_of(system, self.last, system.drift) + decay
            self.lowest = ca.fmin(self.lowest, self.last)
        self.gain, self.next_gain = lambdas[degree - 1], lambdas[degree]

        inverse_jerk = ca.SX(0)
        if jerk is not None:
            driven = sorted(set(system.input_matrix.sparsity().row()))
            leverage = ca.norm_1(ca.gradient(self.last, system.state)[driven])
            inverse_jerk = 1 / (jerk * ca.fmax(leverage, _LEAST_LEVERAGE))
        self._links.append((self.gain, inverse_jerk))
        self.decay = stoppable_speed(self.last, *self._links[-1])

    def standoff(self, margin: ca.SX) -> ca.SX:
        """The h at which a state at rest has `decay` = ``margin``."""
        for gain, inverse_braking in reversed(self._links):
            margin = margin / gain + inverse_braking * margin**2 / 2
        return margin


def stoppable_speed(distance: ca.SX, gain: ca.SX, inverse_braking: ca.SX) -> ca.SX:
    """sqrt(2 B h + (B / lambda)^2) - B / lambda: a speed that a deceleration of B can stop in h.

    It is written so that it is lambda h for 1 / B = 0, and for h < 0.
    """
    linear = gain * distance
    if inverse_braking.is_zero():
        return linear
    return 2 * linear / (1 + ca.sqrt(1 + 2 * gain * inverse_braking * ca.fmax(linear, 0)))
