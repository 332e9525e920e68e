"""Build the parts of an arm that takes position or velocity commands."""

from dataclasses import replace

import numpy as np

from iidob_ros.core.disturbance import ChannelGroup, DisturbanceBounds
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.dynamics.servo import Servo, ServoArm, Uncertainty
from iidob_ros.settings.values import Settings

#: Where no acceleration limit is given, a command may reach its speed limit in this many seconds.
RAMP_TIME = 0.1

#: Stands in for the rotors, in kg m^2, so that a URDF needs no inertias. Only simulations feel it.
SERVO_ROTOR = 0.01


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


def deflection_bounds(settings: Settings, joints: int, rise_time: float) -> DisturbanceBounds:
    sizes = settings.vector("disturbance.deflection", joints)
    rates = settings.vector("disturbance.deflection_rate", joints, sizes / rise_time)
    pairs = zip(sizes.tolist(), rates.tolist(), strict=True)
    bounds = DisturbanceBounds.of_groups([ChannelGroup(1, *pair) for pair in pairs])
    return replace(bounds, speed=settings["disturbance.deflection_speed"] or np.inf)
