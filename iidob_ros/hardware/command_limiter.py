"""The last step before a real arm: whatever is asked for, the command keeps to the limits."""

import math

import numpy as np

from iidob_ros.core.limits import InputLimits
from iidob_ros.core.system import Vector, broadcast

_SAVED_PERIODS = 2


class CommandLimiter:
    """Moves the command towards a wanted torque, along a straight line.

    The torque is the command plus an ``offset`` that the robot adds. Both stay inside the effort
    limit. With the rate limit R and the period T, the command changes by at most R T a step, and
    by at most R (t + 2 T) in any time t, so a burst of steps cannot add up to a jump. All joints
    are slowed alike, so that a light joint's torque does not run ahead of the others'.

    Attributes:
        command: The last command; always finite.
        shortfall: How far that is from the wanted one, as a share of the effort limit.
    """

    def __init__(self, limits: InputLimits, size: int, period: float) -> None:
        self.effort = broadcast("The effort limit", limits.effort, size)
        self._rate = broadcast("The effort rate limit", limits.rate, size)
        self._period = period
        self._time, self._saved = -math.inf, 0.0
        self.command = np.zeros(size)
        self.shortfall = 0.0

    def start_from(self, torque: Vector, offset: Vector) -> None:
        """Take ``torque`` as what the motors apply now."""
        if np.isfinite(command := torque - offset).all():
            self.command = self._clipped(command, offset)

    def step(self, torque: Vector, offset: Vector, now: float) -> Vector:
        """The next command. For a torque that is not finite, that is the last one again."""
        wanted = torque - offset
        if not np.isfinite(wanted).all():
            self.shortfall = math.inf
            return self.command
        self._saved = min(self._saved + (now - self._time), _SAVED_PERIODS * self._period)
        self._time = now
        change = self._clipped(wanted, offset) - self.command
        needed = float((np.abs(change) / self._rate).max())
        spent = min(needed, self._saved, self._period)
        self._saved -= spent
        share = spent / needed if needed else 1.0
        self.command = self._clipped(self.command + share * change, offset)
        self.shortfall = float((np.abs(wanted - self.command) / self.effort).max())
        return self.command

    def way_to(self, torque: Vector, offset: Vector) -> tuple[Vector, float]:
        """The command for ``torque``, and the seconds in which the rate limit can reach it."""
        wanted = torque - offset
        end = self._clipped(wanted, offset) if np.isfinite(wanted).all() else self.command
        return end, float((np.abs(end - self.command) / self._rate).max())

    def _clipped(self, command: Vector, offset: Vector) -> Vector:
        most = self.effort
        command = np.minimum(np.maximum(command, -most - offset), most - offset)
        return np.minimum(np.maximum(command, -most), most)
