"""What is to be protected: a system, its barriers and limits, and where it starts."""

from dataclasses import dataclass

import numpy as np

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.interface import EFFORT, Interface
from iidob_ros.core.limits import InputLimits
from iidob_ros.core.system import System, Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.dynamics.servo import ServoArm
from iidob_ros.models.geometry.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Model:
    """``lower`` and ``upper`` bound each state, and are infinite where nothing does."""

    system: System
    barriers: tuple[Barrier, ...]
    lower: Vector
    upper: Vector
    limits: InputLimits
    start: Vector
    arm: Arm | None = None
    workspace: Workspace | None = None
    interface: Interface = EFFORT

    @property
    def torque_arm(self) -> Arm | None:
        """The arm, if its commands are torques."""
        return self.arm if self.interface.is_torque else None

    @property
    def servo_arm(self) -> ServoArm:
        """The arm, for the code that only positions and velocities reach."""
        assert isinstance(self.arm, ServoArm)
        return self.arm

    def holding_command(self, state: Vector) -> Vector:
        """What an arm at ``state`` is taken to have had before our first command.

        That is its gravity torque, its own position, or no velocity.
        """
        count = self.system.input_size
        if not self.interface.is_torque:
            return state[:count] * self.interface.is_position
        still = state if self.arm is None else np.append(state[:count], np.zeros(count))
        limit = np.asarray(self.limits.effort)
        return np.clip(self.system.holding_input(still), -limit, limit)

    @property
    def barrier_names(self) -> tuple[str, ...]:
        return tuple(name for barrier in self.barriers for name in barrier.names)
