"""Row-by-row bounds on the disturbance and on its estimate's error. See docs/margin.md."""

import casadi as ca

from iidob_ros.core.observer_gain import change_along
from iidob_ros.core.system import System, subroutine

_TINY = 1e-100


def row_norms(matrix: ca.SX) -> ca.SX:
    return ca.densify(ca.sqrt(ca.sum2(matrix**2)))


def rate_bound_function(system: System) -> ca.Function:
    """(x, v, doubt, omega_0, omega_1) -> (L, p), where x' is within ``doubt`` of v.

    d' = p w' + (dp/dx x') w, so

        L_i = omega_1 |p_i| + omega_0 |(dp/dx v)_i| + omega_0 sum_j |dp_i/dx_j| doubt_j
    """
    x, p, n = system.state, system.disturbance_matrix, system.state_size
    velocity, doubt = ca.SX.sym("v", n), ca.SX.sym("doubt", n)
    size, rate = ca.SX.sym("size"), ca.SX.sym("rate")
    moving = row_norms(change_along(p, x, velocity))
    for j in system.disturbed:
        moving += row_norms(ca.jacobian(ca.vec(p), x[j]).reshape(p.shape)) * doubt[j]
    bound = rate * row_norms(p) + size * moving
    return subroutine("rate_bound", [x, velocity, doubt, size, rate], [bound, p])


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
