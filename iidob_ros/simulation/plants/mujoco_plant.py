"""``plant.type: mujoco``: the simulator's plant interface, on `MujocoArm`."""

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.simulation.plants.mujoco_arm import MujocoArm


class MujocoPlant:
    """Moves ``arm`` in ``substeps`` a sample, with the push held at its mid-step value."""

    def __init__(self, arm: MujocoArm, substeps: int) -> None:
        self._arm = arm
        self.path = np.tile(arm.state, (substeps, 1))
        self.rate = np.zeros(len(arm.state))

    def step(self, state: Vector, inputs: Vector, pushes: Vector, dt: float) -> None:
        arm = self._arm
        if not np.array_equal(state, self.path[-1]):
            arm.reset(state)
        for row, torque, push in zip(self.path, inputs[:-1], pushes[1::2], strict=True):
            if dt > 0:
                arm.step(dt / len(self.path), torque + push[6:], push[:6])
            row[:] = arm.state
        size = inputs.shape[1]
        self.rate[:size] = self.path[-1, size:]
        self.rate[size:] = arm.acceleration(inputs[-1] + pushes[-1, 6:], pushes[-1, :6])
