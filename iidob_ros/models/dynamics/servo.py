"""An arm that takes position or velocity commands, modelled by its servos and not by its masses."""

from functools import cached_property

import casadi as ca
import numpy as np

from iidob_ros.core.servo.model import Servo, SetPointSystem
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.dynamics.rigid_body import RigidBody


class ServoArm(Arm):
    """Its ``system`` is the servos' set point. Of ``body``, only kinematics and limits count.

    Args:
        order: How many integrals of an acceleration a command is.
        inertia: The change of command that stands for a unit of the disturbance d.
    """

    def __init__(
        self,
        body: RigidBody,
        link: str,
        servo: Servo,
        order: int,
        period: float,
        inertia: Vector,
        lower: Vector,
        upper: Vector,
    ) -> None:
        self.body, self.link, self.joints = body, link, body.joints
        self.servo, self.inertia = servo, inertia
        n = len(self.joints)
        self.q, self.v = ca.SX.sym("q", n), ca.SX.sym("v", n)
        self.wrench_weights, self.weighted_channels = np.zeros(6), 0
        free = self._system(ca.SX(n, 1), ca.SX.eye(n), ca.SX.eye(n), lower, upper)
        self.system = SetPointSystem(free, order, period, servo.sag)

    @cached_property
    def coupling(self) -> ca.Function:
        """q -> |M_jk| / M_jj, up to 1. Without inertias, no joint is coupled to another.

        On the diagonal is how much of a joint's own jolt comes back through the others.
        """
        mass, count = self.body.mass_matrix(self.q), len(self.joints)
        shares = ca.fmin(ca.diag(1 / ca.diag(mass)) @ ca.fabs(mass), 1) - ca.SX.eye(count)
        back = ca.fmin(ca.sum2(shares * shares.T), 1)
        return ca.Function("coupling", [self.q], [shares + ca.diag(back)])

    def deflection(self, disturbance: Vector) -> Vector:
        """The change of command that a ``disturbance`` stands for, or those of rows of them."""
        return self.inertia * disturbance[..., len(self.joints) :]
