"""A row-by-row bound on the estimate's error, and the monitor. docs/margin.md derives both."""

from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.estimation.observer_gain import change_along
from iidob_ros.core.samples.sampling import GAP
from iidob_ros.core.system import System, subroutine

#: The bounds on d and d' are first order in dt and in the noise; this is for the higher orders.
HEADROOM = 1.05

_ROUNDING = 1e-14
_TINY = 1e-100


@dataclass(frozen=True)
class Update:
    """One step of the observer, d_hat <- d_hat + a innovation.

    Attributes:
        last: The parts of the estimate before.
        before, after: F at the last state and at ``state``, both under the input ``applied``.
        bend: How far Simpson's rule for F is from the trapezoid's, which allows for its error.
    """

    last: SimpleNamespace
    state: ca.SX
    applied: ca.SX
    dt: ca.SX
    before: ca.SX
    after: ca.SX
    bend: ca.SX
    a: ca.SX
    innovation: ca.SX


class ErrorBound:
    """Expressions for a start and for a step: `Estimate` parts by name, and the next `memory`."""

    def __init__(self, system: System, k: SimpleNamespace, noisy: bool) -> None:
        self._system, self._k, self._noisy = system, k, noisy
        names = (
            "flow",
            "lag",
            "averaging_error",
            "old_noise",
            "noise_gain",
            "trend",
            "allowed",
            "settled",
        )
        self.memory = Layout(**dict.fromkeys(names, system.state_size))
        self._geometry = _geometry(system)

    def expressions(
        self, step: Update, kept: SimpleNamespace, running: ca.SX
    ) -> list[tuple[dict[str, ca.SX], ca.SX]]:
        """The parts and the memory at a start, and then those after ``step``."""
        system, k, last, dt, a = self._system, self._k, step.last, step.dt, step.a
        model_noise = self._model_spread(step) if self._noisy else ca.SX.zeros(system.state_size)
        known = ca.if_else(running, last.disturbance, 0)
        doubt = ca.if_else(running, last.error_bound, 0) + model_noise
        old = self._rates(last.state, step.before + known, doubt, dt)
        new = self._rates(step.state, step.after + known, doubt, dt)
        rate, moving = ca.fmax(old.rate, new.rate), ca.fmax(old.moving, new.moving)

        # What d_bar can be off by, besides the noise on the difference of the states.
        unseen_input = (dt > GAP * k.period) * ca.fabs(step.before - kept.flow)
        mean_error = (
            model_noise
            + ca.fabs(step.bend)
            + unseen_input
            + _ROUNDING * (1 + ca.fabs(step.state)) / dt
        )

        def lag_after(lag: ca.SX, rate: ca.SX) -> ca.SX:
            return (1 - a) * (lag + rate * dt) + a * (rate * dt / 2 + mean_error)

        lag = lag_after(kept.lag, rate)  # E
        noise_gain = a / dt * k.noise
        old_noise = (1 - a) * kept.old_noise + ca.fabs((1 - a) * kept.noise_gain - noise_gain)
        noise = noise_gain + old_noise  # N

        # The monitor. Were p constant and a the same in all rows, d_hat would be p times an
        # average of w; averaging_error bounds the rest. The smoothed innovation has its own bound.
        rows = system.disturbed
        averaging_error = lag_after(kept.averaging_error, moving) + (
            ca.mmax(a[rows]) - a
        ) * ca.fabs(step.innovation)
        trend = (1 - a) * kept.trend + a * step.innovation
        allowed = (1 - a) * kept.allowed + a * (last.error_bound + rate * dt / 2 + mean_error)
        estimate, blur = (
            last.disturbance + a * step.innovation,
            averaging_error + noise + new.misplaced,
        )
        stepped = {
            "error_bound": system.on_disturbed_rows(lag + noise),
            "rate_bound": rate,
            "model_spread": model_noise,
            "size_ratio": _least_size(new.p[rows, :], estimate[rows], blur[rows])
            / (HEADROOM * k.size),
            "rate_ratio": ca.mmax((ca.fabs(trend) / (allowed + noise))[rows]),
        }
        memory = self.memory.pack(
            flow=step.after,
            lag=lag,
            averaging_error=averaging_error,
            old_noise=old_noise,
            noise_gain=noise_gain,
            trend=trend,
            allowed=allowed,
            settled=system.on_disturbed_rows(lag_after(0, rate) / a + 2 * noise_gain),
        )
        started = {"error_bound": new.size, "rate_bound": new.rate, "model_spread": model_noise}
        return [(started, self.memory.pack(flow=step.after, lag=new.size)), (stepped, memory)]

    def _rates(self, state: ca.SX, velocity: ca.SX, doubt: ca.SX, dt: ca.SX) -> SimpleNamespace:
        """Bounds on |d| and, for ``dt``, on |d'|, if x' is within ``doubt`` of ``velocity``.

        With S_ij = |dp_i/dx_j|, d' = p w' + (dp/dx x') w gives

            L = omega_1 (|p_i| + S nu) + omega_0 (|(dp/dx v)_i| + S (doubt + L dt))
        """
        k = self._k
        p, norms, turning, slopes = self._geometry(state, velocity)
        offset = slopes @ k.noise
        changing = k.rate * (norms + offset)
        moving = k.size * (turning + slopes @ doubt)
        moving += k.size * slopes @ (changing + moving) * dt
        return SimpleNamespace(
            p=p,
            misplaced=k.size * offset,
            size=HEADROOM * k.size * (norms + offset),
            rate=HEADROOM * (changing + moving),
            moving=HEADROOM * moving,
        )

    def _model_spread(self, step: Update) -> ca.SX:
        """|dF/dx| nu, by differences, which adds calls to the generated code but no derivatives."""
        shifts = ca.horzsplit(ca.diag(self._k.noise))
        flows = (self._system.flow(step.state + shift, step.applied) for shift in shifts)
        return sum(ca.fabs(flow - step.after) for flow in flows)


def _geometry(system: System) -> ca.Function:
    """(x, v) -> p, its row norms, those of its change along v, and S for the disturbed states."""
    x, p, n = system.state, system.disturbance_matrix, system.state_size
    velocity, slopes = ca.SX.sym("v", n), ca.SX(n, n)
    for j in system.disturbed:
        slopes[:, j] = ca.sqrt(ca.sum2(ca.jacobian(ca.vec(p), x[j]).reshape(p.shape) ** 2))
    turning = _row_norms(change_along(p, x, velocity))
    return subroutine("geometry", [x, velocity], [p, _row_norms(p), turning, slopes])


def _least_size(matrix: ca.SX, estimate: ca.SX, error: ca.SX) -> ca.SX:
    """A lower bound on |w|, given that p w is within ``error`` of ``estimate``.

    For any y, y.d <= |p^T y| |w|. This tries each row; each channel of w, through p's
    pseudo-inverse; and the y of least squares, which also exposes a d that p cannot produce.
    """
    square, identity = matrix @ matrix.T, ca.SX.eye(matrix.size1())
    factors = ca.ldl(square + (1e-12 * ca.trace(square) + _TINY) * identity, False)
    ys = ca.horzcat(identity, ca.ldl_solve(ca.densify(ca.horzcat(matrix, estimate)), *factors)).T
    certain = ca.fabs(ys @ estimate) - ca.fabs(ys) @ error
    return ca.fmin(ca.mmax(ca.fmax(certain, 0) / (_row_norms(ys @ matrix) + _TINY)), 1e12)


def _row_norms(matrix: ca.SX) -> ca.SX:
    return ca.densify(ca.sqrt(ca.sum2(matrix**2)))
