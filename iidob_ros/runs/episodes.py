"""The stretches of a run in which something happened, such as the filter stepping in."""

import heapq
from typing import NamedTuple

import numpy as np

from iidob_ros.core.system import Vector

_PAUSE = 0.05  # s. Events closer together than this are one episode.
_KEPT = 20


class Episode(NamedTuple):
    """``cause`` is the one that was given for the sample at the ``peak``."""

    peak: float
    start: float
    end: float
    cause: int


class Episodes:
    """Counts the episodes in which a size is above zero, and keeps the first and the largest.

    Attributes:
        samples: How many samples had a size above zero.
        first_time: When the first did, or None.
    """

    def __init__(self) -> None:
        self.count = self.samples = 0
        self.first_time: float | None = None
        self._closed: list[Episode] = []
        self._open: Episode | None = None

    def add(self, times: Vector, sizes: Vector, causes: np.ndarray) -> None:
        """Take the next samples."""
        rows = np.flatnonzero(sizes > 0)
        if not len(rows):
            return
        self.samples += len(rows)
        if self.first_time is None:
            self.first_time = float(times[rows[0]])
        for run in np.split(rows, np.flatnonzero(np.diff(times[rows]) > _PAUSE) + 1):
            top = run[sizes[run].argmax()]
            start, end = times[run[[0, -1]]].tolist()
            episode = Episode(float(sizes[top]), start, end, int(causes[top]))
            if self._open and start - self._open.end <= _PAUSE:
                larger = episode if episode.peak > self._open.peak else self._open
                episode = larger._replace(start=self._open.start, end=end)
            else:
                self._closed += [self._open] if self._open else []
                self.count += 1
            self._open = episode
        self._closed = heapq.nlargest(_KEPT, self._closed)

    def largest(self) -> list[Episode]:
        """The episodes with the highest peaks, in order of time."""
        known = self._closed + ([self._open] if self._open else [])
        return sorted(heapq.nlargest(_KEPT, known), key=lambda episode: episode.start)
