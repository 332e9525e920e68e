"""The sampled IIDOB: Theorem 1, with each linear equation stepped by its exponential."""

from dataclasses import asdict
from types import SimpleNamespace

import casadi as ca
from numpy.typing import ArrayLike

from iidob_ros.core import error_bound
from iidob_ros.core.conditions import observer_conditions, require
from iidob_ros.core.errors import ConditionError, SampleError
from iidob_ros.core.estimate import Estimate, estimate_layout
from iidob_ros.core.gains import DisturbanceBounds, ObserverGains
from iidob_ros.core.kernel import Kernel, Layout, constants, flatten, is_finite, put
from iidob_ros.core.observer_gain import diagonal_gain
from iidob_ros.core.sampling import GAP, Sampling
from iidob_ros.core.system import System, Vector, spread

_MAX_SCALING = 1e6
_ROUNDING = 1e-14


class Observer:
    """Estimates d = p(x) w from samples of the state, and bounds its own error.

    Two samples give the mean of d between them, d_bar. The paper's estimate obeys
    d_hat' = -Psi (d_hat - d), so one step, stable at any gain, is

        d_hat <- d_hat + (1 - exp(-Psi dt)) (d_bar - d_hat)

    Attributes:
        state_error: e = x_hat - x after the last step.
    """

    def __init__(
        self, system: System, bounds: DisturbanceBounds, sampling: Sampling, gains: ObserverGains
    ) -> None:
        require(observer_conditions(gains, system.state_size))
        self.system, self.bounds, self.sampling, self.gains = system, bounds, sampling, gains
        self._constant_gain = gains.max_bandwidth <= gains.gamma  # since psi >= gamma
        n = system.state_size
        self._memory = Layout(
            error=n, flow=n, lag=n, old_noise=n, noise_gain=n, trend=n, allowed=n, settled=n
        )
        self.kernel = self._build()
        inputs, outputs = self.kernel.inputs, self.kernel.outputs
        self._interval, self._state, self._applied = inputs["dt"], inputs["x"], inputs["u"]
        self._last, self._next, self._finite = inputs["last"], outputs["next"], outputs["finite"]
        self._size = estimate_layout(system).size
        self._estimate = Estimate(system, self._next[: self._size])
        self.state_error: Vector = self._memory.parts(self._last[self._size :]).error
        self._started = False
        self.tune(gains)

    def step(self, dt: float, state: ArrayLike, applied: ArrayLike) -> Estimate:
        """Take the sample ``state``, ``dt`` seconds after the last, with ``applied`` between.

        A ``dt`` of 0 starts afresh, as the first call does. The next call overwrites the result.

        Raises:
            SampleError: A number is not finite, a length is wrong or ``dt`` is negative.
        """
        self._interval[0] = dt if self._started else 0.0
        put(self._state, state, "state")
        put(self._applied, applied, "applied input")
        self.kernel.run()
        if not self._finite[0]:
            self._next[:] = self._last
            raise SampleError(
                f"The observer needs dt >= 0 and finite numbers at which the model is finite, but "
                f"got dt = {dt}, state {self._state.tolist()}, input {self._applied.tolist()}."
            )
        self._last[:] = self._next
        self._started = True
        return self._estimate

    def tune(self, gains: ObserverGains) -> None:
        """Change the gains. The error bound stays valid, since it holds at any gain."""
        require(observer_conditions(gains, self.system.state_size))
        if self._constant_gain and gains.max_bandwidth > gains.gamma:
            raise ConditionError(
                f"This observer started with a constant gain, so max_bandwidth can rise only to "
                f"gamma = {gains.gamma}. Restart it to go higher."
            )
        self.gains = gains
        self.kernel.inputs["constants"][:] = flatten(self._constants())

    def estimate_at(self, state: Vector, settled: bool) -> Estimate:
        """The first estimate at ``state``, or that after a long rest, for checks.

        The observer itself is unchanged.
        """
        sample = {"x": state, "u": self.system.holding_input(state)}
        last = self.kernel.evaluate(dt=0.0, **sample)["next"]
        for _ in range(3 if settled else 0):  # the rate bound depends weakly on the error bound
            last = self.kernel.evaluate(dt=self.sampling.period, last=last, **sample)["next"]
            bound = self._memory.parts(last[self._size :]).settled
            Estimate(self.system, last[: self._size]).error_bound[:] = bound
        return Estimate(self.system, last[: self._size])

    def _constants(self) -> dict[str, ArrayLike]:
        noise = spread("The noise", self.sampling.noise, self.system.state_size)
        period = self.sampling.period
        return {**asdict(self.gains), **asdict(self.bounds), "noise": noise, "period": period}

    def _build(self) -> Kernel:
        system, layout = self.system, estimate_layout(self.system)
        interval = ca.SX.sym("dt")
        x, u = ca.SX.sym("x", system.state_size), ca.SX.sym("u", system.input_size)
        estimate, last = layout.symbols()
        memory, kept = self._memory.symbols()
        numbers, k = constants(self._constants())
        running = interval > 0
        dt = ca.if_else(running, interval, k.period)

        # d_bar. Simpson's rule integrates F, and its gap to the trapezoid's allows for its error.
        before, after = system.flow(last.state, u), system.flow(x, u)
        middle = system.flow((last.state + x) / 2 + dt / 8 * (before - after), u)
        bend = 2 / 3 * (middle - (before + after) / 2)
        mean = (x - last.state) / dt - (before + after) / 2 - bend
        innovation = system.on_disturbed_rows(mean - last.disturbance)

        gain, delta = self._gain(x, kept.error, u, k)
        a = -ca.expm1(-gain * dt)
        disturbance = system.on_disturbed_rows(last.disturbance + a * innovation)
        error, scaling = _scaling_step(
            kept.error, last.scaling, -innovation * a / (gain * dt), delta, dt, k
        )

        # The error bound: E for the lag behind a changing d, and N for the measurement noise.
        noisy = self.sampling.noisy
        wobble = error_bound.model_spread(system, x, u, k.noise) if noisy else 0 * x
        geometry = error_bound.DisturbanceGeometry(system, k.size, k.rate, k.noise)
        known = ca.if_else(running, last.disturbance, 0)
        doubt = ca.if_else(running, last.error_bound, 0) + wobble
        *_, rate_before = geometry.bounds(last.state, before + known, doubt, dt)
        p, unknown, rate_after = geometry.bounds(x, after + known, doubt, dt)
        rate = ca.fmax(rate_before, rate_after)
        unseen_input = (dt > GAP * k.period) * ca.fabs(before - kept.flow)
        slop = wobble + ca.fabs(bend) + unseen_input + _ROUNDING * (1 + ca.fabs(x)) / dt
        lag = (1 - a) * (kept.lag + rate * dt) + a * (rate * dt / 2 + slop)
        noise_gain = a / dt * k.noise
        old_noise = (1 - a) * kept.old_noise + ca.fabs((1 - a) * kept.noise_gain - noise_gain)
        noise = noise_gain + old_noise
        bound = system.on_disturbed_rows(lag + noise)

        # The monitor: within the bounds, the smoothed innovation cannot exceed allowed + N.
        trend = (1 - a) * kept.trend + a * innovation
        allowed = (1 - a) * kept.allowed + a * (last.error_bound + rate * dt / 2 + slop)
        rows = system.disturbed

        sample = {"state": x, "input": u, "model_spread": wobble}
        stepped = ca.vertcat(
            layout.pack(
                **sample,
                time=last.time + dt,
                interval=dt,
                scaling=scaling,
                gain_square=ca.sumsqr(gain),
                size_ratio=error_bound.size_ratio(
                    p[rows, :], disturbance[rows], bound[rows], k.size
                ),
                rate_ratio=ca.mmax((ca.fabs(trend) / (allowed + noise))[rows]),
                disturbance=disturbance,
                filtered=disturbance,
                error_bound=bound,
                rate_bound=rate,
            ),
            self._memory.pack(
                error=system.on_disturbed_rows(error),
                flow=after,
                lag=lag,
                old_noise=old_noise,
                noise_gain=noise_gain,
                trend=trend,
                allowed=allowed,
                settled=system.on_disturbed_rows(rate * dt * (1 / a - 0.5) + slop + 2 * noise_gain),
            ),
        )
        started = ca.vertcat(
            layout.pack(
                **sample, scaling=k.initial_scaling, error_bound=unknown, rate_bound=rate_after
            ),
            self._memory.pack(flow=after, lag=unknown),
        )
        result = ca.if_else(running, stepped, started)
        return Kernel(
            {
                "dt": interval,
                "x": x,
                "u": u,
                "last": ca.vertcat(estimate, memory),
                "constants": numbers,
            },
            {"next": result, "finite": is_finite(result) * (interval >= 0)},
        )

    def _gain(self, x: ca.SX, error: ca.SX, u: ca.SX, k: SimpleNamespace) -> tuple[ca.SX, ca.SX]:
        n = self.system.state_size
        if self._constant_gain:
            return ca.repmat(k.max_bandwidth, n), ca.SX.zeros(n, n)
        error = self.system.on_disturbed_rows(error)
        return diagonal_gain(self.system, x, error, u, k.eta, k.gamma, k.max_bandwidth)


def _scaling_step(
    error: ca.SX, scaling: ca.SX, miss: ca.SX, delta: ca.SX, dt: ca.SX, k: SimpleNamespace
) -> tuple[ca.SX, ca.SX]:
    """Step e' = miss - Lambda e and r' = s r + theta, s = c/2 sum e_j^2 |Delta_j|^2 - theta."""
    delta_squares = ca.sum1(delta**2).T
    damping = k.k1 + scaling**2 * (k.k2 + k.c / 2 * delta_squares)
    error = error - ca.expm1(-damping * dt) * (miss / damping - error)
    exponent = ca.fmin((k.c / 2 * ca.dot(error**2, delta_squares) - k.theta) * dt, 50)
    mean_growth = ca.if_else(ca.fabs(exponent) > 1e-12, ca.expm1(exponent) / exponent, 1)
    scaling = scaling * ca.exp(exponent) + k.theta * dt * mean_growth
    return error, ca.fmin(ca.fmax(scaling, 1), _MAX_SCALING)
