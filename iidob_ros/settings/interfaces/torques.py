"""The `Builder` for an arm that takes torques, and for any system that is no arm."""

from collections.abc import Collection, Mapping
from typing import Any

import casadi as ca
import numpy as np

from iidob_ros.core.disturbance import DisturbanceBounds
from iidob_ros.core.errors import SettingsError
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.gains import ObserverGains, TrackingGains
from iidob_ros.core.limits import InputLimits
from iidob_ros.core.safety.safety_filter import SafetyFilter
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import Vector
from iidob_ros.core.tracking import TrackingController
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.model import Model
from iidob_ros.settings.arm.disturbance import arm_channels, disturbance_bounds
from iidob_ros.settings.arm.gears import state_estimation
from iidob_ros.settings.interfaces.left_behind import left_moving
from iidob_ros.settings.values import Settings

_SERVO_ONLY = ("servo.", "plant.servo.", "limits.acceleration", "disturbance.deflection")
_TEST_POSES = 64


class TorqueBuilder:
    filter_type = SafetyFilter

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.body_defaults: Mapping[str, Any] = {}
        self.predicted_delay: float = settings["sensor.delay"]

    def refuse_idle_keys(self) -> None:
        for key in self._settings.given:
            if key.startswith(_SERVO_ONLY):
                raise SettingsError(
                    f"{key} does nothing unless model.interface is position or velocity."
                )

    def refuse_tuning(self, keys: Collection[str]) -> None:
        pass

    def arm(self, body: RigidBody, link: str, lower: Vector, upper: Vector) -> Arm:
        n = len(body.joints)
        return Arm(body, link, lower=lower[:n], upper=upper[:n], **arm_channels(self._settings, n))

    def limits(self, body: RigidBody, lower: Vector, upper: Vector) -> InputLimits:
        return input_limits(self._settings, body.effort_limit)

    def barrier_limits(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        return lower, upper

    def bounds(self, model: Model) -> DisturbanceBounds:
        return disturbance_bounds(self._settings, model)

    def observer(self, model: Model, sampling: Sampling, gains: ObserverGains) -> Observer:
        bounds = self.bounds(model)
        estimation = state_estimation(self._settings, model, bounds, sampling)
        return Observer(model.system, bounds, sampling, gains, estimation)

    def controller(
        self, observer: Observer, gains: TrackingGains, model: Model
    ) -> TrackingController:
        return TrackingController(observer, gains)

    def command_braking(self, model: Model) -> Vector:
        return np.full(model.system.input_size, np.inf)

    def hardware_problems(self, model: Model | None) -> list[str]:
        problems = []
        if self._settings["hardware.robot_adds_gravity"] is None:
            problems.append(
                "hardware.robot_adds_gravity has no default. Set it to true if the robot adds "
                "gravity to each command itself (Franka, UR), or to false if it does not."
            )
        if model is not None and not np.isfinite(model.limits.effort).all():
            problems.append(
                "limits.effort must be a finite number > 0 for every joint, as one number or a "
                f"list, but is {np.asarray(model.limits.effort).tolist()}."
            )
        return problems

    def hardware_warnings(self, model: Model) -> list[str]:
        adds_gravity = self._settings["hardware.robot_adds_gravity"]
        needed = np.zeros(1) if adds_gravity else _gravity_rate(model)
        rate = np.asarray(model.limits.rate)
        conditions = {
            f"limits.effort_rate is below the {needed.round().tolist()} that following gravity can "
            "take, so the fallback may not stop a fast arm. Raise it, or lower limits.velocity.": (
                (rate < needed).any()
            ),
            "limits.effort_rate is not set: the torque can step, also on arming.": (
                np.isinf(rate).any()
            ),
        }
        return [sentence for sentence, holds in conditions.items() if holds]

    def left_behind(self) -> str:
        result = "No constant torque holds an arm, which will drift or fall"
        return left_moving(self._settings, "TORQUE", result)


def input_limits(settings: Settings, effort: Vector) -> InputLimits:
    """``effort`` stands in where the settings give no limit."""
    return InputLimits(
        settings.vector("limits.effort", len(effort), effort),
        settings.vector("limits.effort_rate", len(effort), np.inf),
    )


def _gravity_rate(model: Model) -> Vector:
    """The greatest |G'| of each joint at the speed limits; without one, at the test speed."""
    arm = model.arm
    assert arm is not None
    n = len(arm.joints)
    speed = np.where(np.isfinite(model.upper), model.upper, model.system.region[1])[n:]
    slope = ca.jacobian(arm.body.gravity_torque(arm.q), arm.q)
    rate = ca.Function("rate", [arm.q], [ca.fabs(slope) @ speed])
    return rate(model.system.test_states(_TEST_POSES)[:, :n].T).full().max(axis=1)
