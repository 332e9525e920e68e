"""The `Builder` for an arm that takes velocities, and that for one that takes positions."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from iidob_ros.core.disturbance import DisturbanceBounds
from iidob_ros.core.errors import SettingsError
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.gains import ObserverGains, TrackingGains
from iidob_ros.core.safety.safety_filter import SafetyFilter
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.servo.controller import PositionController, VelocityController
from iidob_ros.core.servo.filters import PositionFilter, VelocityFilter
from iidob_ros.core.servo.limits import CommandLimits, PositionLimits
from iidob_ros.core.servo.model import Servo, Tube
from iidob_ros.core.servo.observer import PositionObserver, VelocityObserver, reaction_time
from iidob_ros.core.system import Vector
from iidob_ros.core.tracking import TrackingController
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.dynamics.servo import ServoArm
from iidob_ros.models.model import Model
from iidob_ros.settings.arm.disturbance import RISE_TIME
from iidob_ros.settings.arm.servo import (
    RAMP_TIME,
    SERVO_ROTOR,
    build_servo,
    deflection_bounds,
    leads_of,
    servos_are_guessed,
)
from iidob_ros.settings.interfaces.left_behind import left_moving
from iidob_ros.settings.values import Settings

_TORQUE_ONLY = (
    *("limits.effort", "model.offset", "sensor.effort_scale", "plant.effort_", "plant.drive_"),
    *("plant.input_gain", "disturbance.bound", "disturbance.rate_bound", "disturbance.wrench"),
    *("disturbance.torque", "disturbance.force", "disturbance.joint_"),
)
_STOP_BY = 3.0
_UNBOUNDED = 1e9


class VelocityBuilder:
    filter_type: type[SafetyFilter] = VelocityFilter
    predicted_delay = 0.0  # the observer's model holds the delay
    _observer_type, _limits_type, _order = VelocityObserver, CommandLimits, 1

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.body_defaults: Mapping[str, Any] = {"model.rotor_inertia": SERVO_ROTOR}

    def refuse_idle_keys(self) -> None:
        for key in self._settings.given:
            if key.startswith(_TORQUE_ONLY):
                raise SettingsError(
                    f"{key} is about torques, and does nothing for an arm that takes "
                    f"{self._settings['model.interface']} commands. Its limits are limits.velocity "
                    "and limits.acceleration, and the push that it withstands is "
                    "disturbance.deflection, or servo.push for `iidob calibrate`."
                )

    def refuse_tuning(self, keys: Collection[str]) -> None:
        if "observer.max_bandwidth" in keys:
            raise SettingsError(
                "A servo's margins hold for one observer.max_bandwidth. Give the new "
                "one to `iidob calibrate` with --set, and restart."
            )

    def arm(self, body: RigidBody, link: str, lower: Vector, upper: Vector) -> Arm:
        n, rate = len(body.joints), self._settings.require("rate")
        servo = build_servo(self._settings, n)
        inertia = self._inertia(servo, self._settings["servo.max_bandwidth"] or rate / 3)
        return ServoArm(body, link, servo, self._order, 1 / rate, inertia, lower[:n], upper[:n])

    def limits(self, body: RigidBody, lower: Vector, upper: Vector) -> CommandLimits:
        n = len(body.joints)
        speed = upper[n:]
        if np.isinf(speed).any():
            raise SettingsError(
                "A joint has no speed limit, so its command could jump. Set limits.velocity."
            )
        acceleration = self._settings.vector("limits.acceleration", n, speed / RAMP_TIME)
        braking = self._settings.vector("servo.braking_share", n) * acceleration
        if (given := self._settings["safety.braking_rate"]) is not None:
            braking = np.full(n, given)
        return self._limits_type(
            lower=lower[:n],
            upper=upper[:n],
            speed=speed,
            acceleration=acceleration,
            braking=braking,
        )

    def barrier_limits(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        n = len(lower) // 2
        free = np.full(n, np.inf)
        return np.append(lower[:n], -free), np.append(upper[:n], free)

    def bounds(self, model: Model) -> DisturbanceBounds:
        return deflection_bounds(self._settings, model.system.input_size, RISE_TIME)

    def observer(self, model: Model, sampling: Sampling, gains: ObserverGains) -> Observer:
        settings, arm, bounds = self._settings, model.servo_arm, self.bounds(model)
        n, sizes = len(arm.joints), bounds.by_group()
        reaction = reaction_time(arm.servo, gains)
        radius, largest_shift = self._tube(sizes["size"], sizes["rate"], reaction)
        radius = radius + np.resize(sampling.noise, 2 * n)[:n]  # A measured radius has it already.
        tube = Tube(
            radius=settings.vector("disturbance.deflection_radius", n, radius),
            speed=settings.vector("disturbance.deflection_speed", n, _UNBOUNDED),
            largest_shift=largest_shift,
            leads=leads_of(settings, arm.servo),
            coupling=arm.coupling,
        )
        parts = arm.servo, tube, _command_limits(model), settings["filter.t1"], arm.inertia
        return self._observer_type(model.system, bounds, sampling, gains, *parts)

    def controller(
        self, observer: Observer, gains: TrackingGains, model: Model
    ) -> TrackingController:
        servo = build_servo(self._settings, model.system.input_size)
        lag = np.maximum(servo.trail, 0) + observer.sampling.period
        return VelocityController(observer, gains, servo.sag, lag, self.command_braking(model))

    def command_braking(self, model: Model) -> Vector:
        return _command_limits(model).braking

    def hardware_problems(self, model: Model | None) -> list[str]:
        limits = model and _command_limits(model)
        if not (limits and (limits.speed > _STOP_BY * limits.acceleration).any()):
            return []
        return [
            f"limits.acceleration must stop each joint from limits.velocity within {_STOP_BY:g} s, "
            "or a bridge that is ending could leave the arm moving."
        ]

    def hardware_warnings(self, model: Model) -> list[str]:
        if not servos_are_guessed(self._settings):
            return []
        return [
            "The servos seem to be a guess, so the margins may not hold for this arm. "
            "Measure them with `iidob calibrate`."
        ]

    def left_behind(self) -> str:
        result = "That is zero only if the bridge ended in order"
        return left_moving(self._settings, "VELOCITY", result)

    def _inertia(self, servo: Servo, fastest: float) -> Vector:
        return np.maximum(servo.lag, 1 / fastest)

    def _tube(self, size: Vector, rate: Vector, reaction: Vector) -> tuple[Vector, Vector]:
        """The radius that the deflection's bounds give, and the largest shift."""
        return size * reaction, np.full(len(size), _UNBOUNDED)


class PositionBuilder(VelocityBuilder):
    filter_type: type[SafetyFilter] = PositionFilter
    _observer_type, _limits_type, _order = PositionObserver, PositionLimits, 2

    def controller(
        self, observer: Observer, gains: TrackingGains, model: Model
    ) -> TrackingController:
        servo = build_servo(self._settings, model.system.input_size)
        return PositionController(observer, gains, servo.sag)

    def left_behind(self) -> str:
        return (
            "The controller holds the last position. If the bridge dies while the arm moves, the "
            "command stops at once, without braking."
        )

    def _inertia(self, servo: Servo, fastest: float) -> Vector:
        return np.minimum(servo.bandwidth, fastest) ** -2.0

    def _tube(self, size: Vector, rate: Vector, reaction: Vector) -> tuple[Vector, Vector]:
        settings = self._settings
        radius = (
            size if settings["safety.method"] == "robust" else np.fmin(2 * size, rate * reaction)
        )
        estimates = settings["safety.method"] != "robust" and settings["safety.use_estimate"]
        return radius, size * estimates


def _command_limits(model: Model) -> CommandLimits:
    assert isinstance(model.limits, CommandLimits)
    return model.limits
