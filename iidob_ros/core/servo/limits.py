"""Limits on position, speed and acceleration, for a command that is a position or a velocity.

The bridge uses these functions on numbers and the kernels on symbols: ``lib`` is numpy or casadi.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from iidob_ros.core.limits import InputLimits
from iidob_ros.core.system import System, Vector

_FAR = 1e9
# Braking in whole periods takes up to 9/8 of the deceleration that it plans for.
_BRAKING_SHARE = 0.85

#: The share of an acceleration limit with which a command brakes onto a target.
APPROACH_SHARE = 0.7


def clip(value: Any, least: Any, most: Any, lib: ModuleType = np) -> Any:
    return lib.fmin(lib.fmax(value, least), most)


def stopping_step(distance: Any, change: Any, lib: ModuleType = np) -> Any:
    """The longest step from which steps that shrink by ``change`` end within ``distance``.

    Steps s, s - c, s - 2 c, ... add up to s (s + c) / (2 c). It has the sign of ``distance``.
    """
    size, change = lib.fmin(lib.fabs(distance), _FAR), lib.fmin(change, _FAR)
    longest = lib.fmin(size, 4 * size / (1 + lib.sqrt(1 + 8 * size / change)))
    return lib.sign(distance) * longest


@dataclass(frozen=True, kw_only=True, eq=False)
class CommandLimits(InputLimits):
    """For a velocity command u: |u| <= ``speed`` and |u'| <= ``acceleration``.

    ``lower`` and ``upper`` are the joints' position limits, and ``braking`` is the part of the
    acceleration that the barriers plan with. Each has a number for each joint.
    """

    lower: Vector
    upper: Vector
    speed: Vector
    acceleration: Vector
    braking: Vector

    def __post_init__(self) -> None:
        object.__setattr__(self, "effort", self.speed)
        object.__setattr__(self, "rate", self.acceleration)

    def window(self, previous: Vector, before: Vector, period: float) -> tuple[Vector, Vector]:
        """The least and the greatest command that may follow ``before`` and then ``previous``."""
        return self.window_of(self, previous, before, period, np)

    @staticmethod
    def window_of(limits: Any, previous: Any, before: Any, period: Any, lib: ModuleType) -> Any:
        """`window`, for any ``limits`` that have the names of `constants`."""
        step, speed = limits.acceleration * period, limits.speed
        return tuple(clip(previous + sign * step, -speed, speed, lib) for sign in (-1, 1))

    def constants(self, size: int) -> dict[str, Vector]:
        names = ("lower", "upper", "speed", "acceleration")
        return {name: np.clip(getattr(self, name), -_FAR, _FAR) for name in names}

    def jerk(self, system: System) -> None:
        """The command's acceleration may change at once."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PositionLimits(CommandLimits):
    """For a position command u: it stays within ``lower`` and ``upper``, |u'| <= ``speed`` and
    |u''| <= ``acceleration``. One that starts beyond a limit may stay, but goes no further.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", self.speed)

    @staticmethod
    def window_of(limits: Any, previous: Any, before: Any, period: Any, lib: ModuleType) -> Any:
        change, longest = limits.acceleration * period**2, limits.speed * period
        edges = lib.fmin(limits.lower, previous), lib.fmax(limits.upper, previous)
        last, ends = previous - before, []
        for edge in edges:
            step = stopping_step(edge - previous, _BRAKING_SHARE * change, lib)
            step = clip(clip(step, -longest, longest, lib), last - change, last + change, lib)
            ends.append(clip(previous + step, *edges, lib))
        return tuple(ends)
