"""What an arm can hold and tolerate, from its model at poses spread over its range."""

import casadi as ca
import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm

_POSES = 2000
_HOLDING_SHARE = 0.85  # of a motor, which gravity may take where the range has to be narrowed
_LEAST_RANGE = 0.2  # of a joint's range, which narrowing must leave


class Capability:
    """The arm at ``start`` and at test poses, with motors that give at most ``effort``."""

    def __init__(self, arm: Arm, start: Vector, effort: Vector) -> None:
        n = len(arm.joints)
        self._arm, self._effort = arm, effort
        self._poses = np.vstack([start[:n], arm.system.test_states(_POSES)[:, :n]])
        both = ca.horzcat(arm.body.mass_matrix(arm.q), arm.body.gravity_torque(arm.q))
        terms = ca.Function("terms", [arm.q], [both])(self._poses.T).full().T.reshape(-1, n + 1, n)
        self._inverse_mass, self._gravity = np.linalg.inv(terms[:, :n]), np.abs(terms[:, n])

    @property
    def damping_pole(self) -> float:
        """The fastest that damping alone slows the arm, in 1/s: the top eigenvalue of M^-1 D."""
        root = np.sqrt(self._arm.body.damping)
        return float(np.linalg.eigvalsh(self._inverse_mass * np.outer(root, root)).max())

    @property
    def holds_itself(self) -> bool:
        """Whether the motors bear gravity in every pose, with a twentieth to spare."""
        return bool((self._gravity < 0.95 * self._effort).all())

    def holding_range(self) -> tuple[int, float, float] | None:
        """The joint, and the widest part of its range, that leaves out every pose too heavy."""
        heavy = self._poses[(self._gravity > _HOLDING_SHARE * self._effort).any(axis=1)]
        n = heavy.shape[1]
        lower, upper = (edge[:n] for edge in self._arm.system.region)
        edges = np.vstack([lower, np.sort(heavy, axis=0), upper])
        shares = np.diff(edges, axis=0) / (upper - lower)
        gap, joint = np.unravel_index(np.argmax(shares), shares.shape)
        if shares[gap, joint] < _LEAST_RANGE:
            return None
        return int(joint), edges[gap, joint], edges[gap + 1, joint]

    def tolerable_torques(self, share: float, anywhere: Vector, at_start: Vector) -> Vector:
        """Weights for a disturbance |w| <= 1 of joint torques, each as large as these allow.

        Args:
            share: Of what each motor has left after gravity.
            anywhere: The acceleration that the disturbance may give each joint.
            at_start: Likewise, in the start pose.
        """
        allowed = np.tile(anywhere, (len(self._poses), 1))
        allowed[0] = np.minimum(anywhere, at_start)
        cost = np.abs(self._inverse_mass) / allowed[:, :, None]  # by pose, joint and torque
        spare = np.maximum(self._effort - self._gravity.max(axis=0), 0.05 * self._effort)
        torques = np.minimum(share * spare, 1 / cost.max(axis=(0, 1)))
        return torques / max(1.0, np.linalg.norm(cost * torques, axis=2).max())
