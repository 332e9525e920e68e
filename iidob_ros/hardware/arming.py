"""What must be true of the arm and of the estimate before the bridge may be armed. No ROS."""

import math
from collections import deque

from iidob_ros.core.samples.validation import Sample
from iidob_ros.models.model import Model
from iidob_ros.models.safe_set import SafeSet
from iidob_ros.settings.values import Settings

_HISTORY = 32
_RATE_FACTOR = 2.0
_FLAG_MEMORY = 0.1  # s over which the estimator's flags are averaged
_FLAGGED_SHARE = 0.25


class ArmingConditions:
    """The states come at the config's rate, within the disturbance's bounds and the safe set.

    Attributes:
        history: The last valid samples.
        slowness: Why the filter cannot keep the rate; empty if it can.
    """

    def __init__(self, settings: Settings, model: Model) -> None:
        self.safe_set = SafeSet(model)
        self.history: deque[Sample] = deque(maxlen=_HISTORY)
        self._rate, self.slowness = settings["rate"], ""
        self._weight = 1 - math.exp(-1 / (_FLAG_MEMORY * self._rate))
        self._flagged = 0.0

    @property
    def beyond_bounds(self) -> bool:
        """Whether the estimator has flagged many of the last samples."""
        return self._flagged > _FLAGGED_SHARE

    def note_estimate(self, beyond_bounds: bool) -> None:
        self._flagged += self._weight * (beyond_bounds - self._flagged)

    def objection(self) -> str:
        """Why the filter could not protect the arm now; empty if it could. Needs a sample."""
        period = sum(sample.dt for sample in self.history) / len(self.history)
        if period and not 1 / _RATE_FACTOR < period * self._rate < _RATE_FACTOR:
            return (
                f"The joint states come at {1 / period:.0f} Hz, but rate is {self._rate:g}. Is "
                "topics.joint_states the driver's own topic, and not a republisher's?"
            )
        name, value = self.safe_set.least(self.history[-1].state)
        if not value >= 0:
            return f"The arm is outside the safe set: {name} is {value:.3g}."
        if self.beyond_bounds:
            return (
                f"The estimator finds {self._flagged:.0%} of the samples beyond the disturbance's "
                "bounds, so the filter could not protect the arm. Check the payload, the noise and "
                "the effort's sign and unit; brakes that carry the arm have this effect too."
            )
        return ""
