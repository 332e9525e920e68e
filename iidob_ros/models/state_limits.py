"""Barriers that keep single states between bounds."""

from collections.abc import Sequence

import numpy as np

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import System, Vector


def state_limits(
    system: System, lower: Vector, upper: Vector, units: Sequence[str]
) -> list[Barrier]:
    """A barrier ``<state>_lower`` or ``<state>_upper`` for each bound that is finite."""
    barriers = []
    for i, name in enumerate(system.state_names):
        if not lower[i] < upper[i]:
            raise ModelError(
                f"The lower limit of '{name}', {lower[i]:g}, is not below its upper, {upper[i]:g}."
            )
        if np.isfinite(lower[i]):
            barriers.append(Barrier(f"{name}_lower", system.state[i] - lower[i], unit=units[i]))
        if np.isfinite(upper[i]):
            barriers.append(Barrier(f"{name}_upper", upper[i] - system.state[i], unit=units[i]))
    return barriers
