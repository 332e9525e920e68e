"""A disturbance in the units in which a person thinks of it."""

import numpy as np

from iidob_ros.core.codegen.kernel import Kernel, load
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.nodes.messages.commands import CommandWriter


class DisturbanceUnits:
    """Turns d, which is a part of x', into a JointState with a number for each joint.

    For an arm that takes efforts these are the joint torques M(q) d. For one that takes positions
    or velocities they are the change of command that acts as d does. Any other system gets d.
    """

    def __init__(self, model: Model) -> None:
        arm, size = model.arm, model.system.state_size
        names = model.system.state_names if arm is None else arm.joints
        self._writer, count = CommandWriter(names, model.interface), len(names)
        self._rows = slice(size - count, size)
        self._matrix = np.eye(count)
        self._kernel = None
        if not model.interface.is_torque:
            self._matrix = model.servo_arm.deflection(np.eye(size)[self._rows])
        elif arm is not None:
            self._kernel = Kernel({"q": arm.q}, {"mass": arm.body.mass_matrix(arm.q)})
            self._matrix = self._kernel.outputs["mass"].reshape(count, count)
            load(self._kernel)

    def set_state(self, state: Vector) -> None:
        if self._kernel is not None:
            self._kernel.inputs["q"][:] = state[: len(self._matrix)]
            self._kernel.run()

    def value(self, disturbance: Vector) -> Vector:
        return self._matrix.dot(disturbance[self._rows])

    def bound(self, bound: Vector) -> Vector:
        """A bound on `value`, from one on each row of d."""
        return np.abs(self._matrix).dot(bound[self._rows])

    def message(self, stamp: int, numbers: Vector) -> bytes:
        """The JointState for a `value` or a `bound`, which go in the field of a command."""
        self._writer.command[:] = numbers
        return self._writer.pack(stamp)
