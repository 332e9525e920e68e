"""What is assumed of the disturbance w: Assumption 1, for the whole of w or group by group."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import casadi as ca
import numpy as np

from iidob_ros.core.errors import ConditionError
from iidob_ros.core.system import Vector


@dataclass(frozen=True)
class ChannelGroup:
    """``count`` neighbouring channels of w, which are the sum of two parts.

    The smooth part has a norm of at most ``size``, and its derivative one of at most ``rate``. The
    other part has a norm of at most ``jump`` and may change at any rate, as dry friction does.
    """

    count: int
    size: float
    rate: float
    jump: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 <= bound < math.inf for bound in (self.size, self.rate, self.jump)):
            raise ConditionError(f"A disturbance's bounds must be finite and >= 0, unlike {self}.")


@dataclass(frozen=True)
class DisturbanceBounds:
    """Assumption 1: |w| <= ``size`` (omega_0) and |w'| <= ``rate`` (omega_1).

    Attributes:
        groups: From `of_groups`: tighter bounds, of which ``size`` and ``rate`` are the norms.
        speed: The bounds on the rate hold up to this norm of the disturbed states, which are an
            arm's velocities. Beyond it they grow in proportion.
    """

    size: float
    rate: float
    groups: tuple[ChannelGroup, ...] = ()
    speed: float = math.inf

    def __post_init__(self) -> None:
        for name, value in (("size", self.size), ("rate", self.rate)):
            if not 0 < value < math.inf:
                raise ConditionError(f"{name} must be a finite number > 0, but is {value}.")
        if not self.speed > 0:
            raise ConditionError(f"speed must be > 0, but is {self.speed}.")

    @classmethod
    def of_groups(cls, groups: Sequence[ChannelGroup]) -> "DisturbanceBounds":
        """Bounds that hold for each of ``groups`` by itself. They cover w's channels in order."""
        size = math.hypot(*(group.size + group.jump for group in groups))
        return cls(size, math.hypot(*(group.rate for group in groups)), tuple(groups))

    @property
    def jumps(self) -> bool:
        """Whether a part of w has no rate bound."""
        return any(group.jump for group in self.groups)

    def by_group(self) -> dict[str, Vector]:
        """``size``, ``rate`` and ``jump``, each with a number for each group."""
        groups = self.groups or (ChannelGroup(0, self.size, self.rate),)
        names = ("size", "rate", "jump")
        return {name: np.array([getattr(group, name) for group in groups], float) for name in names}

    def split(self, matrix: ca.SX) -> list[ca.SX]:
        """The columns of ``matrix``, which has one for each channel, group by group."""
        edges = [0, *accumulate(group.count for group in self.groups)]
        if self.groups and edges[-1] != matrix.size2():
            raise ConditionError(
                f"The disturbance's groups have {edges[-1]} channels, but p has {matrix.size2()}."
            )
        return ca.horzsplit(matrix, edges) if self.groups else [matrix]

    def norms(self, matrix: ca.SX) -> ca.SX:
        """The norm of each row of ``matrix`` within each group, a column a group.

        Times a bound for each group, this bounds ``matrix`` w row by row.
        """
        return ca.horzcat(*map(row_norms, self.split(matrix)))

    def worst(self, matrix: ca.SX) -> ca.SX:
        """The greatest size that each row of ``matrix`` w can have."""
        bounds = self.by_group()
        return self.norms(matrix) @ (bounds["size"] + bounds["jump"])


def row_norms(matrix: ca.SX) -> ca.SX:
    return ca.fabs(matrix) if matrix.size2() == 1 else ca.sqrt(ca.sum2(matrix**2))
