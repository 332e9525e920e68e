"""Which barrier values a log keeps at every sample, where there are too many to keep them all."""

from collections.abc import Sequence

import numpy as np

from iidob_ros.core.system import Vector

_MOST = 256


class BarrierColumns:
    """A column a barrier; or, beyond 256 barriers, the least of each group of them.

    A name such as ``ball7/hand`` has two parts, the shape and the sphere. The groups are named
    ``ball7/*`` or ``*/hand``, whichever makes fewer. A name of one part keeps its own column.

    Attributes:
        names: Of the columns.
        places: For each barrier, its column.
    """

    def __init__(self, barriers: Sequence[str]) -> None:
        labels = list(barriers)
        if len(labels) > _MOST:
            parts = [name.split("/") for name in barriers]
            by_shape = [f"{p[0]}/*" if len(p) > 1 else p[0] for p in parts]
            by_sphere = [f"*/{p[1]}" if len(p) > 1 else p[0] for p in parts]
            labels = min(by_shape, by_sphere, key=lambda names: len(set(names)))
        columns = {label: column for column, label in enumerate(dict.fromkeys(labels))}
        self.names = tuple(columns)
        self.places = np.array([columns[label] for label in labels])
        self._order = np.argsort(self.places, kind="stable")
        self._starts = np.searchsorted(self.places[self._order], np.arange(len(columns)))

    def reduce(self, values: Vector) -> Vector:
        """The columns for ``values``, which has a row a sample and a column a barrier."""
        if len(self.names) == len(self.places):
            return values
        return np.fmin.reduceat(values.take(self._order, axis=1), self._starts, axis=1)
