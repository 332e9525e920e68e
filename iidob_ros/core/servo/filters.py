"""The safety filters of an arm with servos: the same QP, on the set point plus the shift.

That point is a double integrator whose every number is known, so no model error enters the QP.
"""

from types import SimpleNamespace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.codegen.kernel import Layout, is_finite, put
from iidob_ros.core.conditions import Condition, hold_condition
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.gains import BarrierGains
from iidob_ros.core.safety.margins.base import Margin, NoBarriers
from iidob_ros.core.safety.outlook import Outlook, Sample
from iidob_ros.core.safety.safety_filter import SafetyFilter
from iidob_ros.core.samples.sampling import GAP
from iidob_ros.core.servo.design import overshoot
from iidob_ros.core.servo.limits import APPROACH_SHARE, CommandLimits, clip, stopping_step
from iidob_ros.core.servo.margin import TubeMargin
from iidob_ros.core.servo.observer import VelocityObserver
from iidob_ros.core.system import Vector

_FURTHEST = 0.5  # rad or m, from a joint to the command that it is said to be following
_AVERAGED, _LEAST_PACE, _LONG_GAP = 100, 0.7, 20.0  # samples; periods; periods


class VelocityFilter(SafetyFilter):
    """For velocity commands. It has one margin and one cost, the change of the command."""

    observer: VelocityObserver
    limits: CommandLimits
    _bounds_shift = False  # whether the set point itself is a place, which can be kept safe

    def note_sent(self, command: ArrayLike) -> None:
        """Call after `step` if the arm got ``command`` in place of the answer, as in a replay."""
        answer = self._newest.copy()
        put(self._newest, command, "command")
        self.observer.note_sent(self._newest)
        self._remembered.replaced[0] = not np.array_equal(answer, self._newest)

    def conditions(self, gains: BarrierGains) -> list[Condition]:
        return [hold_condition(gains, 2, self.observer.sampling)] * (self.method != "none")

    @property
    def _own_memory(self) -> Layout:
        each = "shift", "shift_step", "target", "target_step"
        return Layout(replaced=1, haste=1, **dict.fromkeys(each, self.system.input_size))

    @property
    def _remembered(self) -> SimpleNamespace:
        return self._own_memory.parts(self.kernel.inputs["own"])

    def _choose_margin(self) -> Margin:
        return NoBarriers(self.system) if self.method == "none" else TubeMargin(self.system)

    def _constants(self, gains: BarrierGains) -> dict[str, ArrayLike]:
        servo, period = self.observer.servo, self.observer.sampling.period
        lambdas = gains.level(0), gains.level(1)
        return {
            **self.limits.constants(self.system.input_size),
            "lambdas": [*lambdas, lambdas[1]],
            "return_speed": gains.return_speed,
            "period": period,
            "sag": servo.sag,
            "trail": servo.trail,
            "variance": max((servo.lag**2 - 2 / servo.bandwidth**2).max(), 0),
            "overshoot": overshoot(servo, period, lambdas, self.limits),
            "bounds_shift": float(self._bounds_shift),
        }

    def _outlook(self, sample: Sample, constants: SimpleNamespace) -> Outlook:
        now, last, period = sample.estimate, self._own_memory.parts(sample.own), constants.period
        joints, running = self.system.input_size, sample.elapsed > 0
        sent = ca.if_else(running, sample.sent, ca.repmat(now.input, 1, 2))
        before, previous = ca.horzsplit(sent)

        # Over samples that got no command, the shift has moved by more than one step.
        periods = ca.if_else(sample.elapsed > GAP * period, sample.elapsed / period, 1)
        shift = now.filtered[:joints]
        step, last_step = running * (shift - last.shift) / periods, running * last.shift_step
        set_point, speed, coasting = self._motion(now, previous, before, constants)
        pull = self.system.input_matrix[joints:, :] @ coasting
        wish, kept = self._wish(sample, previous, last, constants)
        lower, upper = self.limits.window_of(constants, previous, before, period, ca)
        return Outlook(
            state=ca.vertcat(set_point + shift - step, speed + last_step / period),
            disturbance=ca.vertcat(ca.SX(joints, 1), (step - last_step) / period**2 - pull),
            delay=ca.fmax(ca.mmax(constants.trail), 0),
            timing_error=ca.SX(2 * joints, 1),
            starts=ca.logic_or(1 - running, last.replaced),
            sent=sent,
            guess=coasting,
            wish=wish,
            lower=lower,
            upper=upper,
            own=self._own_memory.pack(shift=shift, shift_step=step, **kept),
        )

    def _motion(
        self, now: SimpleNamespace, previous: ca.SX, before: ca.SX, constants: SimpleNamespace
    ) -> tuple[ca.SX, ca.SX, ca.SX]:
        """The set point, its speed, and the command that keeps that speed."""
        return now.state[: previous.numel()] + now.drive_error, previous - constants.sag, previous

    def _wish(
        self, sample: Sample, previous: ca.SX, last: SimpleNamespace, constants: SimpleNamespace
    ) -> tuple[ca.SX, dict[str, ca.SX]]:
        """The command to come nearest to, and what to remember for the next."""
        return sample.nominal, {}


class PositionFilter(VelocityFilter):
    """For position commands, which must themselves move like a joint.

    Merely clipping a far target to the limits would send the command through it and back, for
    ever. So the QP is asked for the step that brakes onto the target. That is the target itself
    while the command is on it and it moves within the limits.
    """

    _bounds_shift = True

    def _motion(
        self, now: SimpleNamespace, previous: ca.SX, before: ca.SX, constants: SimpleNamespace
    ) -> tuple[ca.SX, ca.SX, ca.SX]:
        step = previous - before
        return previous - constants.sag, step / constants.period, previous + step

    def _wish(
        self, sample: Sample, previous: ca.SX, last: SimpleNamespace, constants: SimpleNamespace
    ) -> tuple[ca.SX, dict[str, ca.SX]]:
        now, target, period = sample.estimate, sample.nominal, constants.period
        change, longest = constants.acceleration * period**2, constants.speed * period
        running = sample.elapsed > 0

        # The target's speed, as far as a command could have it: a target that jumps has none.
        moved = clip(target - last.target, last.target_step - change, last.target_step + change, ca)
        moved = running * clip(moved, -longest, longest, ca)
        gap = target - moved - previous
        closing = stopping_step(gap, APPROACH_SHARE * change, ca)
        step = clip(moved + closing, -longest, longest, ca)
        wish = ca.if_else(step == moved + gap, target, previous + step)

        # The limits are steps for one period, so samples that come faster would break them.
        haste = 1 - ca.fmin(now.interval / period, _LONG_GAP)
        haste = last.haste + (now.interval > 0) * (haste - last.haste) / _AVERAGED
        near = ca.norm_inf(previous - now.state[: target.numel()]) <= _FURTHEST
        usable = is_finite(target) * (haste <= 1 - _LEAST_PACE) * ca.logic_or(running, near)
        kept = {"target": target, "target_step": moved, "haste": haste}
        return ca.if_else(usable, wish, np.nan), kept

    def _why_not_finite(self) -> str:
        estimate = Estimate(self.system, self._estimate)
        position: Vector = estimate.state[: len(estimate.input)]
        if not np.isfinite(self._nominal).all():
            return super()._why_not_finite()
        if self._remembered.haste[0] > 1 - _LEAST_PACE - 1 / _AVERAGED:
            return (
                f"The samples come faster than the rate of {self.observer.sampling.rate:g} Hz, so "
                "a command would pass their speed limit. Calibrate at the rate at which the arm "
                "runs."
            )
        if np.abs(estimate.input - position).max() > _FURTHEST:
            return (
                f"The commands start from the applied one, {estimate.input.tolist()}, but the arm "
                f"is at {position.tolist()}. Until a command has been sent, give the observer the "
                "measured positions as the applied input."
            )
        return super()._why_not_finite()
