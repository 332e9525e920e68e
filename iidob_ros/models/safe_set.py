"""The values of a model's barriers, without a safety filter."""

import casadi as ca
import numpy as np

from iidob_ros.core.barrier import FamilyValues
from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.pairs.barrier import Gaps, split_pairs
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model


class SafeSet:
    """Evaluates h at a state, for a check now and then. Only pairs of shapes are compiled.

    Attributes:
        time: The time that moving barriers see.
        values: The parameters of the families' members, to ``set``.
    """

    def __init__(self, model: Model) -> None:
        system, self._names = model.system, model.barrier_names
        plain, self._pairs, self._place = split_pairs(model.barriers)
        self._functions = [
            ca.Function("h", [system.state, system.time, barrier.parameters], [barrier.value])
            for barrier in plain
        ]
        self._tables = [barrier.values.copy() for barrier in plain]
        flat = {f"values_{i}": table.reshape(-1) for i, table in enumerate(self._tables)}
        self.values = FamilyValues(plain, flat)
        self.time = 0.0
        self._state, self._time = np.zeros(system.state_size), np.zeros(1)
        if self._pairs is not None:
            self._gaps = Gaps(self._pairs, self._state, self._time)
            load(*self._gaps.sweeps)

    def least(self, state: Vector) -> tuple[str, float]:
        """The name and the value of the least barrier, or of one that is NaN."""
        families = zip(self._functions, self._tables, strict=True)
        values = np.hstack([[], *(h(state, self.time, table.T).full()[0] for h, table in families)])
        if self._pairs is not None:
            self._state[:], self._time[0] = state, self.time
            values = np.insert(values, self._place.start, self._pairs.least(self._gaps.run()))
        index = int(values.argmin())
        return self._names[index], values.item(index)
