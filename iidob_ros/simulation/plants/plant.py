"""The true dynamics: what the simulator moves from one sample to the next."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import casadi as ca
import numpy as np

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.errors import SettingsError
from iidob_ros.core.system import Vector, subroutine
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.model import Model
from iidob_ros.settings.model import build_body
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.plants.friction import StickingFriction
from iidob_ros.simulation.plants.mujoco_arm import MujocoArm
from iidob_ros.simulation.plants.mujoco_plant import MujocoPlant
from iidob_ros.simulation.plants.servo_plant import (
    IdealServos,
    MujocoServos,
    SetPoint,
    servo_stiffness,
    true_servo,
)

#: Integration steps a sample. The barriers are checked after each.
SUBSTEPS = 4

#: Where in a sample the push is given: at each step's ends and middle.
PUSH_FRACTIONS = np.linspace(0, 1, 2 * SUBSTEPS + 1)[:, None]


class Plant(Protocol):
    """``path`` holds the state after each substep, a row each; ``rate`` is x' at the last."""

    path: Vector
    rate: Vector

    def step(self, state: Vector, inputs: Vector, pushes: Vector, dt: float) -> None:
        """Move on from ``state`` by ``dt``, which may be 0.

        ``inputs`` has a row for each substep and one for the end; ``pushes`` a row a fraction.
        """


class OdePlant:
    """Runge-Kutta's fourth-order method on ``dynamics``: (x, u, push) -> x'.

    With ``friction``, each substep first finds the friction torques, and adds them to u.
    """

    def __init__(self, dynamics: ca.Function, friction: StickingFriction | None = None) -> None:
        n, m, channels = map(dynamics.size1_in, range(3))
        start, inputs = ca.SX.sym("x", n), ca.SX.sym("u", m, SUBSTEPS + 1)
        pushes, dt = ca.SX.sym("push", channels, len(PUSH_FRACTIONS)), ca.SX.sym("dt")
        before = ca.SX.sym("friction", m)
        x, h, path, held = start, dt / SUBSTEPS, [], before if friction else ca.SX.zeros(m)
        for i in range(SUBSTEPS):
            first, middle, last = ca.horzsplit(pushes[:, 2 * i : 2 * i + 3])
            if friction:
                held = friction.torques(x, dynamics(x, inputs[:, i], middle), held, h)
            u = inputs[:, i] + held
            k1 = dynamics(x, u, first)
            k2 = dynamics(x + h / 2 * k1, u, middle)
            k3 = dynamics(x + h / 2 * k2, u, middle)
            k4 = dynamics(x + h * k3, u, last)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
            path.append(x)
        rate = dynamics(x, inputs[:, -1] + held, pushes[:, -1])
        self.kernel = Kernel(
            {"x": start, "u": inputs, "pushes": pushes, "dt": dt, "before": before},
            {"path": ca.horzcat(*path), "rate": rate, "friction": held},
        )
        given, results = self.kernel.inputs, self.kernel.outputs
        self._state, self._dt = given["x"], given["dt"]
        self._inputs, self._pushes = (
            given["u"].reshape(-1, m),
            given["pushes"].reshape(-1, channels),
        )
        self._friction_before, self._friction = given["before"], results["friction"]
        self.path, self.rate = results["path"].reshape(SUBSTEPS, -1), results["rate"]

    def step(self, state: Vector, inputs: Vector, pushes: Vector, dt: float) -> None:
        self._state[:], self._inputs[:], self._pushes[:], self._dt[0] = state, inputs, pushes, dt
        self.kernel.run()
        self._friction_before[:] = self._friction


def build_plant(settings: Settings, model: Model) -> Plant:
    """The plant that ``plant.type`` names, with the settings' model error."""
    system, arm, kind = model.system, model.arm, settings["plant.type"]
    if arm is None:
        if kind == "mujoco":
            raise SettingsError("plant.type mujoco needs a URDF arm.")
        push = ca.SX.sym("w", system.disturbance_size)
        rate = system.dynamics + system.disturbance_matrix @ push
        return OdePlant(subroutine("dynamics", [system.state, system.input, push], [rate]))

    return _PLANTS[model.interface](settings, model, arm)


def _torque_plant(settings: Settings, model: Model, arm: Arm) -> Plant:
    system = model.system
    body, friction = true_body(settings, arm), None
    if settings["plant.type"] == "mujoco":
        return MujocoPlant(MujocoArm(body, arm.link), SUBSTEPS)
    if settings["plant.friction_sticks"] and body.friction.any():
        friction = StickingFriction(body)
        body = true_body(settings.changed({"plant.friction": 0.0}), arm)
    push = ca.SX.sym("push", 6 + len(arm.joints))
    torque = system.input + body.jacobian(arm.link, arm.q).T @ push[:6] + push[6:]
    factors = ca.ldl(body.mass_matrix(arm.q), False)
    rate = ca.vertcat(arm.v, ca.ldl_solve(torque - body.bias(arm.q, arm.v), *factors))
    return OdePlant(subroutine("dynamics", [system.state, system.input, push], [rate]), friction)


def _servo_plant(settings: Settings, model: Model, _: Arm, *, integrates: bool) -> Plant:
    arm = model.servo_arm
    n, servo, body = len(arm.joints), true_servo(settings, arm), true_body(settings, arm)
    stiffness = servo_stiffness(settings, servo, body, model.start)
    set_point = SetPoint(integrates, servo.sag, model.start[:n], np.zeros(n))
    if settings["plant.type"] != "mujoco":
        for key in ("plant.friction", "plant.damping", "plant.servo.bears_gravity"):
            if np.any(settings[key]):
                raise SettingsError(f"{key} needs plant.type mujoco: the other's servos are ideal.")
        return IdealServos(arm, servo, stiffness, set_point, SUBSTEPS)
    actuated = MujocoArm(body, arm.link, (stiffness, stiffness * servo.lag))
    if not settings["plant.servo.bears_gravity"]:
        actuated.model.opt.gravity = 0
    return MujocoServos(actuated, servo, set_point, SUBSTEPS)


_PLANTS: dict[str, Callable[[Settings, Model, Arm], Plant]] = {
    "effort": _torque_plant,
    "position": partial(_servo_plant, integrates=False),
    "velocity": partial(_servo_plant, integrates=True),
}


def true_body(settings: Settings, arm: Arm) -> RigidBody:
    """The rigid body with the plant's model error."""
    errors = {
        f"model.{name}": settings[f"plant.{name}"] or getattr(arm.body, name)
        for name in ("damping", "rotor_inertia")
    }
    return build_body(settings.changed(errors), arm.body.robot, true=True)
