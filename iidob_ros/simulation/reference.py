"""What the nominal controller follows."""

from typing import Protocol

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.core.tracking import tracked_size
from iidob_ros.models.model import Model
from iidob_ros.settings.values import Settings


class Reference(Protocol):
    def at(self, time: float) -> Vector:
        """Three rows: the target, its velocity and its acceleration."""


class SineReference:
    """offset + amplitude sin(frequency t + phase), for each tracked state."""

    def __init__(self, offset: Vector, amplitude: Vector, frequency: Vector, phase: Vector) -> None:
        order = np.arange(3.0)[:, None]
        self._frequency = np.tile(frequency, (3, 1))
        self._offset = offset * (order == 0)
        self._amplitude = amplitude * frequency**order
        self._phase = phase + order * np.pi / 2  # each derivative leads by a quarter turn

    def at(self, time: float) -> Vector:
        return self._offset + self._amplitude * np.sin(self._frequency * time + self._phase)


def build_reference(settings: Settings, model: Model) -> SineReference:
    size = tracked_size(model.system)
    return SineReference(
        settings.vector("reference.offset", size, model.start[:size]),
        *(
            settings.vector(f"reference.{name}", size)
            for name in ("amplitude", "frequency", "phase")
        ),
    )
