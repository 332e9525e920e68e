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
from iidob_ros.core.estimation.commands import DelayLine, InEffect
from iidob_ros.core.estimation.error_bound import ErrorBound, Update
from iidob_ros.core.estimation.estimate import Estimate, estimate_layout
from iidob_ros.core.estimation.observer_gain import diagonal_gain
from iidob_ros.core.estimation.ringing import ringing_memory, ringing_step
from iidob_ros.core.estimation.state_estimate import StateEstimation, StateEstimator
from iidob_ros.core.gains import DisturbanceBounds, ObserverGains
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
        estimation: Unless None, it estimates the state too, for the safety filter to act on.
        estimate: What `step` returns.
        sent, answered: Where `note_sent` puts the command, and that there is one.
        state_error: e = x_hat - x after the last step.
    """

    estimation: StateEstimation | None = None

    def __init__(
        self,
        system: System,
        bounds: DisturbanceBounds,
        sampling: Sampling,
        gains: ObserverGains,
        estimation: StateEstimation | None = None,
    ) -> None:
        require(observer_conditions(gains, system.state_size))
        self.system, self.bounds, self.sampling, self.gains = system, bounds, sampling, gains
        self.estimation = estimation
        self._constant_gain = gains.max_bandwidth <= gains.gamma  # since psi >= gamma
        self.kernel, self._memory, self._bound_memory = self._build()
        inputs, outputs = self.kernel.inputs, self.kernel.outputs
        self._interval, self._state, self._applied = inputs["dt"], inputs["x"], inputs["u"]
        self._candidates = inputs["commands"].reshape(-1, system.input_size)
        self._commanded = inputs["commanded"]
        self._last, self._next, self._finite = inputs["last"], outputs["next"], outputs["finite"]
        self.estimate = Estimate(system, self._memory.parts(self._next).estimate)
        kept = self._memory.parts(self._last)
        self.sent, self.answered = kept.sent, kept.answered
        self.state_error: Vector = kept.state_error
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
        self._interval[0] = dt
        put(self._state, state, "state")
        put(self._applied, applied, "applied input")
        self._commanded[0] = command is not None
        if command is not None:
            put(self._candidates[0], command, "command")
            self._candidates[1:] = self._candidates[0]
            for row, other in zip(self._candidates[1:], alternatives, strict=False):
                put(row, other, "command")
        self.kernel.run()
        if not self._finite[0]:
            self._next[:] = self._last
            raise SampleError(
                f"The observer needs dt >= 0 and finite numbers at which the model is finite, but "
                f"got dt = {dt}, state {self._state.tolist()}, input {self._applied.tolist()}."
            )
        self._last[:] = self._next
        return self.estimate

    def note_sent(self, command: Vector | None) -> None:
        """Report the command that answers the last sample; None if the plant will not get it."""
        self.answered[0] = command is not None
        if command is not None:
            self.sent[:] = command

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
            kept = self._memory.parts(last)
            estimate = Estimate(self.system, kept.estimate)
            estimate.error_bound[:] = self._bound_memory.parts(kept.bound).settled
            estimate.data[estimate.layout.slices["time"]], kept.start[:] = 1.0, 0.0
        return Estimate(self.system, self._memory.parts(last).estimate)

    def bandwidth_at(self, state: Vector) -> float:
        """The gain psi at rest at ``state``, in rad/s."""
        estimate = self.estimate_at(state, settled=True)
        return math.sqrt(estimate.layout.parts(estimate.data).gain_square.item() / len(state))

    def _constants(self) -> dict[str, ArrayLike]:
        noise = broadcast("The noise", self.sampling.noise, self.system.state_size)
        timing = {"period": self.sampling.period, "jitter": self.sampling.jitter}
        bounds = {**self.bounds.by_group(), "speed": self.bounds.speed}
        return {**asdict(self.gains), **bounds, "noise": noise, **timing}

    def _build(self) -> tuple[Kernel, Layout, Layout]:
        """The kernel, the layout of all that it carries from sample to sample, and the bound's."""
        system, layout, sampling = self.system, estimate_layout(self.system), self.sampling
        interval, x = ca.SX.sym("dt"), ca.SX.sym("x", system.state_size)
        applied, commanded = ca.SX.sym("u", system.input_size), ca.SX.sym("commanded")
        commands = ca.SX.sym("commands", system.input_size, 1 + 2 * sampling.jitter_steps)
        numbers, named = constants(self._constants())
        bound = ErrorBound(system, self.bounds, named, sampling.noisy)
        swing = ca.SX(ca.DM(self.estimation.command_swing if self.estimation else []))
        line = DelayLine(sampling, system.input_size)
        alarm = ringing_memory(len(system.disturbed) + swing.numel())
        estimator = self.estimation and StateEstimator(system, self.estimation, named)
        memory = Layout(
            estimate=layout.size,
            state_error=system.state_size,
            sent=system.input_size,
            **dict.fromkeys(("started", "answered", "commanded"), 1),
            line=line.memory.size,
            bound=bound.memory.size,
            ringing=alarm.size,
            estimator=estimator.memory.size if estimator else 0,
            start=estimator.start.size if estimator else 0,
        )
        carried, kept = memory.symbols()
        last, running = layout.parts(kept.estimate), kept.started * (interval > 0)
        dt = ca.if_else(running, interval, named.period)
        in_effect, next_line = line.step(
            line.memory.parts(kept.line),
            interval,
            applied,
            InEffect(kept.answered, kept.sent),
            InEffect(commanded, commands),
        )
        update, later, state_error = self._update(kept, last, x, applied, dt, in_effect, named)
        first, stepped, next_bound, limits = bound.expressions(
            update, bound.memory.parts(kept.bound), running
        )
        first |= {"state": x, "input": applied, "scaling": named.initial_scaling}
        later |= stepped
        later["ringing_ratio"], next_alarm = ringing_step(
            update, limits, named.noise, alarm.parts(kept.ringing), system.disturbed, swing
        )
        more = {}
        if estimator:
            parts, more["estimator"], more["start"] = estimator.expressions(
                update, limits, estimator.memory.parts(kept.estimator), kept.start, running
            )
            first, later = first | parts, later | parts
        result = memory.pack(
            estimate=ca.if_else(running, layout.pack(**later), layout.pack(**first)),
            state_error=ca.if_else(running, state_error, 0),
            started=1,
            commanded=in_effect.known,
            line=next_line,
            bound=next_bound,
            ringing=ca.if_else(running, next_alarm, 0),
            **more,
        )
        finite = is_finite(result, update.applied) * ca.logic_or(interval >= 0, 1 - kept.started)
        inputs = {"dt": interval, "x": x, "u": applied, "commands": commands}
        inputs |= {"commanded": commanded, "last": carried, "constants": numbers}
        return Kernel(inputs, {"next": result, "finite": finite}), memory, bound.memory

    def _update(
        self,
        kept: SimpleNamespace,
        last: SimpleNamespace,
        x: ca.SX,
        applied: ca.SX,
        dt: ca.SX,
        in_effect: InEffect,
        named: SimpleNamespace,
    ) -> tuple[Update, dict[str, ca.SX], ca.SX]:
        """One step from the estimate ``last``: the step, the parts that it gives, and e."""
        system, commanded, commands = self.system, in_effect.known, in_effect.candidates
        # A drive that reports one of the commands exactly has told which of them it applied.
        told = ca.mmin(ca.sum1(ca.fabs(commands - applied))) == 0
        u = ca.if_else(commanded * (1 - told), commands[:, 0], applied)

        # d_bar, with F integrated by Simpson's rule through the cubic that the two samples give.
        before, after = system.flow(last.state, u), system.flow(x, u)
        drift, matrix = system.affine((last.state + x) / 2 + dt / 8 * (before - after))
        bend = 2 / 3 * (drift + matrix @ u - (before + after) / 2)
        mean = (x - last.state) / dt - (before + after) / 2 - bend
        innovation = system.on_disturbed_rows(mean - last.disturbance)

        gain, delta = self._gain(x, kept.state_error, u, named)
        a = -ca.expm1(-gain * dt)
        disturbance = system.on_disturbed_rows(last.disturbance + a * innovation)
        miss = -innovation * a / (gain * dt)
        error, scaling = _scaling_step(kept.state_error, last.scaling, miss, delta, dt, named)

        # The observer is linear, so the estimate by the applied input is d_hat less this.
        drive = system.on_disturbed_rows(matrix @ (applied - u))
        was_unexplained = last.disturbance - last.external
        unexplained = was_unexplained + a * (drive - was_unexplained)
        mistimed = ca.SX.zeros(system.state_size)
        for other in ca.horzsplit(commands) if self.sampling.jitter_steps else ():
            mistimed = ca.fmax(mistimed, ca.fabs(matrix @ (other - u)))
        smoothing = ca.mmax(a[system.disturbed])
        update = Update(
            last=last,
            state=x,
            applied=u,
            dt=dt,
            before=before,
            after=after,
            flow=(before + after) / 2 + bend,
            bend=bend,
            a=a,
            innovation=innovation,
            mistimed=ca.if_else(commanded, ca.fmin(named.jitter / named.period, 1) * mistimed, 0),
            shift=(commanded != kept.commanded) * (ca.fabs(drive) + ca.fabs(was_unexplained)),
            unexplained=unexplained,
        )
        parts = {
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
        return update, parts, error

    def _gain(
        self, x: ca.SX, error: ca.SX, u: ca.SX, named: SimpleNamespace
    ) -> tuple[ca.SX, ca.SX]:
        n = self.system.state_size
        if self._constant_gain:
            return ca.repmat(named.max_bandwidth, n), ca.SX.zeros(n, n)
        error = self.system.on_disturbed_rows(error)
        return diagonal_gain(self.system, x, error, u, named.eta, named.gamma, named.max_bandwidth)


def _scaling_step(
    error: ca.SX, scaling: ca.SX, miss: ca.SX, delta: ca.SX, dt: ca.SX, named: SimpleNamespace
) -> tuple[ca.SX, ca.SX]:
    """Step e' = miss - Lambda e and r' = s r + theta, s = c/2 sum e_j^2 |Delta_j|^2 - theta."""
    delta_squares = ca.sum1(delta**2).T
    damping = named.k1 + scaling**2 * (named.k2 + named.c / 2 * delta_squares)
    error = error - ca.expm1(-damping * dt) * (miss / damping - error)
    exponent = ca.fmin((named.c / 2 * ca.dot(error**2, delta_squares) - named.theta) * dt, 50)
    mean_growth = ca.if_else(ca.fabs(exponent) > 1e-12, ca.expm1(exponent) / exponent, 1)
    scaling = scaling * ca.exp(exponent) + named.theta * dt * mean_growth
    return error, ca.fmin(ca.fmax(scaling, 1), _MAX_SCALING)
