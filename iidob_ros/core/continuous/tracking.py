"""The tracking controller of Proposition 1, its dynamic-surface variant, and backstepping."""

from dataclasses import dataclass, field

import casadi as ca

from iidob_ros.core.conditions import require, tracking_conditions
from iidob_ros.core.continuous.observer import ContinuousObserver
from iidob_ros.core.errors import ModelError
from iidob_ros.core.gains import TrackingGains
from iidob_ros.core.system import System, expression


def _empty() -> ca.SX:
    return ca.SX(0, 1)


@dataclass(frozen=True)
class NominalLaw:
    """A law for v_nom.

    Attributes:
        input_rate: v_nom, an expression of time, x, u, the observer's symbols and ``state``.
        desired_input: u_d, where the law has one.
        state: The symbols of the law's own state, which starts at ``desired_input``.
        state_rate: Its derivative.
    """

    input_rate: ca.SX
    desired_input: ca.SX = field(default_factory=_empty)
    state: ca.SX = field(default_factory=_empty)
    state_rate: ca.SX = field(default_factory=_empty)


def tracking_law(
    observer: ContinuousObserver, gains: TrackingGains, reference: ca.SX
) -> NominalLaw:
    """Proposition 1, for a ``reference`` that is an expression of the system's time.

        u_d = -g^+ (f + (alpha_1 + r^2 / 2) e_x + d_hat - x_d')
        v   = -(alpha_2 + |G_2|^2 / 2) (u - u_d) + G_1 - g' e_x

    A reference half as long as the state gives the positions of an arm, whose state is (q, q').
    Backstepping then applies the law to the rows of q', with x_d = q_d' - alpha_1 (q - q_d), and
    adds q - q_d inside the bracket of u_d.

    With a ``surface_time`` epsilon, u_d passes the filter epsilon u_f' = u_d - u_f instead of being
    differentiated, and v = -alpha_2 (u - u_f) + u_f' - g' e_x. Prefer that for an arm under
    barriers: at a high eta, |G_2|^2 makes the QP switch so sharply that the integrator stalls.
    """
    system, r, d_hat = observer.system, observer.scaling, observer.estimate
    t, x, u, n = system.time, system.state, system.input, system.state_size
    require(tracking_conditions(observer.kappa))
    reference = expression("The reference", reference, t)
    size = reference.numel()
    if size == n:
        target, coupling = reference, 0
    elif 2 * size == n and _is_mechanical(system):
        coupling = x[:size] - reference
        target = ca.jacobian(reference, t) - gains.alpha1 * coupling
    else:
        raise ModelError(
            f"The reference has {size} entries. Give one for each of the {n} states or, where "
            "the state is positions and then their velocities, one for each position."
        )
    rows = slice(n - size, n)
    g = system.input_matrix[rows, :]
    if ca.sprank(g.sparsity()) < size:
        raise ModelError("Proposition 1 needs a right inverse of g, and this g has none.")

    error = x[rows] - target
    target_rate = ca.jacobian(target, t) + ca.jacobian(target, x) @ system.drift
    demand = (system.drift + d_hat)[rows] + (gains.alpha1 + r**2 / 2) * error - target_rate
    desired = -g.T @ ca.solve(g @ g.T, demand + coupling)

    if gains.surface_time > 0:
        surface = ca.SX.sym("u_f", system.input_size)
        surface_rate = (desired - surface) / gains.surface_time
        rate = -gains.alpha2 * (u - surface) + surface_rate - g.T @ error
        return NominalLaw(rate, desired, surface, surface_rate)

    slope = ca.jacobian(desired, x)
    known = (  # G_1
        ca.jacobian(desired, t)
        + slope @ observer.velocity
        + ca.jacobian(desired, r) * observer.scaling_rate
    )
    unknown = r * (ca.jacobian(desired, d_hat) @ ca.diag(observer.gain) + slope)  # G_2
    rate = -(gains.alpha2 + ca.sumsqr(unknown) / 2) * (u - desired) + known - g.T @ error
    return NominalLaw(rate, desired)


def _is_mechanical(system: System) -> bool:
    """Whether the second half of the state is the rate of the first, with no u and no w."""
    half = system.state_size // 2
    mismatch = ca.sparsify(system.dynamics[:half] - system.state[half:])
    return mismatch.nnz() == 0 and min(system.disturbed) >= half
