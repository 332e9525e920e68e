"""A command as the message that each kind of controller takes."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from iidob_ros.core.system import Vector
from iidob_ros.settings.run import allowed_latency
from iidob_ros.settings.values import Settings


class ForwardOutput:
    """For a forward controller: bare numbers.

    Attributes:
        order: For each of them, the model's joint.
    """

    kind: Any = Float64MultiArray

    def __init__(self, settings: Settings, joints: Sequence[str]) -> None:
        self.message = self.kind()
        self.order = np.arange(len(joints))

    def observe(self, state: Vector, taken: float) -> None:
        """Take the state that was measured at the time ``taken``."""

    def write(self, command: Vector, now: float) -> Any:
        self.message.data = _numbers(command[self.order])
        return self.message


class TrajectoryOutput(ForwardOutput):
    """For joint_trajectory_controller: one point, due at once.

    To a torque or a velocity, that controller adds a PID on the point's distance from the arm. So
    the point is where the arm is expected to be, which leaves just the command. Once the states
    stop, the point comes to rest at the fallback's rate, and the PID helps to hold the arm there.
    """

    kind = JointTrajectory

    def __init__(self, settings: Settings, joints: Sequence[str]) -> None:
        super().__init__(settings, joints)
        self._point = JointTrajectoryPoint()
        self.message.joint_names, self.message.points = list(joints), [self._point]
        self._interface, self._damping = settings["model.interface"], settings["hardware.damping"]
        self._period = 1 / settings["rate"]
        self._fresh_for = allowed_latency(settings) + self._period
        self._position = self._velocity = np.zeros(len(joints))
        self._taken = 0.0

    def observe(self, state: Vector, taken: float) -> None:
        size = len(self.order)
        self._position, self._velocity, self._taken = state[:size], state[size:], taken

    def write(self, command: Vector, now: float) -> Any:
        point, age = self._point, now - self._taken
        if self._interface == "position":
            point.positions = _numbers(command)
            return self.message
        left = math.exp(-self._damping * max(age - self._fresh_for, 0.0))
        lead = min(age, self._fresh_for) + self._period / 2 + (1 - left) / self._damping
        point.positions = _numbers(self._position + lead * self._velocity)
        if self._interface == "velocity":
            point.velocities = _numbers(command)
        else:
            point.velocities, point.effort = _numbers(left * self._velocity), _numbers(command)
        return self.message


OUTPUTS = {"forward": ForwardOutput, "trajectory": TrajectoryOutput}


def _numbers(values: Vector) -> "array[float]":
    """The type that a message takes without checking each number."""
    return array("d", values.tobytes())
