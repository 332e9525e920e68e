"""What `iidob init` proposes for an arm that takes position or velocity commands.

A URDF says nothing of its servos. These are a moderate guess, to simulate with and to calibrate.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.urdf.robot import Robot

SERVO_NOTE = (
    "A URDF says nothing of its servos, so these are a guess, and limits.acceleration is too. "
    "Before you connect the arm, set that limit, and measure the servos with `iidob calibrate`."
)

SERVO_COMMENTS = {
    "servo": "`iidob calibrate` replaces this and the next four sections with what a recording of "
    "your arm shows.",
    "servo.bandwidth": "rad/s",
    "sensor.delay": "s, from a sample until the servos start to follow its command",
    "disturbance": "what pushes, gravity and friction add to each joint's command",
    "disturbance.deflection_rate": "a second",
    "disturbance.link": "the tool",
    "observer.max_bandwidth": "rad/s",
}

_RATE = 250.0
_BANDWIDTH = 20.0
_PUSH = 4.0  # rad/s^2

_GAINS = {
    "position": {
        "disturbance.deflection": 0.03,
        "disturbance.deflection_rate": 0.15,
        "observer.max_bandwidth": 10.0,
        "safety.lambdas": [18.0, 18.0, 54.0],
    },
    "velocity": {
        "disturbance.deflection": 0.3,
        "disturbance.deflection_rate": 1.0,
        "observer.max_bandwidth": 4.0,
        "safety.lambdas": [4.0, 8.0],
    },
}


def servo_values(interface: str) -> dict[str, Any]:
    return {
        "rate": _RATE,
        "model.interface": interface,
        "sensor.delay": 2 / _RATE,
        "servo.bandwidth": _BANDWIDTH,
        "servo.damping": 0.9,
        "safety.solver": "daqp",
        **_GAINS[interface],
    }


def missing_speeds(robot: Robot, joints: Sequence[str], usual: float) -> dict[str, Any]:
    """A command needs a speed limit, so ``usual`` stands in where the URDF has none."""
    speeds = np.array([robot.joints[name].velocity_limit for name in joints])
    missing = np.isinf(speeds)
    return {"limits.velocity": np.where(missing, usual, speeds).tolist()} if missing.any() else {}


def demonstration_push(arm: Arm, pose: Vector) -> Vector:
    return _PUSH * np.diag(ca.evalf(arm.body.mass_matrix(pose)).full())
