"""Recordings of the two-link arm in MuJoCo, with faults that the caller chooses."""

from collections import deque

import numpy as np
import pytest
from support.robots import TWO_LINK

from iidob_ros.recordings import Recording
from iidob_ros.settings.values import Settings

CONFIG = {
    "rate": 250,
    "model.urdf": str(TWO_LINK),
    "limits.lower": -1.0,
    "limits.upper": 1.0,
    "disturbance.link": "tip",
    "disturbance.bound": 1.0,
    "disturbance.rate_bound": 5.0,
}
DT = 0.002
ROTOR, FRICTION, DAMPING, OFFSET = np.array([[0.3, 0.12], [2.0, 0.8], [0.6, 0.3], [1.0, -0.5]])
DELAY_STEPS = 3


def config(**changes):
    return Settings(CONFIG | {key.replace("__", "."): value for key, value in changes.items()})


def sway(t):
    return 0.5 * np.sin([1.3 * t, 1.9 * t]) + 0.06 * np.sin([6.1 * t, 7.7 * t])


def pushes(t):
    """From one side, for well over half of the time."""
    return np.array([12.0, 5.0]) * np.clip(3 * np.sin(4.3 * t) + 1, 0, 1)


class WornArm:
    """Rotors, friction that sticks, a payload, and a late drive with an offset."""

    def __init__(self, payload=0.0, push=None, link_side=False):
        self._mujoco = mujoco = pytest.importorskip("mujoco")
        spec = mujoco.MjSpec.from_file(str(TWO_LINK))
        if payload:
            spec.body("tip").add_geom(size=[1e-3, 0, 0], mass=payload)
            spec.body("tip").explicitinertial = False
        self._model = model = spec.compile()
        model.opt.timestep, model.jnt_limited[:] = DT, 0
        model.dof_armature, model.dof_frictionloss, model.dof_damping = ROTOR, FRICTION, DAMPING
        self.data, self._push, self._link_side = mujoco.MjData(model), push, link_side
        mujoco.mj_forward(model, self.data)
        self._queue = deque([self.data.qfrc_bias.copy()] * DELAY_STEPS)
        self._torque, self._random = self._queue[0], np.random.default_rng(0)

    def measure(self):
        data, noise = self.data, self._random.normal(size=(3, 2))
        effort = self._torque + 0.02 * noise[2]
        if self._link_side:
            effort += data.qfrc_constraint + data.qfrc_passive - ROTOR * data.qacc
        return data.qpos + 1e-5 * noise[0], data.qvel + 0.002 * noise[1], effort

    def controller(self, q, v, goal):
        return [300, 120] * (goal - q) - [40, 12] * v + self.data.qfrc_bias

    def step(self, command):
        self._queue.append(np.array(command))
        self._torque = self._queue.popleft() + OFFSET
        self.data.qfrc_applied = self._torque + (self._push(self.data.time) if self._push else 0)
        self._mujoco.mj_step(self._model, self.data)


def record(arm, seconds=12.0, goal=sway):
    rows = []
    for t in np.arange(round(seconds / DT)) * DT:
        q, v, effort = arm.measure()
        command = arm.controller(q, v, min(t, 1) * goal(t))
        rows.append([q, v, effort, command])
        arm.step(command)
    return Recording(np.arange(len(rows)) * DT, *np.moveaxis(np.array(rows), 1, 0))


def write_csv(recording, path):
    kinds = {"q": "position", "dq": "velocity", "tau": "effort", "sent": "command"}
    header = ",".join(["time", *(f"{kind}{j}" for kind in kinds for j in (0, 1))])
    table = np.column_stack([recording.time, *(getattr(recording, x) for x in kinds.values())])
    np.savetxt(path, table, delimiter=",", header=header, comments="")
    return path
