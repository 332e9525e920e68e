"""A row-by-row bound on the estimate's error, and the monitor. docs/margin.md derives both."""

from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.disturbance import DisturbanceBounds, row_norms
from iidob_ros.core.estimation.observer_gain import change_along
from iidob_ros.core.samples.sampling import GAP
from iidob_ros.core.system import System, subroutine

#: The bounds on d and d' are first order in dt and in the noise; this is for the higher orders.
HEADROOM = 1.05

_ROUNDING = 1e-14
_TINY = 1e-100
_MEMORY = (
    *("flow", "lag", "past_jumps", "old_noise", "noise_gain", "settled"),
    *("averaging_error", "trend", "allowed"),  # the monitor's
)


@dataclass(frozen=True)
class Update:
    """One step of the observer, d_hat <- d_hat + a innovation.

    Attributes:
        last: The parts of the estimate before.
        before, after: F at the last state and at ``state``, both under the input ``applied``.
        flow: The mean of F between them.
        bend: How far Simpson's rule for F is from the trapezoid's, which allows for its error.
        mistimed: How far the mean of F may be off, if jitter put another command in effect.
        shift: By how much d moves because the input is now taken from another source.
        unexplained: The part of d_hat by which the measured input differs from the command.
    """

    last: SimpleNamespace
    state: ca.SX
    applied: ca.SX
    dt: ca.SX
    before: ca.SX
    after: ca.SX
    flow: ca.SX
    bend: ca.SX
    a: ca.SX
    innovation: ca.SX
    mistimed: ca.SX
    shift: ca.SX
    unexplained: ca.SX


@dataclass(frozen=True)
class Limits:
    """Bounds at one sample, row by row.

    Attributes:
        size, rate, jump: S, L and J.
        model_noise: How far noise moves F.
        mean_error: How far the mean of F over the step may be off.
    """

    size: ca.SX
    rate: ca.SX
    jump: ca.SX
    model_noise: ca.SX
    mean_error: ca.SX


class ErrorBound:
    """Expressions for a start and for a step: `Estimate` parts by name, and the next `memory`."""

    def __init__(
        self, system: System, bounds: DisturbanceBounds, named: SimpleNamespace, noisy: bool
    ) -> None:
        self._system, self._bounds, self._named, self._noisy = system, bounds, named, noisy
        self.memory = Layout(**dict.fromkeys(_MEMORY, system.state_size))
        self._geometry = _geometry(system, bounds)

    def expressions(
        self, step: Update, kept: SimpleNamespace, running: ca.SX
    ) -> tuple[dict[str, ca.SX], dict[str, ca.SX], ca.SX, Limits]:
        """The parts at a start, those after ``step``, and the next memory and limits of either."""
        system, named, last, dt, a = self._system, self._named, step.last, step.dt, step.a
        model_noise = self._model_noise(step) if self._noisy else ca.SX.zeros(system.state_size)
        known = ca.if_else(running, last.disturbance, 0)
        uncertainty = ca.if_else(running, last.error_bound, 0) + model_noise
        old = self._rates(last.state, step.before + known, uncertainty, dt)
        new = self._rates(step.state, step.after + known, uncertainty, dt)
        rate, moving = ca.fmax(old.rate, new.rate), ca.fmax(old.moving, new.moving)

        # What d_bar can be off by, besides the noise on the difference of the states.
        mean_error = model_noise + ca.fabs(step.bend) + _ROUNDING * (1 + ca.fabs(step.state)) / dt
        mean_error += step.mistimed + (dt > GAP * named.period) * ca.fabs(step.before - kept.flow)

        def lag_after(lag: ca.SX, rate: ca.SX) -> ca.SX:
            return (1 - a) * (lag + rate * dt) + a * (rate * dt / 2 + mean_error)

        lag = lag_after(kept.lag + step.shift, rate)  # E
        past_jumps = (1 - a) * kept.past_jumps + a * ca.fmax(old.jump, new.jump)
        noise_gain = a / dt * named.noise
        old_noise = (1 - a) * kept.old_noise + ca.fabs((1 - a) * kept.noise_gain - noise_gain)
        noise = noise_gain + old_noise  # N

        # The monitor. Were p constant and a the same in all rows, d_hat would be p times an
        # average of w; averaging_error bounds the rest. The smoothed innovation has its own bound.
        rows = system.disturbed
        averaging_error = lag_after(kept.averaging_error, moving)
        averaging_error += (ca.mmax(a[rows]) - a) * ca.fabs(step.innovation)
        trend = (1 - a) * kept.trend + a * step.innovation
        allowed = last.error_bound + step.shift + rate * dt / 2 + mean_error
        allowed = (1 - a) * kept.allowed + a * allowed
        estimate = last.disturbance + a * step.innovation
        blur = averaging_error + noise + new.misplaced
        stepped = {
            "error_bound": system.on_disturbed_rows(lag + noise + past_jumps + new.jump),
            "rate_bound": rate,
            "model_spread": model_noise,
            "size_ratio": self._size_ratio(new.p[rows, :], estimate[rows], blur[rows]),
            "rate_ratio": ca.mmax((ca.fabs(trend) / (allowed + noise))[rows]),
            "drive_ratio": ca.mmax(
                (ca.fabs(step.unexplained) / (new.size + new.jump + blur + _TINY))[rows]
            ),
        }
        memory = self.memory.pack(
            flow=step.after,
            lag=lag,
            past_jumps=past_jumps,
            old_noise=old_noise,
            noise_gain=noise_gain,
            settled=system.on_disturbed_rows(
                lag_after(0, rate) / a + 2 * noise_gain + 2 * new.jump
            ),
            averaging_error=averaging_error,
            trend=trend,
            allowed=allowed,
        )
        started = {
            "error_bound": new.size + new.jump,
            "rate_bound": new.rate,
            "model_spread": model_noise,
        }
        memory = ca.if_else(running, memory, self.memory.pack(flow=step.after, lag=new.size))
        rate = ca.if_else(running, rate, new.rate)
        return started, stepped, memory, Limits(new.size, rate, new.jump, model_noise, mean_error)

    def _rates(
        self, state: ca.SX, velocity: ca.SX, uncertainty: ca.SX, dt: ca.SX
    ) -> SimpleNamespace:
        """Bounds on |d| and, for ``dt``, on |d'|, if x' is within ``uncertainty`` of ``velocity``.

        With S_ij = |dp_i/dx_j|, d' = p w' + (dp/dx x') w gives, summed over the groups,

            L = omega_1 (|p_i| + S nu) + omega_0 (|(dp/dx v)_i| + S (uncertainty + L dt))
        """
        named = self._named
        p, norms, turning, *slopes = self._geometry(state, velocity)

        def along(change: ca.SX) -> ca.SX:
            return ca.horzcat(*(slope @ change for slope in slopes))

        whole, offset = named.size + named.jump, along(named.noise)
        reach = ca.densify(norms + offset)
        rates = named.rate * ca.fmax(ca.norm_2(state[self._system.disturbed]) / named.speed, 1)
        moving = ca.densify(turning + along(uncertainty)) @ whole
        moving += along(reach @ rates + moving) @ whole * dt
        return SimpleNamespace(
            p=p,
            misplaced=offset @ whole,
            size=HEADROOM * reach @ named.size,
            jump=HEADROOM * reach @ named.jump,
            rate=HEADROOM * (reach @ rates + moving),
            moving=HEADROOM * moving,
        )

    def _model_noise(self, step: Update) -> ca.SX:
        """|dF/dx| nu, by differences, which adds calls to the generated code but no derivatives."""
        shifts = ca.horzsplit(ca.diag(self._named.noise))
        flows = (self._system.flow(step.state + shift, step.applied) for shift in shifts)
        return sum(ca.fabs(flow - step.after) for flow in flows)

    def _size_ratio(self, matrix: ca.SX, estimate: ca.SX, error: ca.SX) -> ca.SX:
        """The least factor on the bounds at which p w can be within ``error`` of ``estimate``.

        For any y, y.d is at most the worst y.p w. This tries each row; each channel of w, through
        p's pseudo-inverse; and the y of least squares, which also exposes a d that p cannot
        produce. Channels that are bounded one by one are singled out best without the others.
        """
        single = [part for part in self._bounds.split(matrix) if part.size2() == 1]
        basis = ca.horzcat(*single) if len(single) >= matrix.size1() else matrix
        square, identity = basis @ basis.T, ca.SX.eye(matrix.size1())
        factors = ca.ldl(square + (1e-12 * ca.trace(square) + _TINY) * identity, False)
        ys = ca.horzcat(identity, ca.ldl_solve(ca.densify(ca.horzcat(basis, estimate)), *factors)).T
        certain = ca.fmax(ca.fabs(ys @ estimate) - ca.fabs(ys) @ error, 0)
        possible = self._bounds.norms(ys @ matrix) @ (self._named.size + self._named.jump)
        return ca.fmin(ca.mmax(certain / (HEADROOM * possible + _TINY)), 1e12)


def _geometry(system: System, bounds: DisturbanceBounds) -> ca.Function:
    """(x, v) -> p; for each group its row norms, and those of its change along v; and each S."""
    x, p, n = system.state, system.disturbance_matrix, system.state_size
    velocity, slopes = ca.SX.sym("v", n), []
    for part in bounds.split(p):
        slopes.append(ca.SX(n, n))
        for j in system.disturbed:
            slopes[-1][:, j] = row_norms(ca.jacobian(ca.vec(part), x[j]).reshape(part.shape))
    turning = bounds.norms(change_along(p, x, velocity))
    return subroutine("geometry", [x, velocity], [p, bounds.norms(p), turning, *slopes])
