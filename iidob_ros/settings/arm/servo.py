"""Build the parts of an arm that takes position or velocity commands."""

from dataclasses import replace

import numpy as np

from iidob_ros.core.disturbance import ChannelGroup, DisturbanceBounds
from iidob_ros.core.errors import SettingsError
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.gains import TrackingGains
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.servo.controller import PositionController, VelocityController
from iidob_ros.core.servo.limits import CommandLimits, PositionLimits
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.dynamics.servo import Servo, ServoArm, Uncertainty
from iidob_ros.models.model import Model
from iidob_ros.settings.values import Settings

#: Where no acceleration limit is given, a command may reach its speed limit in this many seconds.
RAMP_TIME = 0.1

#: Stands in for the rotors, in kg m^2, so that a URDF needs no inertias. Only simulations feel it.
SERVO_ROTOR = 0.01

_SERVO_ONLY = ("servo.", "plant.servo.", "limits.acceleration", "disturbance.deflection")
_EFFORT_ONLY = (
    *("limits.effort", "model.offset", "sensor.effort_scale", "plant.effort_", "plant.drive_"),
    *("plant.input_gain", "disturbance.bound", "disturbance.rate_bound", "disturbance.wrench"),
    *("disturbance.torque", "disturbance.force", "disturbance.joint_"),
)


def refuse_idle_keys(settings: Settings) -> None:
    """A limit or bound that would do nothing under this interface must not pass for protection."""
    interface = settings["model.interface"]
    for key in settings.given:
        if interface == "effort" and key.startswith(_SERVO_ONLY):
            raise SettingsError(
                f"{key} does nothing unless model.interface is position or velocity."
            )
        if interface != "effort" and key.startswith(_EFFORT_ONLY):
            raise SettingsError(
                f"{key} is about torques, and does nothing for an arm that takes {interface} "
                "commands. Its limits are limits.velocity and limits.acceleration, and the push "
                "that it withstands is disturbance.deflection, or servo.push for `iidob calibrate`."
            )


def build_servo(settings: Settings, joints: int) -> Servo:
    return Servo(
        delay=settings.vector("servo.delay", joints, settings["sensor.delay"]),
        bandwidth=settings.vector("servo.bandwidth", joints),
        damping=settings.vector("servo.damping", joints),
        sag=settings.vector("servo.sag", joints),
    )


def servo_uncertainty(settings: Settings, joints: int) -> Uncertainty:
    return Uncertainty(
        bandwidth=settings.vector("servo.uncertainty.bandwidth", joints),
        lag=settings.vector("servo.uncertainty.lag", joints),
        delay=settings.vector("servo.uncertainty.delay", joints, 0.5 / settings.require("rate")),
    )


def servos_are_guessed(settings: Settings) -> bool:
    """Calibration always sets the uncertainty, and `iidob init` never does."""
    return not any(key.startswith("servo.uncertainty.") for key in settings.given)


def predicted_delay(settings: Settings) -> float:
    own = settings["servo.predicted_delay"]
    return settings["sensor.delay"] if own is None else own


def model_coefficients(settings: Settings, servo: Servo) -> tuple[Vector, Vector]:
    sampling = Sampling(settings.require("rate"), predicted_delay(settings))
    return servo.coefficients(
        settings["model.interface"],
        sampling.rate,
        sampling.delay_steps * sampling.period,
        settings["servo.max_bandwidth"] or sampling.rate / 3,
    )


def servo_arm(
    settings: Settings, body: RigidBody, link: str, lower: Vector, upper: Vector
) -> ServoArm:
    servo = build_servo(settings, len(body.joints))
    coefficients = model_coefficients(settings, servo)
    return ServoArm(body, link, settings["model.interface"], servo, coefficients, lower, upper)


def command_limits(settings: Settings, lower: Vector, upper: Vector) -> CommandLimits:
    """From the ``lower`` and ``upper`` limits of the positions and then the velocities."""
    n = len(lower) // 2
    speed = upper[n:]
    if np.isinf(speed).any():
        raise SettingsError(
            "A joint has no speed limit, so its command could jump. Set limits.velocity."
        )
    acceleration = settings.vector("limits.acceleration", n, speed / RAMP_TIME)
    kind = PositionLimits if settings["model.interface"] == "position" else CommandLimits
    return kind(lower=lower[:n], upper=upper[:n], speed=speed, acceleration=acceleration)


def command_braking(settings: Settings, model: Model) -> Vector:
    """The deceleration of each joint that the limits on a servo's command leave to plan with."""
    if isinstance(model.limits, CommandLimits):
        return (
            settings.vector("servo.braking_share", model.system.input_size)
            * model.limits.acceleration
        )
    return np.full(model.system.input_size, np.inf)


def servo_controller(
    settings: Settings, observer: Observer, gains: TrackingGains, model: Model, arm: ServoArm
) -> PositionController:
    servo = arm.servo
    if model.interface == "position":
        return PositionController(observer, gains, servo.sag)
    lag = servo.delay + servo.lag + observer.sampling.period
    return VelocityController(observer, gains, servo.sag, lag, command_braking(settings, model))


def deflection_bounds(settings: Settings, joints: int, rise_time: float) -> DisturbanceBounds:
    sizes = settings.vector("disturbance.deflection", joints)
    rates = settings.vector("disturbance.deflection_rate", joints, sizes / rise_time)
    pairs = zip(sizes.tolist(), rates.tolist(), strict=True)
    bounds = DisturbanceBounds.of_groups([ChannelGroup(1, *pair) for pair in pairs])
    return replace(bounds, speed=settings["disturbance.deflection_speed"] or np.inf)
