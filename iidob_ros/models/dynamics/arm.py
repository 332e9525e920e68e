"""An arm as a control-affine system: M q'' + b = tau + D(q) w, with x = (q, q')."""

import casadi as ca
import numpy as np

from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import System, Vector
from iidob_ros.models.dynamics.rigid_body import RigidBody

_TEST_SPEED = 2.0


class Arm:
    """A rigid body, with the disturbance that acts on it.

    The disturbance's channels come in up to three kinds, in this order. First, a wrench at ``link``
    (force, then torque, along the root's axes) and a torque at each joint, each divided by its
    weight; a weight of 0 says that nothing acts there. With ``force``, a force at ``link`` in
    newtons. With ``joint_torques``, a torque at each joint in newton metres.

    Attributes:
        q, v: The symbols of the positions and the velocities.
        disturbance_torques: D(q).
        weighted_channels: How many channels of the first kind there are.
    """

    def __init__(
        self,
        body: RigidBody,
        link: str,
        wrench_weights: Vector,
        torque_weights: Vector,
        lower: Vector,
        upper: Vector,
        *,
        force: bool = False,
        joint_torques: bool = False,
    ) -> None:
        self.body, self.link, self.joints = body, link, body.joints
        self.wrench_weights = wrench_weights
        n = len(self.joints)
        self.q, self.v = ca.SX.sym("q", n), ca.SX.sym("v", n)
        weights = np.concatenate([wrench_weights, torque_weights])
        if not (weights.any() or force or joint_torques):
            raise ModelError("Every disturbance weight is 0. At least one channel must be above 0.")
        channels = ca.horzcat(body.jacobian(link, self.q).T, ca.SX.eye(n))
        used = np.flatnonzero(weights).tolist()
        columns = [channels[:, i] * weights[i] for i in used]
        columns += [channels[:, :3]] * force + [channels[:, 6:]] * joint_torques
        self.weighted_channels = len(used)
        self.disturbance_torques = ca.sparsify(ca.horzcat(*columns))
        if not self.disturbance_torques.nnz():
            raise ModelError(
                f"No joint feels the declared wrench at link '{link}'. Name a link that the "
                "joints move, or other components."
            )

        factors = ca.ldl(body.mass_matrix(self.q), False)
        full = ca.ldl_solve(ca.SX(np.eye(n)), *factors)
        inverse = ca.tril2symm(ca.tril(ca.densify(full)))
        bias, accelerations = body.bias(self.q, self.v), inverse @ self.disturbance_torques
        self.system = self._system(-inverse @ bias, inverse, accelerations, lower, upper)

    def _system(self, f: ca.SX, g: ca.SX, p: ca.SX, lower: Vector, upper: Vector) -> System:
        """The system q'' = f + g u + p w, between these position limits."""
        # A joint without limits is tested over one turn.
        least = np.where(np.isfinite(lower), lower, np.minimum(upper, np.pi) - 2 * np.pi)
        most = np.where(np.isfinite(upper), upper, least + 2 * np.pi)
        speed = np.minimum(self.body.velocity_limit, _TEST_SPEED)
        return System(
            ca.vertcat(self.q, self.v),
            drift=ca.vertcat(self.v, f),
            input_matrix=ca.vertcat(ca.SX(*g.shape), g),
            disturbance_matrix=ca.vertcat(ca.SX(*p.shape), p),
            state_names=[*self.joints, *(f"{joint}_velocity" for joint in self.joints)],
            input_names=self.joints,
            region=(np.concatenate([least, -speed]), np.concatenate([most, speed])),
        )

    @property
    def units(self) -> list[str]:
        """The unit of each state."""
        positions = ["m" if prismatic else "rad" for prismatic in self.body.prismatic]
        return positions + [f"{unit}/s" for unit in positions]
