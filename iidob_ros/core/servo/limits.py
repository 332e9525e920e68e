"""Limits on position, speed and acceleration, for a command that is a position or a velocity."""

from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca
import numpy as np

from iidob_ros.core.limits import InputLimits
from iidob_ros.core.system import Vector

_FAR = 1e9
# Braking in whole periods takes up to 9/8 of the deceleration that it plans for.
_BRAKING_SHARE = 0.85


def stopping_step(distance: Vector, change: Vector) -> Vector:
    """The longest step from which steps that shrink by ``change`` end within ``distance``.

    Steps s, s - c, s - 2 c, ... add up to s (s + c) / (2 c). It has the sign of ``distance``.
    """
    size, change = np.minimum(np.abs(distance), _FAR), np.minimum(change, _FAR)
    return np.copysign(np.minimum(size, 4 * size / (1 + np.sqrt(1 + 8 * size / change))), distance)


@dataclass(frozen=True, kw_only=True, eq=False)
class CommandLimits(InputLimits):
    """For a velocity command u: |u| <= ``speed`` and |u'| <= ``acceleration``.

    ``lower`` and ``upper`` are the joints' position limits. Each has a number for each joint.
    """

    lower: Vector
    upper: Vector
    speed: Vector
    acceleration: Vector

    def __post_init__(self) -> None:
        object.__setattr__(self, "effort", self.speed)
        object.__setattr__(self, "rate", self.acceleration)

    def window(self, previous: Vector, before: Vector, period: float) -> tuple[Vector, Vector]:
        """The least and the greatest command that may follow ``before`` and then ``previous``."""
        step, speed = self.acceleration * period, self.speed
        return np.clip(previous - step, -speed, speed), np.clip(previous + step, -speed, speed)


@dataclass(frozen=True, kw_only=True, eq=False)
class PositionLimits(CommandLimits):
    """For a position command u: it stays within ``lower`` and ``upper``, |u'| <= ``speed`` and
    |u''| <= ``acceleration``. One that starts beyond a limit comes back without a jump.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", self.speed)

    def window(self, previous: Vector, before: Vector, period: float) -> tuple[Vector, Vector]:
        change, longest = self.acceleration * period**2, self.speed * period
        edges, last = np.array([self.lower, self.upper]), previous - before
        steps = stopping_step(edges - previous, _BRAKING_SHARE * change)
        steps = np.minimum(np.maximum(steps, -longest), longest)
        ends = previous + np.minimum(np.maximum(steps, last - change), last + change)
        ends = np.maximum(ends, np.minimum(self.lower, previous))
        least, most = np.minimum(ends, np.maximum(self.upper, previous))
        return least, most

    def constants(self, size: int) -> dict[str, Vector]:
        """``window`` is for the filter to overwrite at each sample."""
        numbers = {"window": np.repeat([-_FAR, _FAR], size)}
        if np.isfinite(self.acceleration).any():
            numbers["command_acceleration"] = np.minimum(self.acceleration, _FAR)
        return numbers

    def bounds(self, sent: ca.SX, dt: ca.SX, k: SimpleNamespace) -> tuple[ca.SX, ca.SX]:
        least, most = ca.vertsplit(k.window, sent.size1())
        return least, most
