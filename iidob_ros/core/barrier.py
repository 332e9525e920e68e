"""Barriers h(x) >= 0, one at a time or as a family that shares one expression."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.errors import ModelError


class Barrier:
    """The safe set h >= 0.

    Args:
        name: The name in diagnostics, columns and plots; for a family, one for each member.
        value: h, an expression of the system's ``state`` and, if the barrier moves, its ``time``.
        parameters: For a family, the further symbols of h. Its members run as one compiled loop,
            so a thousand compile as quickly as two, and their values can change at run time.
        values: For a family, the numbers for ``parameters``, a row a member.
        unit: The unit of h, for reports.
    """

    def __init__(
        self,
        name: str | Sequence[str],
        value: ca.SX,
        *,
        parameters: ca.SX | None = None,
        values: ArrayLike = (),
        unit: str = "",
    ) -> None:
        self.names = (name,) if isinstance(name, str) else tuple(name)
        if not self.names:
            raise ModelError("A family of barriers needs at least one name.")
        if not (isinstance(value, ca.SX) and value.is_scalar()):
            raise ModelError(f"Barrier '{self.names[0]}' must be one casadi.SX expression.")
        self.value = value
        self.unit = unit
        self.parameters = ca.SX(0, 1) if parameters is None else parameters
        shape = (len(self.names), self.parameters.numel())
        numbers = np.array(values, dtype=float)
        if numbers.size != shape[0] * shape[1] or not np.isfinite(numbers).all():
            raise ModelError(
                f"Barrier '{self.names[0]}' needs {shape[0]} rows of {shape[1]} finite values."
            )
        self.values = numbers.reshape(shape)
