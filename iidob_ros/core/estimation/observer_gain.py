"""The state-dependent gain of Theorem 1: psi, its diagonal Psi, and Delta."""

import casadi as ca

from iidob_ros.core.system import System, subroutine


def change_along(matrix: ca.SX, state: ca.SX, direction: ca.SX) -> ca.SX:
    """The derivative of ``matrix`` as ``state`` moves along ``direction``."""
    return ca.reshape(ca.jtimes(ca.vec(matrix), state, direction), matrix.shape)


def growth_terms(system: System) -> tuple[ca.SX, ca.SX]:
    """The sums over i of |dp_i/dx F|^2 and of |dp_i/dx p|^2, the second and third terms of psi."""
    x, p = system.state, system.disturbance_matrix
    along_flow = ca.sumsqr(change_along(p, x, system.dynamics))
    along_itself = sum(ca.sumsqr(change_along(p, x, column)) for column in ca.horzsplit(p))
    return along_flow, along_itself


def diagonal_gain(
    system: System, state: ca.SX, error: ca.SX, applied: ca.SX, eta: ca.SX, gamma: ca.SX, cap: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """Psi and the matrix delta, at x = ``state`` and x_hat = x + ``error``.

    Psi_i is psi at x_hat with entry i replaced by x_i. Of the delta that satisfy the paper's
    identity Psi_i - psi = -sum_j delta_ij e_j, this is the least, which needs no further psi.
    """
    excitation = ca.sumsqr(system.disturbance_matrix) + sum(growth_terms(system))
    excitation_at = subroutine("excitation", [system.state, system.input], [excitation])

    def psi(point: ca.SX) -> ca.SX:
        return ca.fmin(eta / 2 * excitation_at(point, applied) + gamma, cap)

    at_state, at_estimate = psi(state), psi(state + error)
    gains, rows = [], []
    for i in range(system.state_size):
        others = ca.SX(error)
        others[i] = 0
        gain = psi(state + others) if i in system.disturbed else at_estimate
        distance = ca.sumsqr(others)
        gains.append(gain)
        rows.append(ca.if_else(distance > 1e-200, (at_state - gain) / distance, 0) * others.T)
    return ca.vertcat(*gains), ca.vertcat(*rows)
