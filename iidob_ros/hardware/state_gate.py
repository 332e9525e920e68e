"""Sorts a driver's joint states: fit to control by, fit only to brake by, or of no use. No ROS."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iidob_ros.core.samples.validation import Cause, Sample, SampleValidator, describe_displaced
from iidob_ros.models.model import Model
from iidob_ros.settings.hardware import MOVING, longest_repeat
from iidob_ros.settings.samples import build_validator
from iidob_ros.settings.values import Settings

_BAD_NUMBERS = (Cause.POSITION, Cause.VELOCITY, Cause.EFFORT)
_OTHER_CLOCK = 5.0  # No network holds a message for this many seconds.
_LEAP = 20.0  # rad/s or m/s: positions that change faster come from different publishers.


class Reading(NamedTuple):
    """What one message is worth.

    Attributes:
        sample: What the fallback can use, if anything.
        age: How old that is, as far as can be told.
        fault: Why the message must disarm the bridge; empty if it need not.
        repeated: The sample only repeats a moving arm's last state, and so tells nothing new.
    """

    sample: Sample | None
    age: float
    fault: str
    repeated: bool = False


class StateGate:
    """The estimator's own gate, and a second that needs only positions.

    So the fallback still sees the arm when a velocity or an effort has turned to NaN.

    Attributes:
        validator: The first gate, with its counts.
    """

    def __init__(self, settings: Settings, model: Model) -> None:
        self.validator = build_validator(settings, model)
        self._positions = SampleValidator(
            self.validator.layout, use_effort=False, estimate_velocity=True
        )
        self._timeout = settings["hardware.timeout"]
        self._checks_stamps = settings["hardware.check_stamps"]
        self._bad_numbers = 0
        self._longest_repeat = longest_repeat(settings)
        self._state, self._repeated_for = b"", 0.0

    def read(
        self,
        clock: int,
        stamp: int,
        names: Sequence[str],
        position: Sequence[float],
        velocity: Sequence[float],
        effort: Sequence[float],
    ) -> Reading:
        """Judge a JointState's fields. ``clock`` is ROS time, in nanoseconds as ``stamp`` is."""
        validator, fault = self.validator, ""
        sample = validator.accept(stamp, names, position, velocity, effort)
        rough = self._positions.accept(stamp, names, position, velocity, effort)
        offset = (clock - stamp) * 1e-9 if self._checks_stamps else 0.0
        if sample is None:
            before, self._bad_numbers = self._bad_numbers, self._count_bad_numbers()
            if self._bad_numbers > before:
                fault = f"A joint state is invalid. {validator.problem}"
                if rough is not None and np.abs(rough.state[len(rough.state) // 2 :]).max() < _LEAP:
                    sample = rough
        elif abs(offset) > self._timeout:
            fault = (
                f"A joint state is stamped {abs(offset):.3g} s "
                f"{'before' if offset > 0 else 'after'} its arrival. If that is no delay, set "
                "use_sim_time as the driver has it, synchronise the hosts' clocks, or set "
                "hardware.check_stamps to false."
            )
        repeated = sample is not None and self._repeats(sample)
        if repeated and self._repeated_for > self._longest_repeat:
            fault = (
                "The joint states are frozen: they repeat their values under new stamps, with a "
                "velocity that is not 0. Is the robot connected, and topics.joint_states the "
                "driver's own topic?"
            )
        elif validator.displaced:
            fault = describe_displaced(validator.displaced)
        return Reading(sample, offset if 0 < offset < _OTHER_CLOCK else 0.0, fault, repeated)

    def _repeats(self, sample: Sample) -> bool:
        before, self._state = self._state, sample.state.tobytes()
        if self._state != before or np.abs(sample.state[len(sample.state) // 2 :]).max() < MOVING:
            self._repeated_for = 0.0
            return False
        self._repeated_for += sample.dt
        return True

    def _count_bad_numbers(self) -> int:
        return sum(self.validator.rejected[cause] for cause in _BAD_NUMBERS)
