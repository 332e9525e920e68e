"""The commands of an arm that takes torques."""

import numpy as np

from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.samples.validation import Sample
from iidob_ros.core.system import Vector, broadcast
from iidob_ros.hardware.command_limiter import CommandLimiter
from iidob_ros.hardware.fallback import Fallback
from iidob_ros.hardware.stop import Points, torque_stop
from iidob_ros.models.model import Model
from iidob_ros.settings.hardware import repeat_period
from iidob_ros.settings.run import allowed_latency
from iidob_ros.settings.samples import uses_effort
from iidob_ros.settings.values import Settings

_ROUNDING = 1e-9
_AT_REST = 0.01  # rad/s
# The response test's torque is at most this share of the limit, and gives this acceleration.
_TEST_SHARE, _TEST_ACCELERATION = 0.05, 10.0
# It has been answered when the effort shows this share of it, or the speed changes by this much.
_TEST_EFFORT, _TEST_SPEED = 0.25, 0.005
# A change of the command by this share of the limit must show: as a fifth of it, or as motion.
_CLEAR_SHARE, _CLEAR_EFFORT, _CLEAR_MOTION = 0.15, 0.2, 0.01


class TorqueCommands:
    """`Commands` whose fallback is damped gravity compensation."""

    fallback_name = "damped gravity compensation"
    outdates = False

    def __init__(self, settings: Settings, model: Model) -> None:
        assert model.arm is not None
        size, period = model.system.input_size, 1 / settings["rate"]
        self._fallback = Fallback(
            model, model.arm, settings["hardware.damping"], period, allowed_latency(settings)
        )
        load(self._fallback.kernel)
        self._limiter = CommandLimiter(model.limits, size, period)
        self._adds_gravity = settings["hardware.robot_adds_gravity"]
        self._offset = self._fallback.gravity if self._adds_gravity else np.zeros(size)
        self._measures_effort = uses_effort(settings)
        self._step = period * broadcast("The effort rate limit", model.limits.rate, size)
        self._amplitude = np.zeros(size)
        friction = settings.vector("model.friction", size, 0.0)
        self._clear = _CLEAR_SHARE * self._limiter.effort + 2 * friction
        self.command, self.shortfall = self._limiter.command, 0.0
        self.gap = repeat_period(settings)
        self._braking = 2 / settings["hardware.damping"]  # The fallback's travel, in a ramp.

    @property
    def applied(self) -> Vector:
        return self.command + self._offset

    @property
    def at_rest(self) -> bool:
        return self.shortfall <= _ROUNDING and self._fallback.speed < _AT_REST

    def observe(self, state: Vector, age: float) -> None:
        self._fallback.observe(state, age)

    def start_from(self, sample: Sample) -> None:
        # A robot that adds gravity is being commanded 0, whatever its sensors measure.
        torque = self._offset if self._adds_gravity else sample.input
        self._limiter.start_from(self._fallback.holding if torque is None else torque, self._offset)
        self.command = self._limiter.command

    def violation(self, command: Vector) -> str:
        inside = (np.abs(command) <= self._limiter.effort * (1 + _ROUNDING)).all()
        return "" if inside else "past limits.effort"

    def follow(self, stamp: int, command: Vector, now: float) -> bool:
        self._approach(command, now)
        return True

    def fill_gap(self, now: float) -> float:
        """The same torque again, so that a trajectory controller's timeout does not drop it."""
        return self.gap

    def brake(self, now: float, nudge: float = 0.0) -> None:
        self._approach(self._fallback.torque(now, self.applied) + nudge * self._amplitude, now)

    def release(self, now: float) -> None:
        self._approach(self._fallback.holding, now)

    def stop(self, position: Vector, velocity: Vector, wait: float) -> Points:
        holding, ramp = self._limiter.way_to(self._fallback.holding, self._offset)
        return torque_stop(position, velocity, (self.command, holding), wait, ramp, self._braking)

    def join_stop(self, seconds: float) -> None:
        holding, ramp = self._limiter.way_to(self._fallback.holding, self._offset)
        share = seconds / max(ramp, seconds)
        self.command = self._limiter.command = self.command + share * (holding - self.command)

    def begin_test(self) -> Vector:
        """The amplitude is one step of the rate limit at most: the controller may start at it."""
        inertia = 1 / np.diag(np.linalg.inv(self._fallback.mass))
        largest = np.minimum(_TEST_SHARE * self._limiter.effort, self._step)
        self._amplitude = amplitude = np.minimum(largest, _TEST_ACCELERATION * inertia)
        none, speed = np.zeros_like(amplitude), amplitude / (amplitude.sum() * _TEST_SPEED)
        if not self._measures_effort:
            return np.block([[none, speed]])
        effort = 1 / (len(amplitude) * amplitude * _TEST_EFFORT)
        return np.block([[none, speed, none], [none, none, effort]])

    def effect(self, sample: Sample) -> tuple[Vector, Vector]:
        if sample.input is None:
            return self.applied / self._clear, sample.state[: len(self._clear)] / _CLEAR_MOTION
        return self.applied / self._clear, sample.input / (_CLEAR_EFFORT * self._clear)

    def give_way(self) -> None:
        """The fallback does so by itself, since it has no memory."""

    def _approach(self, torque: Vector, now: float) -> None:
        self.command = self._limiter.step(torque, self._offset, now)
        self.shortfall = self._limiter.shortfall
