"""The values of a model's barriers, without a safety filter."""

import casadi as ca
import numpy as np

from iidob_ros.core.barrier import FamilyValues
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model


class SafeSet:
    """Evaluates h at a state. It is interpreted: for a check now and then, not for each sample.

    Attributes:
        time: The time that moving barriers see.
        values: The parameters of the families' members, to ``set``.
    """

    def __init__(self, model: Model) -> None:
        system, self._names = model.system, model.barrier_names
        self._functions = [
            ca.Function("h", [system.state, system.time, barrier.parameters], [barrier.value])
            for barrier in model.barriers
        ]
        self._tables = [barrier.values.copy() for barrier in model.barriers]
        flat = {f"values_{i}": table.reshape(-1) for i, table in enumerate(self._tables)}
        self.values = FamilyValues(model.barriers, flat)
        self.time = 0.0

    def least(self, state: Vector) -> tuple[str, float]:
        """The name and the value of the least barrier, or of one that is NaN."""
        pairs = zip(self._functions, self._tables, strict=True)
        values = np.hstack([h(state, self.time, table.T).full() for h, table in pairs])
        index = int(values.argmin())
        return self._names[index], values.item(index)
