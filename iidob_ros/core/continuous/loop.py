"""The closed loop as one stiff differential equation, integrated with SciPy."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.continuous.observer import ContinuousFilter
from iidob_ros.core.continuous.qp import active_rows, project
from iidob_ros.core.continuous.safety import SafetyRow
from iidob_ros.core.continuous.tracking import NominalLaw
from iidob_ros.core.errors import ConditionError, ModelError
from iidob_ros.core.system import Vector, broadcast, expression


@dataclass(frozen=True)
class Trajectory:
    """The loop's signals, a row an instant: t, x, u, d, d_hat, x_hat, r, d_f and each h."""

    time: Vector
    state: Vector
    input: Vector
    disturbance: Vector
    estimate: Vector
    state_estimate: Vector
    scaling: Vector
    filtered: Vector
    barriers: Vector


def integrate(
    lowpass: ContinuousFilter,
    nominal: NominalLaw,
    rows: Sequence[SafetyRow] = (),
    *,
    disturbance: ca.SX,
    times: ArrayLike,
    initial_state: ArrayLike,
    initial_input: ArrayLike = 0.0,
    literal: bool = False,
    tolerance: float = 1e-7,
) -> Trajectory:
    """Run plant, observer, filter and QP from x_hat = x and d_f = d_hat = 0, at ``times[0]``.

    Args:
        lowpass: The filter, which brings its observer and the system.
        nominal: The law for v_nom.
        rows: The QP's rows. With none, v = v_nom.
        disturbance: w, an expression of the system's time.
        times: The instants to report, in rising order.
        literal: Integrate xi and add beta, in place of the reduced equation for d_hat.
        tolerance: The solver's relative and absolute tolerance.
    """
    from scipy.integrate import solve_ivp

    system = lowpass.observer.system
    instants = np.asarray(times, dtype=float)
    if instants.ndim != 1 or instants.size < 2 or not (np.diff(instants) > 0).all():
        raise ModelError("The times must be two or more instants in rising order.")
    equation = _Equation(lowpass, nominal, rows, disturbance, literal)
    state = broadcast("The initial state", initial_state, system.state_size)
    applied = broadcast("The initial input", initial_input, system.input_size)
    start = equation.start(instants[0], state, applied).full().ravel()
    equation.rate(instants[0], start)
    equation.require_feasible(instants[0])
    solution = solve_ivp(
        equation.rate,
        (instants[0], instants[-1]),
        start,
        method="BDF",
        t_eval=instants,
        jac=equation.jacobian,
        rtol=tolerance,
        atol=tolerance,
    )
    if not solution.success:
        reached = solution.t[-1] if len(solution.t) else instants[0]
        equation.require_feasible(reached)
        raise ModelError(f"The continuous loop stopped after t = {reached:g}: {solution.message}")
    signals = equation.signals.map(instants.size)(instants, solution.y)
    x, u, d, d_hat, x_hat, r, d_f, h = (signal.full().T for signal in signals)
    return Trajectory(instants, x, u, d, d_hat, x_hat, r.ravel(), d_f, h)


class _Equation:
    """y' and its exact Jacobian, for y = (x, u, e, r, d_hat or xi, e_f, the nominal law's state).

    The QP's answer is smooth while the same rows bind, so each such set has its own functions.
    """

    def __init__(
        self,
        lowpass: ContinuousFilter,
        nominal: NominalLaw,
        rows: Sequence[SafetyRow],
        disturbance: ca.SX,
        literal: bool,
    ) -> None:
        observer, system = lowpass.observer, lowpass.observer.system
        t, x, u, n = system.time, system.state, system.input, system.state_size
        e, r, d_hat = observer.state_error, observer.scaling, observer.estimate
        w = expression("The disturbance", disturbance, t)
        if w.shape != (system.disturbance_size, 1):
            raise ModelError(f"The disturbance must be a column of {system.disturbance_size}.")
        d = system.disturbance_matrix @ w
        v = ca.SX.sym("v", system.input_size)

        # The fifth state is xi = d_hat - beta; the reduced form is the case beta = 0.
        beta, xi_rate = observer.literal(v) if literal else (0, observer.estimate_rate(d))
        xi = ca.SX.sym("xi", n)
        self._arguments = [t, ca.vertcat(x, u, e, r, xi, lowpass.error, nominal.state)]
        self._estimate, self._estimate_value = d_hat, xi + beta
        self._input_rate, self._nominal = v, nominal.input_rate
        self._rate = ca.vertcat(
            system.dynamics + d,
            v,
            observer.state_estimate_rate - (system.dynamics + d),
            observer.scaling_rate,
            xi_rate,
            lowpass.rate - observer.estimate_rate(d),
            nominal.state_rate,
        )
        self._psi0 = ca.vertcat(ca.SX(0, 1), *(row.psi0 for row in rows))
        self._psi1 = ca.vertcat(ca.SX(0, v.numel()), *(row.psi1 for row in rows))
        self._rows = self._function(self._psi0 + self._psi1 @ self._nominal, self._psi1)
        self._feasible = True
        self._pieces: dict[tuple[int, ...], tuple[ca.Function, ca.Function]] = {}

        h = ca.vertcat(ca.SX(0, 1), *(row.chain[0] for row in rows))
        self.signals = self._function(x, u, d, d_hat, x + e, r, lowpass.filtered, h)
        own = nominal.desired_input[: nominal.state.numel(), :]
        first = ca.substitute(
            ca.vertcat(x, u, e, r, d_hat - beta, ca.DM.zeros(n), own),
            ca.vertcat(e, d_hat, r),
            ca.vertcat(ca.SX.zeros(2 * n), observer.gains.initial_scaling),
        )
        self.start = ca.Function("start", [t, x, u], [first])

    def rate(self, time: float, point: Vector) -> Vector:
        active = self._active(time, point)
        self._feasible = active is not None
        if active is None:  # it may be only a trial point, so have the solver try a shorter step
            return np.full(point.size, np.nan)
        return self._piece(active)[0](time, point).full().ravel()

    def jacobian(self, time: float, point: Vector) -> Vector:
        return self._piece(self._active(time, point) or ())[1](time, point).full()

    def require_feasible(self, time: float) -> None:
        """Refuse to go on if the QP had no answer at the last point that `rate` was given."""
        if not self._feasible:
            raise ConditionError(
                "Theorem 2 needs a v for which every psi_0 + psi_1 v >= 0, but after "
                f"t = {time:g} there is none."
            )

    def _active(self, time: float, point: Vector) -> tuple[int, ...] | None:
        if not self._psi0.numel():
            return ()
        slack, psi1 = self._rows(time, point)
        return active_rows(slack.full().ravel(), psi1.full())

    def _piece(self, active: tuple[int, ...]) -> tuple[ca.Function, ca.Function]:
        if active not in self._pieces:
            v, binding = self._nominal, list(active)
            if binding:
                v = project(v, self._psi0[binding, :], self._psi1[binding, :])
            rate = self._function(ca.substitute(self._rate, self._input_rate, v))
            slope = ca.jacobian(rate(*self._arguments), self._arguments[1])
            self._pieces[active] = rate, self._function(slope)
        return self._pieces[active]

    def _function(self, *outputs: ca.SX) -> ca.Function:
        """(t, y) -> ``outputs``."""
        closed = ca.substitute(list(outputs), [self._estimate], [self._estimate_value])
        return ca.Function("loop", self._arguments, closed, {"cse": True})
