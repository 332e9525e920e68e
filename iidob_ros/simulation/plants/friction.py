"""Coulomb friction that sticks, for the package's own plant."""

import casadi as ca

from iidob_ros.core.system import subroutine
from iidob_ros.models.dynamics.rigid_body import RigidBody

_SWEEPS = 16


class StickingFriction:
    """Moreau's time stepping: the torques f, |f| <= F, that leave a step the least kinetic energy.

    A joint whose f is inside its bound then ends the step at rest, and any other slides against
    its full F. Projected Gauss-Seidel finds them, from those of the step before.
    """

    def __init__(self, body: RigidBody) -> None:
        self._n = n = len(body.joints)
        q, free, start = (ca.SX.sym(name, n) for name in ("q", "free", "start"))
        mobility = ca.ldl_solve(ca.densify(ca.SX.eye(n)), *ca.ldl(body.mass_matrix(q), False))
        torques = ca.SX(start)
        for _ in range(_SWEEPS):
            for i, most in enumerate(body.friction):
                stopping = torques[i] - (free[i] + mobility[i, :] @ torques) / mobility[i, i]
                torques[i] = ca.fmin(ca.fmax(stopping, -most), most)
        self._solve = subroutine("friction", [q, free, start], [torques])

    def torques(self, state: ca.SX, rate: ca.SX, last: ca.SX, dt: ca.SX) -> ca.SX:
        """f for a step of ``dt`` from ``state``, at which x' without friction is ``rate``."""
        n = self._n
        return self._solve(state[:n], state[n:] / ca.fmax(dt, 1e-12) + rate[n:], last)
