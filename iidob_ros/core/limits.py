"""Hard limits on the command, and how quickly they let the motion change."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.errors import ConditionError
from iidob_ros.core.system import System, broadcast

_TEST_STATES = 64
_SHARE = 0.5  # the rest of the rate is left for what f and d do meanwhile


@dataclass(frozen=True)
class InputLimits:
    """|u| <= ``effort`` and |u'| <= ``rate``: one number each, or one for each input."""

    effort: ArrayLike = math.inf
    rate: ArrayLike = math.inf

    def __post_init__(self) -> None:
        for name in ("effort", "rate"):
            if not (np.asarray(getattr(self, name), dtype=float) > 0).all():
                raise ConditionError(f"The {name} limit must be > 0, not {getattr(self, name)}.")

    def jerk(self, system: System) -> float:
        """J: how fast the rate limit lets all driven rows of x' change at once; an arm's jerk."""
        rate = broadcast("The effort rate limit", self.rate, system.input_size)
        if np.isinf(rate).all():
            return math.inf
        matrices = np.array([system.terms(x)[1].full() for x in system.test_states(_TEST_STATES)])
        matrices = matrices[np.isfinite(matrices).all(axis=(1, 2))]
        cost = np.abs(np.linalg.pinv(matrices)).sum(axis=2).max(axis=0)
        return float(_SHARE / (cost / rate).max())
