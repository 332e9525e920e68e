"""Hard limits on the command, and how quickly they let the motion change."""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.errors import ConditionError
from iidob_ros.core.system import System, Vector, broadcast

_TEST_STATES = 64
JERK_SHARE = 0.5  # the rest of the rate is left for what f and d do meanwhile
_EQUAL_SHARE = 0.8
_ROUNDS = 20


@dataclass(frozen=True)
class InputLimits:
    """|u| <= ``effort`` and |u'| <= ``rate``: one number each, or one for each input."""

    effort: ArrayLike = math.inf
    rate: ArrayLike = math.inf

    def __post_init__(self) -> None:
        for name in ("effort", "rate"):
            if not (np.asarray(getattr(self, name), dtype=float) > 0).all():
                raise ConditionError(f"The {name} limit must be > 0, not {getattr(self, name)}.")

    def constants(self, size: int) -> dict[str, Vector]:
        """The numbers that `bounds` finds in ``k``, for ``size`` inputs."""
        return {
            "effort": broadcast("The effort limit", self.effort, size),
            "effort_rate": broadcast("The effort rate limit", self.rate, size),
        }

    def bounds(self, sent: ca.SX, dt: ca.SX, k: SimpleNamespace) -> tuple[ca.SX, ca.SX]:
        """The least and the greatest command, ``dt`` after those ``sent`` (oldest column first)."""
        previous, step = sent[:, -1], k.effort_rate * dt
        lower = ca.fmin(ca.fmax(previous - step, -k.effort), k.effort)
        return lower, ca.fmax(ca.fmin(previous + step, k.effort), -k.effort)

    def jerk(self, system: System) -> Vector | None:
        """J: how fast the rate limit lets the driven rows of x' change, all at once.

        For an arm it is each joint's jerk. None without a rate limit.
        """
        rate = broadcast("The effort rate limit", self.rate, system.input_size)
        if np.isinf(rate).all():
            return None
        matrices = np.array([system.terms(x)[1].full() for x in system.test_states(_TEST_STATES)])
        matrices = matrices[np.isfinite(matrices).all(axis=(1, 2))][:, system.driven]
        load = np.abs(np.linalg.pinv(matrices)) / (JERK_SHARE * rate[:, None])
        return share_out(load.reshape(-1, len(system.driven)))


def share_out(load: Vector) -> Vector:
    """Large amounts x, one for each column of ``load``, for which no entry of load x is above 1.

    Most of the capacity goes out in equal amounts, so that a heavy joint loses little. The rest
    goes out in equal parts of the load, so that a light joint gains much.
    """
    count, load = load.shape[1], load + 1e-9 * load.max()
    amounts = np.full(count, _EQUAL_SHARE / load.sum(axis=1).max())
    for _ in range(_ROUNDS):
        amounts += ((1 - load @ amounts)[:, None] / (count * load)).min(axis=0)
    return amounts
