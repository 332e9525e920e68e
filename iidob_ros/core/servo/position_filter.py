"""The safety filter for a position command, which must itself move like a joint."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.codegen.kernel import Layout, put
from iidob_ros.core.errors import SampleError
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.safety.decision import Decision, Status
from iidob_ros.core.safety.safety_filter import SafetyFilter
from iidob_ros.core.servo.limits import PositionLimits, stopping_step
from iidob_ros.core.system import Vector

_APPROACH_SHARE = 0.7  # of the acceleration limit, with which a command brakes onto its target
_FURTHEST = 0.5  # rad or m, from a joint to the command that it is said to be following
_AVERAGED, _LEAST_PACE, _LONG_GAP = 100, 0.7, 20.0  # samples; periods; periods


class PositionFilter(SafetyFilter):
    """The same QP, with the window of `PositionLimits` as its input limits.

    Merely clipping a far target to that window would send the command through it and back, for
    ever. So the QP is asked for the step that brakes onto the target. That is the target itself
    while the command is on it and it moves within the limits.
    """

    limits: PositionLimits
    _time = np.inf  # of the last step
    _pace = 1.0  # the recent intervals' mean, in periods
    _previous: Vector
    _before: Vector
    _target: Vector
    _target_step: Vector

    def step(self, estimate: Estimate, nominal: ArrayLike) -> Decision:
        target = np.empty(self.system.input_size)
        put(target, nominal, "nominal command")
        if not np.isfinite(target).all():
            raise SampleError(f"The nominal command is not finite: {target.tolist()}.")
        if not estimate.time > self._time:
            self._start_from(estimate, target)
        limits, period, previous = self.limits, self.observer.sampling.period, self._previous
        self._require_rate(estimate, period)
        change, longest = limits.acceleration * period**2, limits.speed * period

        # The target's speed, as far as a command could have it: a target that jumps has none.
        moved = _clip(target - self._target, self._target_step - change, self._target_step + change)
        moved = _clip(moved, -longest, longest)
        gap = target - moved - previous
        closing = stopping_step(gap, _APPROACH_SHARE * change)
        step = _clip(moved + closing, -longest, longest)
        wish = np.where(step == moved + gap, target, previous + step)

        self._window[:] = limits.window(previous, self._before, period)
        decision = super().step(estimate, wish)
        if decision.status is Status.NOMINAL and wish.tolist() != target.tolist():
            decision.status = Status.FILTERED
        decision.nominal[:] = self._target = target
        self._time, self._target_step = estimate.time, moved
        self._before, self._previous = previous, decision.command.copy()
        return decision

    def note_sent(self, command: ArrayLike) -> None:
        """Call after `step` if the arm got ``command`` in place of the answer, as in a replay."""
        put(self._previous, command, "command")
        self.kernel.inputs["sent"][-len(self._previous) :] = self._previous
        self.observer.note_sent(self._previous)

    def resynchronise(self) -> None:
        super().resynchronise()
        self._time = np.inf

    def _start_from(self, estimate: Estimate, target: Vector) -> None:
        applied, position = estimate.input.copy(), estimate.state[: len(target)]
        if not np.abs(applied - position).max() <= _FURTHEST:
            raise SampleError(
                f"The commands start from the applied one, {applied.tolist()}, but the arm is at "
                f"{position.tolist()}. Until a command has been sent, give the observer the "
                "measured positions as the applied input."
            )
        self._previous = self._before = applied
        self._target, self._target_step = target, np.zeros(len(target))

    def _require_rate(self, estimate: Estimate, period: float) -> None:
        """The limits are steps for one period, so samples that come faster would break them."""
        if estimate.interval:
            self._pace += (min(estimate.interval / period, _LONG_GAP) - self._pace) / _AVERAGED
        if self._pace < _LEAST_PACE:
            raise SampleError(
                f"The samples come faster than the rate of {1 / period:g} Hz, so a command would "
                "pass their speed limit. Calibrate at the rate at which the arm runs."
            )

    @cached_property
    def _window(self) -> Vector:
        sizes = {name: int(np.size(value)) for name, value in self._constants(self.gains).items()}
        return Layout(**sizes).parts(self.kernel.inputs["constants"]).window.reshape(2, -1)


def _clip(value: Vector, least: Vector, most: Vector) -> Vector:
    return np.minimum(np.maximum(value, least), most)  # np.clip takes three times as long
