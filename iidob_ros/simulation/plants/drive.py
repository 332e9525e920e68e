"""What lies between a command and the torque: an offset, a lag and a wrong gain."""

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.plants.plant import SUBSTEPS

_EDGES = np.linspace(0, 1, SUBSTEPS + 1)[:, None]


class Drive:
    """lag effort' = command + offset - effort, and torque = gain effort.

    Attributes:
        effort: What the drive gives now. It starts settled on ``command``.
    """

    def __init__(self, settings: Settings, command: Vector) -> None:
        self._lag, self._offset, self._gain = (
            settings.vector(f"plant.{name}", len(command))
            for name in ("drive_lag", "drive_offset", "input_gain")
        )
        self._lags = bool(self._lag.any())
        self._torques = np.empty((SUBSTEPS + 1, len(command)))
        self.effort = command + self._offset

    def step(self, command: Vector, dt: float) -> Vector:
        """Hold ``command`` for ``dt``: the mean torque of each substep, then the last torque."""
        goal = command + self._offset
        if not self._lags:
            self.effort = goal
        if not (self._lags and dt > 0):
            self._torques[:] = self._gain * self.effort
            return self._torques
        gaps = (self.effort - goal) * np.exp(-_EDGES * dt / np.maximum(self._lag, 1e-100))
        self.effort = goal + gaps[-1]
        self._torques[:-1] = goal + (gaps[:-1] - gaps[1:]) * self._lag * SUBSTEPS / dt
        self._torques[-1] = self.effort
        self._torques *= self._gain
        return self._torques
