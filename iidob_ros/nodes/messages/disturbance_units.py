"""A disturbance in the units in which a person thinks of it."""

import numpy as np

from iidob_ros.core.codegen.kernel import Kernel, load
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model


class DisturbanceUnits:
    """Turns d, which is a part of x', into one number for each ``position`` of the joint states.

    For an arm that takes efforts these are the joint torques M(q) d. An arm that takes positions or
    velocities has no M, and gets its joints' accelerations. Any other system gets d itself.
    """

    def __init__(self, model: Model) -> None:
        arm, size = model.arm, model.system.state_size
        count = size if arm is None else len(arm.joints)
        self._rows = slice(size - count, size)
        self._matrix = np.eye(count)
        self._kernel = None
        if arm is not None and model.interface == "effort":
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
