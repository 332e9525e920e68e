"""What the safety filter decided at one sample."""

import numpy as np

from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.safety.pair_rows import PairRows
from iidob_ros.core.safety.status import Status
from iidob_ros.core.system import Vector

__all__ = ["Decision", "PairDecision", "Status"]


class Decision:
    """The safety filter's result, which its next step overwrites. The filter never reads it.

    Attributes:
        command: The input to apply.
        status: What the filter did, as a `Status`.
        nominal: The input that was asked for.
        barriers: h at the measured state, in the order of `names`.
    """

    def __init__(self, names: tuple[str, ...], layout: Layout) -> None:
        self.names, self.layout = names, layout
        self.status = Status.NOMINAL
        self.data = np.zeros(layout.size)
        self._parts = layout.parts(self.data)
        self.nominal: Vector = self._parts.nominal
        self.command: Vector = self._parts.command
        self.barriers: Vector = self._parts.values

    def measure(self) -> None:
        """Fill in what the kernel does not, once a step has succeeded."""

    @property
    def standoff(self) -> Vector:
        """For each barrier, the h at which the present margin would hold a state at rest."""
        return self._parts.standoff

    @property
    def outside(self) -> bool:
        """Whether the measured state is outside the safe set."""
        return bool(self.barriers.min() < 0)

    @property
    def intervention(self) -> float:
        """|command - nominal|."""
        return float(np.linalg.norm(self.command - self.nominal))

    @property
    def active(self) -> list[str]:
        """The barriers that the command meets with nothing to spare, or violates."""
        return [self.names[i] for i in self._active()]

    def _active(self) -> np.ndarray:
        return self._tight(self._parts.residual)

    def _tight(self, residual: Vector) -> np.ndarray:
        return np.flatnonzero(residual <= 1e-6 * (1 + np.linalg.norm(self._parts.step)))


class PairDecision(Decision):
    """The same, where the names at ``place`` belong to pairs, which the kernel does not hold."""

    def __init__(
        self, names: tuple[str, ...], layout: Layout, pairs: PairRows, place: slice
    ) -> None:
        super().__init__(names, layout)
        self._pairs, self._start = pairs, place.start
        self._others = np.delete(np.arange(len(names)), place)
        self.barriers = np.zeros(len(names))
        self._gaps = self.barriers[place]

    def measure(self) -> None:
        self.barriers[self._others] = self._parts.values
        self._pairs.barrier.least(self._pairs.gaps.run(), self._gaps)

    @property
    def standoff(self) -> Vector:
        """This builds the row of every pair, so it is too slow for each sample of a large scene."""
        return np.insert(self._parts.standoff, self._start, self._pairs.standoff())

    def _active(self) -> np.ndarray:
        own, pairs = self._others[super()._active()], self._pairs
        if not pairs.count:
            return own
        tight = self._tight(pairs.residual(self._parts.step))
        return np.sort(np.append(own, self._start + pairs.names_of(tight)))
