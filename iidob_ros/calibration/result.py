"""What a calibration gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.system import Vector


@dataclass(frozen=True, eq=False)
class Residuals:
    """What the model leaves unexplained, a column a joint, before and after the calibration."""

    time: Vector
    before: Vector
    after: Vector
    unit: str


@dataclass(eq=False)
class Calibration:
    """New settings, and what to tell the user of them.

    Attributes:
        values: By dotted key. None unsets a key.
        comments: By key, for the written config.
        optional: Keys of ``values`` to leave out if the arm cannot afford them, each with the
            values that others then take.
        lines: The report.
        warnings: What the recording did not show, and what follows from that.
    """

    values: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    optional: dict[str, dict[str, Any]] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    residuals: Residuals | None = None

    def set(self, key: str, numbers: ArrayLike, comment: str = "") -> None:
        """Set ``key`` to three digits of ``numbers``."""
        rounded = [float(f"{x:.3g}") if abs(x) > 1e-9 else 0.0 for x in np.ravel(numbers)]
        self.values[key] = rounded if np.ndim(numbers) else rounded[0]
        self.comments[key] = comment
