"""What the method assumes of the sensors and of the loop's timing."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.errors import ConditionError

MAX_DELAY_STEPS = 100

#: Samples further apart than this many periods have lost one between them.
GAP = 1.5


@dataclass(frozen=True)
class Sampling:
    """Samples come at ``rate`` Hz, and each command is held until the next.

    Attributes:
        delay: Seconds from a sample until its command takes effect.
        jitter: A bound, in seconds, on how far a period or the delay is off.
        noise: nu, a bound on the measurement error: one number, or one for each state.
    """

    rate: float
    delay: float = 0.0
    jitter: float = 0.0
    noise: ArrayLike = 0.0

    def __post_init__(self) -> None:
        if not 0 < self.rate < math.inf:
            raise ConditionError(f"The rate must be a finite number > 0, but is {self.rate}.")
        for name in ("delay", "jitter", "noise"):
            value = np.asarray(getattr(self, name), dtype=float)
            if not (np.isfinite(value).all() and (value >= 0).all()):
                raise ConditionError(f"The {name} must be finite and >= 0, but is {value}.")
        if self.delay_steps > MAX_DELAY_STEPS:
            raise ConditionError(
                f"A delay of {self.delay} s is {self.delay_steps} samples at {self.rate} Hz; "
                f"at most {MAX_DELAY_STEPS} can be predicted. The delay is in seconds."
            )

    @property
    def period(self) -> float:
        return 1 / self.rate

    @property
    def delay_steps(self) -> int:
        """The delay in whole periods, rounded up: a driver takes commands once a period."""
        return math.ceil(self.delay * self.rate - 1e-9)

    @property
    def jitter_steps(self) -> int:
        """By how many periods a command may be early or late, in whole or in part."""
        return min(math.ceil(self.jitter * self.rate - 1e-9), MAX_DELAY_STEPS)

    @property
    def noisy(self) -> bool:
        return bool(np.any(self.noise))
