"""The QP of Theorem 2: the v nearest to v_nom for which psi_0 + psi_1 v >= 0."""

import casadi as ca
import numpy as np

from iidob_ros.core.system import Vector

_LEAST_RESIDUAL = 1e-9


def active_rows(slack: Vector, psi1: Vector) -> tuple[int, ...] | None:
    """The rows that bind, given ``slack`` = psi_0 + psi_1 v_nom; None if no v meets them all.

    This is a least-distance problem, which non-negative least squares solves exactly (Lawson and
    Hanson). It has nothing in common with the sampled form's solvers.
    """
    from scipy.optimize import nnls

    if not (slack < 0).any():
        return ()
    if not np.isfinite(slack).all():
        return None
    lengths = np.linalg.norm(psi1, axis=1)
    lengths[lengths == 0] = 1.0
    distances = -slack / lengths
    matrix = np.vstack([psi1.T / lengths, distances / distances.max()])
    multipliers, residual = nnls(matrix, np.eye(len(matrix))[-1])
    return tuple(np.flatnonzero(multipliers).tolist()) if residual > _LEAST_RESIDUAL else None


def project(nominal: ca.SX, psi0: ca.SX, psi1: ca.SX) -> ca.SX:
    """v = v_nom - psi_1' (psi_1 psi_1')^-1 (psi_0 + psi_1 v_nom), for rows that all bind.

    With one row it is the paper's closed form.
    """
    return nominal - psi1.T @ ca.solve(psi1 @ psi1.T, psi0 + psi1 @ nominal)
