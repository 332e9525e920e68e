"""Plants that take position or velocity commands: ideal servos, or MuJoCo's on the real masses.

Both are position servos. A velocity command moves the set point, as most drivers have it.
"""

import math
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from iidob_ros.core.servo.model import Servo
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.dynamics.servo import ServoArm
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.plants.mujoco_arm import MujocoArm

_LONGEST_STEP = 1e-3
_STEP_ANGLE = (
    0.3  # the most that a servo's oscillation may advance in one of MuJoCo's steps, in rad
)


def true_servo(settings: Settings, arm: ServoArm) -> Servo:
    """The arm's servos with the plant's model error."""
    errors = {
        name: settings.vector(f"plant.servo.{name}", len(arm.joints), getattr(arm.servo, name))
        for name in ("bandwidth", "damping", "sag")
    }
    return replace(arm.servo, **errors)


def servo_stiffness(settings: Settings, servo: Servo, body: RigidBody, start: Vector) -> Vector:
    n = len(body.joints)
    inertia = np.diag(ca.evalf(body.mass_matrix(start[:n])).full())
    return settings.vector("plant.servo.stiffness", n, servo.bandwidth**2 * inertia)


@dataclass
class SetPoint:
    """Where the servos pull to: ``position``, which moves at ``speed``."""

    integrates: bool
    sag: Vector
    position: Vector
    speed: Vector

    def take(self, command: Vector) -> None:
        if self.integrates:
            self.speed = command - self.sag
        else:
            self.position = command - self.sag


class IdealServos:
    """Each joint by itself: q'' / bandwidth^2 + lag q' + q = set point + torque / stiffness.

    It is stepped by its matrix exponential, so that a servo may be far faster than the samples.
    """

    def __init__(
        self, arm: ServoArm, servo: Servo, stiffness: Vector, set_point: SetPoint, substeps: int
    ) -> None:
        self._n = n = len(arm.joints)
        self._stiffness, self._set_point = stiffness, set_point
        self._jacobian = ca.Function("jacobian", [arm.q], [arm.body.jacobian(arm.link, arm.q)])
        # Each joint's state is q, q', the place that it is pulled to, and that place's speed.
        self._flow = np.zeros((n, 4, 4))
        self._flow[:, 0, 1] = self._flow[:, 2, 3] = 1
        self._flow[:, 1, :3] = (
            servo.bandwidth**2 * np.array([-np.ones(n), -servo.lag, np.ones(n)])
        ).T
        self._dt, self._transition = math.nan, self._flow
        self.path, self.rate = np.zeros((substeps, 2 * n)), np.zeros(2 * n)

    def step(self, state: Vector, inputs: Vector, pushes: Vector, dt: float) -> None:
        n, aim, h = self._n, self._set_point, dt / len(self.path)
        if dt != self._dt:
            from scipy.linalg import expm

            self._dt, self._transition = dt, np.array([expm(flow * h) for flow in self._flow])
        torques = pushes[:, 6:]
        if pushes[:, :6].any():
            torques = torques + pushes[:, :6] @ self._jacobian(state[:n]).full()
        joints = np.array([state[:n], state[n:], aim.position, aim.speed])
        deflections = torques[1::2] / self._stiffness
        for row, command, deflection in zip(self.path, inputs, deflections, strict=False):
            aim.take(command)
            joints[2], joints[3] = aim.position + deflection, aim.speed
            joints = np.einsum("jab,bj->aj", self._transition, joints)
            row[:], aim.position = joints[:2].ravel(), aim.position + h * aim.speed
        self.rate[:] = np.einsum("jab,bj->aj", self._flow[:, :2], joints).ravel()


class MujocoServos:
    """MuJoCo's position actuators on ``arm``, whose joints then feel each other's motion."""

    def __init__(self, arm: MujocoArm, servo: Servo, set_point: SetPoint, substeps: int) -> None:
        self._arm, self._set_point = arm, set_point
        self._longest = min(_LONGEST_STEP, _STEP_ANGLE / servo.bandwidth.max())
        self.path = np.tile(arm.state, (substeps, 1))
        self.rate = np.zeros(len(arm.state))

    def step(self, state: Vector, inputs: Vector, pushes: Vector, dt: float) -> None:
        arm, aim, n = self._arm, self._set_point, inputs.shape[1]
        if not np.array_equal(state, self.path[-1]):
            arm.reset(state)
        aim.take(inputs[-1])
        count = math.ceil(dt / len(self.path) / self._longest - 1e-6)
        h = dt / len(self.path) / max(count, 1)
        for row, push in zip(self.path, pushes[1::2], strict=True):
            for _ in range(count):
                aim.position = aim.position + h * aim.speed
                arm.data.ctrl[:] = aim.position
                arm.step(h, push[6:], push[:6])
            row[:] = arm.state
        arm.data.ctrl[:] = aim.position
        self.rate[:n] = self.path[-1, n:]
        self.rate[n:] = arm.acceleration(pushes[-1, 6:], pushes[-1, :6])
