"""Settings in the making, with the model that they describe so far."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings

USUAL_SPEED = 3.0  # stands in for a speed limit that is missing or higher


class Draft:
    """``values`` are by dotted key. ``notes`` say where they depart from the URDF."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.values: dict[str, Any] = {}
        self.notes: list[str] = []
        self.set(values)

    @property
    def settings(self) -> Settings:
        """What loading the written file gives."""
        return Settings(self.values)

    def set(self, values: dict[str, Any], note: str = "") -> None:
        """Add ``values``, and build ``model`` and ``arm`` again."""
        self.values.update(values)
        self.notes += [note] if note else []
        self.model = model = build_model(self.settings)
        assert model.arm is not None
        self.arm = model.arm


def rounded(numbers: ArrayLike, digits: int = 3) -> list[float]:
    return [float(f"{number:.{digits}g}") for number in np.ravel(numbers)]
