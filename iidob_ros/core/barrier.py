"""Barriers h(x) >= 0, one at a time or as a family that shares one expression."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from iidob_ros.core.codegen.kernel import put
from iidob_ros.core.errors import ModelError, SampleError, suggest
from iidob_ros.core.system import Vector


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

    degree: int | None = None  # the relative degree, where it is known without a test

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
        self.value = self.enforced = value
        self.held: tuple[list[ca.SX], list[ca.SX]] = [], []
        self.unit = unit
        self.parameters = ca.SX(0, 1) if parameters is None else parameters
        shape = (len(self.names), self.parameters.numel())
        numbers = np.array(values, dtype=float)
        if numbers.size != shape[0] * shape[1] or not np.isfinite(numbers).all():
            raise ModelError(
                f"Barrier '{self.names[0]}' needs {shape[0]} rows of {shape[1]} finite values."
            )
        self.values = numbers.reshape(shape)

    def alike(self) -> Iterator[tuple[NDArray[np.int64], Vector]]:
        """The members that can share one braking rate, and their values."""
        yield np.arange(len(self.names)), self.values


class FamilyValues:
    """The parameter values of ``barriers``, kept in a kernel's inputs ``values_<i>``."""

    def __init__(self, barriers: Sequence[Barrier], inputs: Mapping[str, Vector]) -> None:
        self._rows: dict[str, Vector] = {}
        for i, barrier in enumerate(barriers):
            table = inputs[f"values_{i}"].reshape(barrier.values.shape)
            table[:] = barrier.values
            self._rows.update(zip(barrier.names, table, strict=True))

    def set(self, name: str, values: ArrayLike) -> None:
        numbers = self.checked(name, values)
        self._rows[name][:] = numbers

    def checked(self, name: str, values: ArrayLike) -> Vector:
        """``values`` as an array, if they can be those of the member ``name``."""
        if name not in self._rows:
            raise SampleError(f"There is no barrier '{name}'. {suggest(name, self._rows)}")
        numbers = np.array(self._rows[name])
        put(numbers, values, f"values of barrier '{name}'")
        if not np.isfinite(numbers).all():
            raise SampleError(f"The values of barrier '{name}' are not finite: {numbers.tolist()}.")
        return numbers


def unique_names(barriers: Sequence[Barrier]) -> tuple[str, ...]:
    """The names of all members, refusing none at all or two alike."""
    names = tuple(name for barrier in barriers for name in barrier.names)
    if not names:
        raise ModelError("There is no barrier, so there is nothing to keep safe. Give a limit.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ModelError(f"{count} barriers are called '{name}'; each needs its own name.")
    return names
