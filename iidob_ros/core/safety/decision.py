"""What the safety filter decided at one sample."""

from collections.abc import Mapping
from enum import Enum

import numpy as np

from iidob_ros.core.safety.pair_rows import PairRows
from iidob_ros.core.system import Vector


class Status(Enum):
    """How the command came about. In every case it is finite and inside the input limits."""

    NOMINAL = "nominal"  #: The nominal command was safe.
    FILTERED = "filtered"  #: The nearest safe command.
    SOLVER_FAILED = "solver_failed"  #: The nearest safe command, found by the fallback solver.
    INFEASIBLE = "infeasible"  #: No command is safe; this one violates the barriers least.


class Decision:
    """The safety filter's result, which its next step overwrites.

    Attributes:
        command: The input to apply.
        nominal: The input that was asked for.
        barriers: h at the measured state, in the order of `names`.
    """

    #: The outputs of the filter's kernel that it shows. They come first among them.
    OUTPUTS = ("asked", "command", "values", "standoff", "step", "slack", "rows")

    def __init__(self, names: tuple[str, ...], outputs: Mapping[str, Vector]) -> None:
        self.names = names
        self.status = Status.NOMINAL
        self.nominal: Vector = outputs["asked"]
        self.command: Vector = outputs["command"]
        self.barriers: Vector = outputs["values"]
        self._standoff = outputs["standoff"]
        self._step = outputs["step"]
        self._rows = outputs["rows"].reshape(-1, len(self.nominal))[: len(self.barriers)]
        self._slack = outputs["slack"][: len(self.barriers)]

    def measure(self) -> None:
        """Fill in what the kernel does not, once a step has succeeded."""

    @property
    def standoff(self) -> Vector:
        """For each barrier, the h at which the present margin would hold a state at rest."""
        return self._standoff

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
        return self._tight(self._rows, self._slack)

    def _tight(self, rows: Vector, slack: Vector) -> np.ndarray:
        return np.flatnonzero(rows @ self._step + slack <= 1e-6 * (1 + np.linalg.norm(self._step)))


class PairDecision(Decision):
    """The same, where the names at ``place`` belong to pairs, which the kernel does not hold."""

    def __init__(
        self, names: tuple[str, ...], outputs: Mapping[str, Vector], pairs: PairRows, place: slice
    ) -> None:
        super().__init__(names, outputs)
        self._pairs, self._start, self._own = pairs, place.start, self.barriers
        self._others = np.delete(np.arange(len(names)), place)
        self.barriers = np.zeros(len(names))
        self._gaps = self.barriers[place]

    def measure(self) -> None:
        self.barriers[self._others] = self._own
        self._pairs.barrier.least(self._pairs.gaps.run(), self._gaps)

    @property
    def standoff(self) -> Vector:
        """This builds the row of every pair, so it is too slow for each sample of a large scene."""
        return np.insert(self._standoff, self._start, self._pairs.standoff())

    def _active(self) -> np.ndarray:
        own, pairs = self._others[super()._active()], self._pairs
        if not pairs.count:
            return own
        tight = self._tight(*(part[: pairs.count] for part in pairs.problem[:2]))
        return np.sort(np.append(own, self._start + pairs.names_of(tight)))
