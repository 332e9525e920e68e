"""An arm as a control-affine system: M q'' + b = tau + D(q) w, with x = (q, q')."""

import casadi as ca
import numpy as np

from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import System, Vector
from iidob_ros.models.dynamics.rigid_body import RigidBody

_TEST_SPEED = 2.0


class Arm:
    """A rigid body, with the disturbance that acts on it.

    The disturbance is a wrench at ``link`` (force, then torque, along the root's axes) and a
    torque at each joint. Each channel of w is one of those divided by its weight; a weight of 0
    says that nothing acts there. So D = [J^T, I] diag(weights), less its zero columns.

    Attributes:
        q, v: The symbols of the positions and the velocities.
        disturbance_torques: D(q).
    """

    def __init__(
        self,
        body: RigidBody,
        link: str,
        wrench_weights: Vector,
        torque_weights: Vector,
        lower: Vector,
        upper: Vector,
    ) -> None:
        self.body, self.link, self.joints = body, link, body.joints
        self.wrench_weights = wrench_weights
        n = len(self.joints)
        self.q, self.v = ca.SX.sym("q", n), ca.SX.sym("v", n)
        weights = np.concatenate([wrench_weights, torque_weights])
        if not weights.any():
            raise ModelError("Every disturbance weight is 0. At least one channel must be above 0.")
        channels = ca.horzcat(body.jacobian(link, self.q).T, ca.SX.eye(n))
        used = np.flatnonzero(weights).tolist()
        self.disturbance_torques = ca.sparsify(channels[:, used] @ ca.diag(weights[used]))
        if not self.disturbance_torques.nnz():
            raise ModelError(
                f"No joint feels the declared wrench at link '{link}'. Name a link that the "
                "joints move, or other components."
            )

        factors = ca.ldl(body.mass_matrix(self.q), False)
        full = ca.ldl_solve(ca.SX(np.eye(n)), *factors)
        inverse = ca.tril2symm(ca.tril(ca.densify(full)))
        # A joint without limits is tested over one turn.
        least = np.where(np.isfinite(lower), lower, np.minimum(upper, np.pi) - 2 * np.pi)
        most = np.where(np.isfinite(upper), upper, least + 2 * np.pi)
        speed = np.minimum(body.velocity_limit, _TEST_SPEED)
        self.system = System(
            ca.vertcat(self.q, self.v),
            drift=ca.vertcat(self.v, -inverse @ body.bias(self.q, self.v)),
            input_matrix=ca.vertcat(ca.SX(n, n), inverse),
            disturbance_matrix=ca.vertcat(ca.SX(n, len(used)), inverse @ self.disturbance_torques),
            state_names=[*self.joints, *(f"{joint}_velocity" for joint in self.joints)],
            input_names=self.joints,
            region=(np.concatenate([least, -speed]), np.concatenate([most, speed])),
        )

    @property
    def units(self) -> list[str]:
        """The unit of each state."""
        positions = ["m" if prismatic else "rad" for prismatic in self.body.prismatic]
        return positions + [f"{unit}/s" for unit in positions]
