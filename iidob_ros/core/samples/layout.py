"""Where a system's state, input and locked joints stand in a JointState."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from iidob_ros.core.interface import INTERFACES
from iidob_ros.core.system import Vector

_LOCK_TOLERANCE = {"rad": 0.01, "m": 0.002}


class LockedJoint(NamedTuple):
    """A joint that the model holds at ``position``, in the ``unit`` "rad" or "m"."""

    name: str
    position: float
    unit: str = "rad"

    def is_elsewhere(self, reported: float) -> bool:
        """Whether ``reported`` is a number too far off to be the noise of a joint that is held."""
        if not math.isfinite(error := reported - self.position):
            return False
        if self.unit == "rad":
            error = math.remainder(error, math.tau)
        return abs(error) > _LOCK_TOLERANCE[self.unit]


@dataclass(frozen=True)
class JointStateLayout:
    """How a system's state and input travel in a JointState.

    An arm's state is the ``position`` and then the ``velocity`` of its joints. Any other system has
    its whole state in ``position``. The input is the ``effort`` at the names ``inputs``. Where the
    two lists of names differ, a message has a row for each name and NaN in the cells without
    meaning, as ros2_control has for a missing interface.

    Attributes:
        continuous: The joints whose position may wrap at pi.
        interface: The field that carries a command. Unless that is ``effort``, a state has no
            place for the input, which is then known from the commands alone.
        locked: The joints that must stay where they are for the model to be right.
    """

    positions: tuple[str, ...]
    inputs: tuple[str, ...]
    has_velocity: bool
    continuous: tuple[str, ...] = ()
    interface: str = "effort"
    locked: tuple[LockedJoint, ...] = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The rows of a message."""
        return tuple(dict.fromkeys(self.positions + self.inputs))

    @cached_property
    def has_effort(self) -> bool:
        """Whether a state reports the input."""
        return INTERFACES[self.interface].is_torque

    def fields(self, state: Vector, applied: Vector) -> tuple[list[float], ...]:
        """``position``, ``velocity`` and ``effort`` of the message for one sample."""
        count, values, effort = len(self.positions), state.tolist(), applied.tolist()
        blank = [math.nan] * (len(self.names) - count)
        if not self.has_effort:
            effort = []
        elif self.inputs != self.names:
            by_name = dict(zip(self.inputs, effort, strict=True))
            effort = [by_name.get(name, math.nan) for name in self.names]
        return values[:count] + blank, values[count:] + blank if self.has_velocity else [], effort
