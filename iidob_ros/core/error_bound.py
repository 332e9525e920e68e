"""Row-by-row bounds on the disturbance and on its estimate's error. See docs/margin.md."""

import casadi as ca

from iidob_ros.core.observer_gain import change_along
from iidob_ros.core.system import System, subroutine

#: Both bounds are first order in dt and in the noise; this factor is for the higher orders.
HEADROOM = 1.05

_TINY = 1e-100


def row_norms(matrix: ca.SX) -> ca.SX:
    return ca.densify(ca.sqrt(ca.sum2(matrix**2)))


class DisturbanceGeometry:
    """What the bounds on w say about each row of d = p(x) w, at measured states.

    With S_ij = |dp_i/dx_j|, a state that is off by nu has |p_i| <= |p_i(measured)| + (S nu)_i.
    """

    def __init__(self, system: System, size: ca.SX, rate: ca.SX, noise: ca.SX) -> None:
        x, p, n = system.state, system.disturbance_matrix, system.state_size
        velocity = ca.SX.sym("v", n)
        slopes = ca.SX(n, n)
        for j in system.disturbed:
            slopes[:, j] = ca.sqrt(ca.sum2(ca.jacobian(ca.vec(p), x[j]).reshape(p.shape) ** 2))
        moving = row_norms(change_along(p, x, velocity))
        self._at = subroutine("geometry", [x, velocity], [p, row_norms(p), moving, slopes])
        self._size, self._rate, self._noise = size, rate, noise

    def bounds(
        self, state: ca.SX, velocity: ca.SX, doubt: ca.SX, dt: ca.SX
    ) -> tuple[ca.SX, ca.SX, ca.SX]:
        """p, a bound on |d|, and L, one on |d'| for ``dt``, if x' is ``velocity`` +- ``doubt``.

        From d' = p w' + (dp/dx x') w,

            L = omega_1 |p_i| + omega_0 |(dp/dx v)_i| + omega_0 S (doubt + L dt)
        """
        p, norms, moving, slopes = self._at(state, velocity)
        norms = norms + slopes @ self._noise
        rate = self._rate * norms + self._size * (moving + slopes @ doubt)
        rate += self._size * slopes @ rate * dt
        return p, HEADROOM * self._size * norms, HEADROOM * rate


def model_spread(system: System, state: ca.SX, applied: ca.SX, noise: ca.SX) -> ca.SX:
    """|dF/dx| nu, by differences, which adds calls to the generated code but no derivatives."""
    centre = system.flow(state, applied)
    steps = ca.horzsplit(ca.diag(noise))
    return sum(ca.fabs(system.flow(state + step, applied) - centre) for step in steps)


def size_ratio(matrix: ca.SX, estimate: ca.SX, error: ca.SX, size: ca.SX) -> ca.SX:
    """A lower bound on |w| / omega_0, given that p w is within ``error`` of ``estimate``.

    For any y, y.d <= |p^T y| |w|. The y of damped least squares makes that nearly tight, and
    also exposes a disturbance that p cannot produce at all.
    """
    square = matrix @ matrix.T
    damped = square + (1e-12 * ca.trace(square) + _TINY) * ca.SX.eye(square.size1())
    y = ca.ldl_solve(estimate, *ca.ldl(damped, False))
    certain = ca.dot(y, estimate) - ca.dot(ca.fabs(y), error)
    return ca.fmin(ca.fmax(certain, 0) / (size * ca.norm_2(matrix.T @ y) + _TINY), 1e6)
