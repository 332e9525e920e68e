"""An arm's estimated disturbance as joint torques, and as a wrench at one link."""

import casadi as ca
import numpy as np

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm

#: The least singular value of the Jacobian, with lengths in arm's reaches, that is not ambiguous.
SINGULAR = 0.03


class WrenchEstimator:
    """tau_ext = M(q) d_hat, and the wrench F for which J^T F comes nearest to it:

        F = (J J^T + lambda^2 I)^-1 J tau_ext,    lambda^2 = max(0, SINGULAR^2 - s^2)

    s^2 = 1 / trace (J J^T)^-1 is at most the square of J's least singular value. So F is exact away
    from singularities, and fades along what the joints cannot feel. J has only the rows in which
    the arm's wrench may act; all six where none is declared. `step` overwrites the attributes.

    Attributes:
        torques: tau_ext, signed as d in M q'' + b = tau + d.
        wrench: The force and the torque on the link, at its origin, along the root's axes.
        link, frame: That link, and the root.
    """

    def __init__(self, arm: Arm) -> None:
        body, n = arm.body, len(arm.joints)
        self.link, self.frame = arm.link, body.root
        disturbance = ca.SX.sym("d", 2 * n)
        torques = body.mass_matrix(arm.q) @ disturbance[n:]

        rows = np.flatnonzero(arm.wrench_weights).tolist() or list(range(6))
        scale = np.repeat([1 / body.reach(arm.link), 1.0], 3)[rows]
        jacobian = ca.diag(scale) @ body.jacobian(arm.link, arm.q)[rows, :]
        square, identity = ca.densify(jacobian @ jacobian.T), ca.SX(np.eye(len(rows)))
        inverse = ca.ldl_solve(identity, *ca.ldl(square + 1e-12 * identity, False))
        damping = ca.fmax(SINGULAR**2 - 1 / ca.trace(inverse), 0)
        wrench = ca.SX.zeros(6)
        factors = ca.ldl(square + damping * identity, False)
        wrench[rows] = scale * ca.ldl_solve(jacobian @ torques, *factors)

        self.kernel = Kernel(
            {"state": arm.system.state, "disturbance": disturbance},
            {"torques": torques, "wrench": wrench, "damping": damping},
        )
        self._state, self._disturbance = self.kernel.inputs.values()
        self.torques: Vector = self.kernel.outputs["torques"]
        self.wrench: Vector = self.kernel.outputs["wrench"]
        self._damping = self.kernel.outputs["damping"]

    @property
    def ambiguous(self) -> bool:
        """Whether a quite different wrench would give nearly the same joint torques."""
        return self._damping.item() > 0

    def step(self, estimate: Estimate) -> None:
        """Take the state and the external disturbance of ``estimate``."""
        self._state[:], self._disturbance[:] = estimate.state, estimate.external
        self.kernel.run()
