"""The commands of an arm that takes positions or velocities."""

import math

import numpy as np

from iidob_ros.core.samples.validation import Sample
from iidob_ros.core.servo.limits import CommandLimits, stopping_step
from iidob_ros.core.system import Vector
from iidob_ros.hardware.stop import Points, position_stop, velocity_stop
from iidob_ros.models.dynamics.servo import ServoArm
from iidob_ros.models.model import Model
from iidob_ros.settings.values import Settings

_ROUNDING = 1e-9
_CATCH_UP_SHARE = 0.7  # of the acceleration limit, with which a command brakes onto its target
# Distances are in radians. For a prismatic joint, a radian stands for this many metres.
_METRES = 0.2
# The response test's least and greatest offset, of which a share must show; or its speed.
_TEST_OFFSETS, _TEST_SHARE = (0.01, 0.03), 0.2
_TEST_SPEED, _TEST_MOTION = 0.05, 0.002
_CLEAR_COMMAND, _CLEAR_MOTION = 0.1, 0.01
_PACE_WEIGHT = 0.1
_NEAR, _FAR = 0.05, 0.5


class VelocityCommands:
    """`Commands` whose fallback slows every joint to zero, at its acceleration limit.

    The limits count from one command to the next, a period apart. So a safe command that is
    overdue is not waited for: a step of the fallback takes its place.
    """

    fallback_name = "a hold"
    outdates = False

    def __init__(self, settings: Settings, model: Model) -> None:
        assert isinstance(model.limits, CommandLimits) and isinstance(model.arm, ServoArm)
        self._limits, self._sag = model.limits, model.arm.servo.sag
        self._period = 1 / settings["rate"]
        self._unit = np.where(model.arm.body.prismatic, _METRES, 1.0)
        self._scale = model.limits.speed
        self._jitter, self._pace, self._arrived = settings["sensor.jitter"], self._period, math.inf
        none = np.zeros(len(self._unit))
        self.command = self._before = self._position = self._amplitude = self._travel = none
        self.shortfall = 0.0
        self._stamp, self._filled = 0, 0

    @property
    def gap(self) -> float:
        """It follows the pace of the commands, which a slow simulator sets below the rate."""
        pace = max(self._pace, self._period)
        return pace + max(self._jitter, pace / 2)

    @property
    def applied(self) -> Vector:
        return self.command

    @property
    def at_rest(self) -> bool:
        return self.shortfall <= _ROUNDING

    def observe(self, state: Vector, age: float) -> None:
        self._position = state[: len(self._unit)]

    def start_from(self, sample: Sample) -> None:
        self.command = self._before = np.zeros(len(self._unit))
        self._filled, self._arrived = 0, math.inf

    def violation(self, command: Vector) -> str:
        inside = (np.abs(command) <= self._limits.speed * (1 + _ROUNDING)).all()
        return "" if inside else "past limits.velocity"

    def follow(self, stamp: int, command: Vector, now: float) -> bool:
        if in_time := self._takes_turn(stamp, now):
            self._step(command, command)
        return in_time

    def fill_gap(self, now: float) -> float:
        self._step(none := np.zeros(len(self._unit)), none)
        self._filled += 1
        return self._period

    def brake(self, now: float, nudge: float = 0.0) -> None:
        self._step(wanted := nudge * self._amplitude, wanted)
        self._filled, self._arrived = 0, math.inf

    def release(self, now: float) -> None:
        self.brake(now)

    def stop(self, position: Vector, velocity: Vector, wait: float) -> Points:
        return velocity_stop(position, self.command, wait, self._limits.acceleration)

    def join_stop(self, seconds: float) -> None:
        change = self._limits.acceleration * seconds
        self.command = self.command - np.clip(self.command, -change, change)

    def begin_test(self) -> Vector:
        self._amplitude = _TEST_SPEED * self._unit
        return self._mean_position(_TEST_MOTION * self._unit)

    def effect(self, sample: Sample) -> tuple[Vector, Vector]:
        self._travel = self._travel + sample.dt * self.command
        return self._in_clear_changes(self._travel)

    def give_way(self) -> None:
        """A velocity leaves nothing to carry out."""

    def _takes_turn(self, stamp: int, now: float) -> bool:
        """False for a sample whose period `fill_gap` has already served."""
        if now >= self._arrived:
            self._pace += _PACE_WEIGHT * (now - self._arrived - self._pace)
        self._arrived = now
        if self._filled and (stamp - self._stamp) * 1e-9 < (self._filled + 0.5) * self._period:
            return False
        self._stamp, self._filled = stamp, 0
        return True

    def _in_clear_changes(self, asked: Vector) -> tuple[Vector, Vector]:
        return asked / (_CLEAR_COMMAND * self._unit), self._position / (_CLEAR_MOTION * self._unit)

    def _mean_position(self, least: Vector) -> Vector:
        return np.block([[1 / (len(least) * least), np.zeros(len(least))]])

    def _step(self, wish: Vector, wanted: Vector) -> None:
        """Go as near to ``wish`` as the limits allow, on the way to ``wanted``."""
        least, most = self._limits.window(self.command, self._before, self._period)
        self._before, self.command = self.command, np.minimum(np.maximum(wish, least), most)
        self.shortfall = float((np.abs(wanted - self.command) / self._scale).max())


class PositionCommands(VelocityCommands):
    """`Commands` whose fallback brakes every joint at its acceleration limit, and holds it."""

    outdates = True

    def __init__(self, settings: Settings, model: Model) -> None:
        super().__init__(settings, model)
        limits = self._limits
        self._scale = np.minimum(limits.upper - limits.lower, math.tau)
        self._change = _CATCH_UP_SHARE * limits.acceleration * self._period**2
        self._furthest = _FAR * self._unit + limits.speed * settings["hardware.timeout"]
        self._target: Vector | None = None
        self._goal: Vector | None = None

    @property
    def at_rest(self) -> bool:
        return super().at_rest and np.abs(self.command - self._before).max() <= _ROUNDING

    def start_from(self, sample: Sample) -> None:
        super().start_from(sample)
        self.command = self._before = self._position + self._sag
        self._target = self._goal = None

    def violation(self, command: Vector) -> str:
        """An arm that is beyond a limit may be commanded there, on its way back."""
        limits, position, spare = self._limits, self._position + self._sag, _NEAR * self._unit
        least, most = np.minimum(limits.lower, position), np.maximum(limits.upper, position)
        if not ((least - spare <= command) & (command <= most + spare)).all():
            return "past limits.lower or limits.upper"
        distance = np.minimum(np.abs(command - position), np.abs(command - self.command))
        return "" if (distance <= self._furthest).all() else "far from the arm"

    def follow(self, stamp: int, command: Vector, now: float) -> bool:
        """The command itself, if the last one was sent too. Otherwise it is caught up with."""
        last, self._target, self._goal = self._target, command, None
        if in_time := self._takes_turn(stamp, now):
            self._approach(command, self.command if last is None else last)
        return in_time

    def fill_gap(self, now: float) -> float:
        self._step(self.command, self.command)
        self._filled += 1
        return self._period

    def brake(self, now: float, nudge: float = 0.0) -> None:
        self._target, self._filled, self._arrived = None, 0, math.inf
        if self._goal is None:
            self._step(self.command, self.command)
        else:
            self._approach(goal := self._goal + nudge * self._amplitude, goal)

    def stop(self, position: Vector, velocity: Vector, wait: float) -> Points:
        return position_stop(self.command)

    def join_stop(self, seconds: float) -> None:
        """It has stayed at the last command."""

    def begin_test(self) -> Vector:
        least, most = _TEST_OFFSETS
        step = self._limits.speed * self._period
        self._goal = self.command
        self._amplitude = np.clip(step, least * self._unit, most * self._unit)
        return self._mean_position(_TEST_SHARE * self._amplitude)

    def effect(self, sample: Sample) -> tuple[Vector, Vector]:
        return self._in_clear_changes(self.command)

    def give_way(self) -> None:
        self._goal = self._position + self._sag

    def _approach(self, target: Vector, last_target: Vector) -> None:
        """Move as the target does, and close the distance to it without overshooting."""
        distance = last_target - self.command
        self._step(target - distance + stopping_step(distance, self._change), target)
