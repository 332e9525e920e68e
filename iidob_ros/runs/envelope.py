"""Signals of any length in fixed memory, with every extreme kept."""

from dataclasses import dataclass

import numpy as np

from iidob_ros.core.system import Vector

_CELLS = 500_000
_FEWEST_BUCKETS, _MOST_BUCKETS = 256, 8192


@dataclass
class Envelope:
    """Runs of ``stride`` rows, each as its first row and its least and greatest values.

    When the buckets run out, neighbours are merged and the stride doubles. NaN is passed over.

    Attributes:
        first, low, high: A row a bucket, and a column a signal. Column 0 is the time.
        low_time, high_time: When each signal first reached its least and its greatest value.
    """

    first: Vector
    low: Vector
    high: Vector
    low_time: Vector
    high_time: Vector
    stride: int = 1
    rows: int = 0

    @classmethod
    def empty(cls, width: int) -> "Envelope":
        return cls(*np.empty((3, 0, width)), *np.full((2, width), np.nan))

    @property
    def least(self) -> Vector:
        """Each signal's least value; infinite if it has none."""
        return np.fmin.reduce(self.low, initial=np.inf)

    @property
    def greatest(self) -> Vector:
        return np.fmax.reduce(self.high, initial=-np.inf)

    def add(self, block: Vector) -> None:
        """Append the rows of ``block``."""
        starts = np.arange(-self.rows % self.stride, len(block), self.stride)
        self.first = np.concatenate([self.first, block[starts]])
        joins_last = bool(self.rows % self.stride)
        if joins_last:
            starts = np.insert(starts, 0, 0)
        self.low = _extend(self.low, self.low_time, np.fmin, block, starts, joins_last)
        self.high = _extend(self.high, self.high_time, np.fmax, block, starts, joins_last)
        self.rows += len(block)

        capacity = min(max(_CELLS // block.shape[1], _FEWEST_BUCKETS), _MOST_BUCKETS)
        while len(self.first) > capacity:
            pairs = np.arange(0, len(self.first), 2)
            self.first, self.stride = self.first[pairs], 2 * self.stride
            self.low, self.high = (
                np.fmin.reduceat(self.low, pairs),
                np.fmax.reduceat(self.high, pairs),
            )


def _extend(
    buckets: Vector, times: Vector, pick: np.ufunc, block: Vector, starts: np.ndarray, joins: bool
) -> Vector:
    """``buckets`` followed by those of ``block``. Updates ``times`` where a record is broken."""
    new = pick.reduceat(block, starts)
    record, best = pick.reduce(buckets, initial=np.nan), pick.reduce(new)
    broken = np.flatnonzero(pick(record, best) != record)
    times[broken] = block[(block[:, broken] == best[broken]).argmax(axis=0), 0]
    if joins:
        buckets[-1], new = pick(buckets[-1], new[0]), new[1:]
    return np.concatenate([buckets, new])
