"""What the safety filter decided at one sample."""

from collections.abc import Mapping
from enum import Enum

import numpy as np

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
        standoff: For each barrier, the h at which the present margin would hold a state at rest.
    """

    #: The outputs of the filter's kernel that it shows. They come first among them.
    OUTPUTS = ("asked", "command", "values", "standoff", "step", "slack", "rows")

    def __init__(self, names: tuple[str, ...], outputs: Mapping[str, Vector]) -> None:
        self.names = names
        self.status = Status.NOMINAL
        self.nominal: Vector = outputs["asked"]
        self.command: Vector = outputs["command"]
        self.barriers: Vector = outputs["values"]
        self.standoff: Vector = outputs["standoff"]
        self._step = outputs["step"]
        self._rows = outputs["rows"].reshape(-1, len(self.nominal))[: len(names)]
        self._slack = outputs["slack"][: len(names)]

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
        residual = self._rows @ self._step + self._slack
        tight = residual <= 1e-6 * (1 + np.linalg.norm(self._step))
        return [self.names[i] for i in np.flatnonzero(tight)]
