"""The sampled IIDOB: Theorem 1, with each linear equation stepped by its exponential."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from types import SimpleNamespace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.codegen.kernel import Kernel, Layout, constants, flatten, is_finite, put
from iidob_ros.core.conditions import observer_conditions, require
from iidob_ros.core.errors import ConditionError, SampleError
from iidob_ros.core.estimation.error_bound import ErrorBound, Update
from iidob_ros.core.estimation.estimate import Estimate, estimate_layout
from iidob_ros.core.estimation.observer_gain import diagonal_gain
from iidob_ros.core.gains import DisturbanceBounds, ObserverGains
from iidob_ros.core.samples.command_history import CommandHistory
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import System, Vector, broadcast

_MAX_SCALING = 1e6


class Observer:
    """Estimates d = p(x) w from samples of the state, and bounds its own error.

    Two samples give the mean of d between them, d_bar. The paper's estimate obeys
    d_hat' = -Psi (d_hat - d), so one step, stable at any gain, is

        d_hat <- d_hat + (1 - exp(-Psi dt)) (d_bar - d_hat)

    In closed loop the input is the command, not what the motors report: a safety filter must know
    all that lies between its command and the motion.

    Attributes:
        state_error: e = x_hat - x after the last step.
    """

    def __init__(
        self, system: System, bounds: DisturbanceBounds, sampling: Sampling, gains: ObserverGains
    ) -> None:
        require(observer_conditions(gains, system.state_size))
        self.system, self.bounds, self.sampling, self.gains = system, bounds, sampling, gains
        self._constant_gain = gains.max_bandwidth <= gains.gamma  # since psi >= gamma
        self.kernel, self._memory = self._build()
        inputs, outputs = self.kernel.inputs, self.kernel.outputs
        self._interval, self._state, self._applied = inputs["dt"], inputs["x"], inputs["u"]
        self._candidates = inputs["commands"].reshape(-1, system.input_size)
        self._command, self._commanded = self._candidates[0], inputs["commanded"]
        self._history, self._stamp = CommandHistory(sampling), 0
        self._jitter_steps = self._late_steps = sampling.jitter_steps
        self._uncommanded: list[float] = []
        self._sent: Vector | None = None
        self._last, self._next, self._finite = inputs["last"], outputs["next"], outputs["finite"]
        self._size = estimate_layout(system).size
        self._estimate = Estimate(system, self._next[: self._size])
        self.state_error: Vector = self._last[self._size : self._size + system.state_size]
        self._started = False
        self.tune(gains)

    def step(
        self,
        dt: float,
        state: ArrayLike,
        applied: ArrayLike,
        command: ArrayLike | None = None,
        alternatives: Sequence[Sequence[float]] = (),
    ) -> Estimate:
        """Take the sample ``state``, ``dt`` seconds after the last, with ``applied`` between.

        A ``dt`` of 0 starts afresh, as the first call does. The next call overwrites the result.

        Args:
            command: In closed loop, the command that was in effect. A `SafetyFilter` on this
                observer supplies its own, so give it only if the filter runs elsewhere.
            alternatives: With ``command``, those that jitter may have put in its place.

        Raises:
            SampleError: A number is not finite, a length is wrong or ``dt`` is negative.
        """
        self._interval[0] = dt if self._started else 0.0
        put(self._state, state, "state")
        put(self._applied, applied, "applied input")
        stamp = self._stamp
        if self._sent is not None and command is None and 0 < dt < math.inf:
            if self._history.newest != stamp:  # else this sample was refused, and is back
                self._history.add(stamp, self._sent.tolist())
            stamp += max(round(dt * 1e9), 1)
            command = self._history.applied_between(self._stamp, stamp)
            if self._jitter_steps:
                alternatives = self._history.alternatives()
        elif self._history.newest is not None:
            self._history.clear()
        self._commanded[0] = command is not None
        if command is not None:
            put(self._command, command, "command")
        if self._jitter_steps:
            self._offer(alternatives, command is not None)
        self.kernel.run()
        if not self._finite[0]:
            self._next[:] = self._last
            raise SampleError(
                f"The observer needs dt >= 0 and finite numbers at which the model is finite, but "
                f"got dt = {dt}, state {self._state.tolist()}, input {self._applied.tolist()}."
            )
        self._last[:] = self._next
        self._started, self._stamp, self._sent = True, stamp, None
        return self._estimate

    def _offer(self, alternatives: Sequence[Sequence[float]], commanded: bool) -> None:
        """Give the kernel the other candidates. The first command may be late, too."""
        if not commanded:
            self._uncommanded, self._late_steps = self._applied.tolist(), self._jitter_steps
            return
        if self._late_steps and self._uncommanded:
            alternatives, self._late_steps = (
                [*alternatives, self._uncommanded],
                self._late_steps - 1,
            )
        self._candidates[1:] = self._command
        for row, other in zip(self._candidates[1:], alternatives, strict=False):
            put(row, other, "command")

    def note_sent(self, command: Vector | None) -> None:
        """Report the command that answers the last sample; None if the plant will not get it."""
        self._sent = command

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
        sample = {"x": state, "u": self.system.holding_input(state), "commanded": np.zeros(1)}
        last = self.kernel.evaluate(dt=0.0, **sample)["next"]
        for _ in range(3 if settled else 0):  # the rate bound depends weakly on the error bound
            last = self.kernel.evaluate(dt=self.sampling.period, last=last, **sample)["next"]
            bound = self._memory.parts(last[-self._memory.size :]).settled
            Estimate(self.system, last[: self._size]).error_bound[:] = bound
        return Estimate(self.system, last[: self._size])

    def bandwidth_at(self, state: Vector) -> float:
        """The gain psi at rest at ``state``, in rad/s."""
        estimate = self.estimate_at(state, settled=True)
        return math.sqrt(estimate.layout.parts(estimate.data).gain_square.item() / len(state))

    def _constants(self) -> dict[str, ArrayLike]:
        noise = broadcast("The noise", self.sampling.noise, self.system.state_size)
        timing = {"period": self.sampling.period, "jitter": self.sampling.jitter}
        bounds = {**self.bounds.by_group(), "speed": self.bounds.speed}
        return {**asdict(self.gains), **bounds, "noise": noise, **timing}

    def _build(self) -> tuple[Kernel, Layout]:
        """The kernel, which carries the estimate, e and the bound's memory, and its layout."""
        system, layout, n = self.system, estimate_layout(self.system), self.system.state_size
        interval, x, m = ca.SX.sym("dt"), ca.SX.sym("x", n), system.input_size
        steps = self.sampling.jitter_steps
        applied, commands = ca.SX.sym("u", m), ca.SX.sym("commands", m, 1 + 2 * steps)
        commanded, was_commanded = ca.SX.sym("commanded"), ca.SX.sym("was_commanded")
        # A drive that reports one of the commands exactly has told which of them it applied.
        told = ca.mmin(ca.sum1(ca.fabs(commands - applied))) == 0
        u = ca.if_else(commanded * (1 - told), commands[:, 0], applied)
        numbers, k = constants(self._constants())
        bound = ErrorBound(system, self.bounds, k, self.sampling.noisy)
        (estimate, last), (memory, kept) = layout.symbols(), bound.memory.symbols()
        last_error = ca.SX.sym("e", n)
        running = interval > 0
        dt = ca.if_else(running, interval, k.period)

        # d_bar, with F integrated by Simpson's rule through the cubic that the two samples give.
        before, after = system.flow(last.state, u), system.flow(x, u)
        drift, matrix = system.affine((last.state + x) / 2 + dt / 8 * (before - after))
        bend = 2 / 3 * (drift + matrix @ u - (before + after) / 2)
        mean = (x - last.state) / dt - (before + after) / 2 - bend
        innovation = system.on_disturbed_rows(mean - last.disturbance)

        gain, delta = self._gain(x, last_error, u, k)
        a = -ca.expm1(-gain * dt)
        disturbance = system.on_disturbed_rows(last.disturbance + a * innovation)
        miss = -innovation * a / (gain * dt)
        error, scaling = _scaling_step(last_error, last.scaling, miss, delta, dt, k)

        # The observer is linear, so the estimate by the applied input is d_hat less this.
        drive = system.on_disturbed_rows(matrix @ (applied - u))
        was_unexplained = last.disturbance - last.external
        unexplained = was_unexplained + a * (drive - was_unexplained)
        mistimed = ca.SX.zeros(n)
        for other in ca.horzsplit(commands)[: 1 + 2 * steps if steps else 0]:
            mistimed = ca.fmax(mistimed, ca.fabs(matrix @ (other - u)))
        smoothing = ca.mmax(a[system.disturbed])
        update = Update(
            last=last,
            state=x,
            applied=u,
            dt=dt,
            before=before,
            after=after,
            bend=bend,
            a=a,
            innovation=innovation,
            mistimed=commanded * ca.fmin(k.jitter / k.period, 1) * mistimed,
            shift=(commanded != was_commanded) * (ca.fabs(drive) + ca.fabs(was_unexplained)),
            unexplained=unexplained,
        )
        (first, first_memory), (later, later_memory) = bound.expressions(update, kept, running)
        first |= {"state": x, "input": applied, "scaling": k.initial_scaling}
        later |= {
            "time": last.time + dt,
            "interval": dt,
            "scaling": scaling,
            "gain_square": ca.sumsqr(gain),
            "state": x,
            "input": applied,
            "disturbance": disturbance,
            "filtered": disturbance,
            "external": disturbance - unexplained,
            "drive_error": last.drive_error + smoothing * (applied - u - last.drive_error),
        }
        result = ca.if_else(
            running,
            ca.vertcat(layout.pack(**later), error, commanded, later_memory),
            ca.vertcat(layout.pack(**first), ca.SX.zeros(n), commanded, first_memory),
        )
        kernel = Kernel(
            {
                "dt": interval,
                "x": x,
                "u": applied,
                "commands": commands,
                "commanded": commanded,
                "last": ca.vertcat(estimate, last_error, was_commanded, memory),
                "constants": numbers,
            },
            {"next": result, "finite": is_finite(result, u) * (interval >= 0)},
        )
        return kernel, bound.memory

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
