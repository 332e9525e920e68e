"""Read the servos and their tube from the settings."""

import numpy as np

from iidob_ros.core.disturbance import ChannelGroup, DisturbanceBounds
from iidob_ros.core.servo.model import Servo
from iidob_ros.core.system import Vector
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


def leads_of(settings: Settings, servo: Servo) -> Vector:
    share = settings.vector("servo.inversion", joints := len(servo.delay))
    if "servo.inversion" in settings.given:
        return np.array([share * servo.lag, np.minimum(2 * share, 1) / servo.bandwidth**2])
    return np.array([settings.vector(f"servo.{key}", joints) for key in ("lead", "second_lead")])


def servos_are_guessed(settings: Settings) -> bool:
    """Calibration always sets the speed that it saw, and `iidob init` never does."""
    return not {"disturbance.deflection_speed", "disturbance.deflection_radius"} & {*settings.given}


def deflection_bounds(settings: Settings, joints: int, rise_time: float) -> DisturbanceBounds:
    sizes = settings.vector("disturbance.deflection", joints)
    rates = settings.vector("disturbance.deflection_rate", joints, np.divide(sizes, rise_time))
    pairs = zip(sizes.tolist(), rates.tolist(), strict=True)
    return DisturbanceBounds.of_groups([ChannelGroup(1, *pair) for pair in pairs])
