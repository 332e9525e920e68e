"""The system of the paper's Example 1."""

import casadi as ca

from iidob_ros.core.system import System


def planar_system() -> System:
    """x1' = x2 + u1 + x1 w and x2' = x1 x2 + (1 + sin^2 x1) u2 + x2 w."""
    x1, x2 = ca.SX.sym("x1"), ca.SX.sym("x2")
    state = ca.vertcat(x1, x2)
    return System(
        state,
        drift=ca.vertcat(x2, x1 * x2),
        input_matrix=ca.diag(ca.vertcat(1, 1 + ca.sin(x1) ** 2)),
        disturbance_matrix=state,
        region=(-3.0, 3.0),
    )
