"""The true dynamics: what the simulator moves from one sample to the next."""

from typing import Protocol

import casadi as ca
import numpy as np

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.errors import SettingsError
from iidob_ros.core.system import Vector, subroutine
from iidob_ros.models.model import Model
from iidob_ros.settings.model import build_body
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.mujoco_arm import MujocoArm
from iidob_ros.simulation.mujoco_plant import MujocoPlant

#: Integration steps a sample. The barriers are checked after each.
SUBSTEPS = 4

#: Where in a sample the push is given: at each step's ends and middle.
PUSH_FRACTIONS = np.linspace(0, 1, 2 * SUBSTEPS + 1)[:, None]


class Plant(Protocol):
    """``path`` holds the state after each substep, a row each; ``rate`` is x' at the last."""

    path: Vector
    rate: Vector

    def step(self, state: Vector, applied: Vector, pushes: Vector, dt: float) -> None:
        """Move on from ``state`` by ``dt``, which may be 0. ``pushes`` has a row a fraction."""


class OdePlant:
    """Runge-Kutta's fourth-order method on ``dynamics``: (x, u, push) -> x'."""

    def __init__(self, dynamics: ca.Function) -> None:
        start, applied = ca.SX.sym("x", dynamics.size1_in(0)), ca.SX.sym("u", dynamics.size1_in(1))
        pushes, dt = ca.SX.sym("push", dynamics.size1_in(2), len(PUSH_FRACTIONS)), ca.SX.sym("dt")
        x, h, path = start, dt / SUBSTEPS, []
        for i in range(0, 2 * SUBSTEPS, 2):
            k1 = dynamics(x, applied, pushes[:, i])
            k2 = dynamics(x + h / 2 * k1, applied, pushes[:, i + 1])
            k3 = dynamics(x + h / 2 * k2, applied, pushes[:, i + 1])
            k4 = dynamics(x + h * k3, applied, pushes[:, i + 2])
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
            path.append(x)
        self.kernel = Kernel(
            {"x": start, "u": applied, "pushes": pushes, "dt": dt},
            {"path": ca.horzcat(*path), "rate": dynamics(x, applied, pushes[:, -1])},
        )
        self._state, self._applied, flat, self._dt = self.kernel.inputs.values()
        self._pushes = flat.reshape(len(PUSH_FRACTIONS), -1)
        self.path = self.kernel.outputs["path"].reshape(SUBSTEPS, -1)
        self.rate = self.kernel.outputs["rate"]

    def step(self, state: Vector, applied: Vector, pushes: Vector, dt: float) -> None:
        self._state[:], self._applied[:], self._pushes[:], self._dt[0] = state, applied, pushes, dt
        self.kernel.run()


def build_plant(settings: Settings, model: Model) -> Plant:
    """The plant that ``plant.type`` names, with the settings' model error."""
    system, arm, kind = model.system, model.arm, settings["plant.type"]
    if kind == "mujoco":
        if arm is None:
            raise SettingsError("plant.type mujoco needs a URDF arm.")
        body = build_body(settings, arm.body.robot, true=True)
        return MujocoPlant(MujocoArm(body, arm.link), SUBSTEPS)
    if arm is None:
        push = ca.SX.sym("w", system.disturbance_size)
        rate = system.dynamics + system.disturbance_matrix @ push
    else:
        body = build_body(settings, arm.body.robot, true=True)
        push = ca.SX.sym("push", 6 + len(arm.joints))
        torque = system.input + body.jacobian(arm.link, arm.q).T @ push[:6] + push[6:]
        factors = ca.ldl(body.mass_matrix(arm.q), False)
        rate = ca.vertcat(arm.v, ca.ldl_solve(torque - body.bias(arm.q, arm.v), *factors))
    return OdePlant(subroutine("dynamics", [system.state, system.input, push], [rate]))
