"""The relative degree iota: how often a barrier must be differentiated for the input to appear."""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.errors import ModelError
from iidob_ros.core.safety.chain import rate_of
from iidob_ros.core.system import System, Vector, expression

_TEST_STATES = 8


class DegreeTest:
    """Finds relative degrees from values at test states, so that terms that cancel count as 0."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._states = system.test_states(_TEST_STATES)
        _, inputs, disturbances = system.terms(self._states.T)
        shape = (system.state_size, _TEST_STATES, -1)
        self._inputs = inputs.full().reshape(shape)
        self._disturbances = disturbances.full().reshape(shape)

    def members(self, barrier: Barrier, values: Vector | None = None) -> NDArray[np.int_]:
        """The degree for each row of ``values``; by default, that of each member.

        A member that the input never reaches, such as a plane without a normal, gets the family's
        highest degree.
        """
        if barrier.degree is not None:
            return np.full(len(barrier.names), barrier.degree)
        system, name = self._system, barrier.names[0]
        values = barrier.values if values is None else values
        symbols = [system.state, system.time, barrier.parameters]
        level = expression(f"Barrier '{name}'", barrier.value, ca.vertcat(*symbols))
        degrees = np.zeros(len(values), dtype=int)
        for degree in range(1, system.state_size + 1):
            slope = ca.gradient(level, system.state)
            if not ca.vertcat(slope[system.driven], slope[system.disturbed]).is_zero():
                gradient = ca.Function("gradient", symbols, [ca.densify(slope)])
                for state, inputs, disturbances in self._tests():
                    if not len(left := np.flatnonzero(degrees == 0)):
                        break
                    slopes = gradient(state, 0.0, values[left].T).full().T
                    reached = _reaches(slopes, inputs)
                    degrees[left[reached]] = degree
                    if (_reaches(slopes, disturbances) & ~reached).any():
                        raise ModelError(
                            f"The disturbance reaches barrier '{name}' at derivative {degree}, "
                            "before the input does. Theorem 2 needs r_I <= r_D, but r_I > "
                            f"{degree} = r_D."
                        )
            if degrees.all() or (degrees.any() and self.is_highest(degree)):
                break
            level = rate_of(system, level, system.drift)
        if not degrees.any():
            raise ModelError(
                f"The input never reaches barrier '{name}': it has no relative degree."
            )
        return np.where(degrees > 0, degrees, degrees.max())

    def is_highest(self, degree: int) -> bool:
        """Whether no barrier of the system can have a higher degree, as with 2 for an arm."""
        return degree > self._system.state_size - len(self._system.driven) or (
            degree == 2 and self._system.is_second_order
        )

    def may_be_lower(self, barrier: Barrier) -> bool:
        """Whether some values could give a member a degree below the highest."""
        system = self._system
        moved = ca.gradient(barrier.value, system.state)[system.driven]
        return not (system.is_second_order and moved.is_zero())

    def _tests(self) -> list[tuple[Vector, Vector, Vector]]:
        return [
            (state, self._inputs[:, i], self._disturbances[:, i])
            for i, state in enumerate(self._states)
        ]


def _reaches(slopes: Vector, matrix: Vector) -> NDArray[np.bool_]:
    return np.any(np.abs(slopes @ matrix) > 1e-9 * (np.abs(slopes) @ np.abs(matrix)), axis=1)
