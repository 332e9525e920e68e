"""The nominal controller of an arm that has servos of its own."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.gains import TrackingGains
from iidob_ros.core.safety.chain import stoppable_speed
from iidob_ros.core.system import System, Vector
from iidob_ros.core.tracking import TrackingController

_GAIN_TIMES_LAG = 0.3  # a pure delay stops being overdamped at 1 / e


class PositionController(TrackingController):
    """u = target + sag. The servos do the tracking, so this closes no loop."""

    def __init__(self, observer: Observer, gains: TrackingGains, sag: Vector) -> None:
        self._sag = sag
        super().__init__(observer, gains)

    def _law(
        self, system: System, now: SimpleNamespace, target: ca.SX, k: SimpleNamespace
    ) -> ca.SX:
        return target[:, 0] + k.sag

    def _constants(self, gains: TrackingGains) -> dict[str, ArrayLike]:
        return {**super()._constants(gains), "sag": self._sag}


class VelocityController(PositionController):
    """u = target' + gain (target - q) + sag, and no faster than ``braking`` can stop at the target.

    The gain is alpha_1, or less where the ``lag`` from command to velocity would make that ring.
    """

    def __init__(
        self, observer: Observer, gains: TrackingGains, sag: Vector, lag: Vector, braking: Vector
    ) -> None:
        self._lag, self._braking = lag, braking
        super().__init__(observer, gains, sag)

    def _law(
        self, system: System, now: SimpleNamespace, target: ca.SX, k: SimpleNamespace
    ) -> ca.SX:
        error = target[:, 0] - now.state[: system.input_size]
        closing = ca.sign(error) * stoppable_speed(ca.fabs(error), k.gain, k.inverse_braking)
        return target[:, 1] + closing + k.sag

    def _constants(self, gains: TrackingGains) -> dict[str, ArrayLike]:
        gain = np.minimum(gains.alpha1, _GAIN_TIMES_LAG / self._lag)
        return {**super()._constants(gains), "gain": gain, "inverse_braking": 1 / self._braking}
