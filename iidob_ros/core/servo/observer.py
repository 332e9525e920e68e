"""The observer of an arm with servos: how far the arm is from its model, and a bound on the rest.

The model runs open loop on the commands, and its position m is exact. The deviation q - m, smoothed
and extrapolated, is the shift c that the filter adds to the set point before it keeps that safe.
The arm is then expected at m + echo, where the echo is the model's response to c, and the monitor
tests that it is within the tube around that place. docs/servos.md derives it.
"""

import math
from dataclasses import asdict
from types import SimpleNamespace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.codegen.kernel import Kernel, Layout, constants, is_finite
from iidob_ros.core.estimation.estimate import Estimate, estimate_layout
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.gains import DisturbanceBounds, ObserverGains
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.servo.limits import APPROACH_SHARE, CommandLimits, clip, stopping_step
from iidob_ros.core.servo.model import LAGS, RELEASE, Servo, Tube, free_motion
from iidob_ros.core.system import System, Vector, broadcast

#: The share of the speed and acceleration limits that following the deviation may take.
SHIFT_SHARE = 0.5

# A joint that starts or stops at once jolts those that it is coupled to, by about this times its
# speed over their bandwidth. A smooth recording does not show it.
_JOLT, _LONGEST_JOLT = 1.0, 0.06
_JOLT_LASTS = 3.5  # times the slowest servo's time constant, and no longer than RELEASE
_SHORTEST_PACE = 0.6  # periods, for which the line of past commands is long enough
_SETTLING = 2.0  # times the filter's reaction time, in which a mismatch at the start fades
_DOUBTING, _TRUSTING = 0.1, 60.0  # seconds, in which the leads fade out and back in
_MEMORY = (
    *("sent", "aim", "model", "model_rate", "echo", "echo_rate", "set_point"),
    *("slope", "wanted", "shift", "shift_step", "filtered", "start_error"),
)


class VelocityObserver(Observer):
    """For velocity commands. In its `Estimate`, with a half for positions and one for velocities:

    ``disturbance``: c, and the change of command that it stands for, over ``inertia``.
    ``model_spread``: the tube, which the margin keeps.
    ``drive_error``: the set point less the measured position.
    ``size_ratio``: the arm's distance from where it is expected, over the tube.

    It goes by the command that answered the last sample, and does not use the velocities.

    Args:
        smoothing: The disturbance filter's gain, which c passes on its way to the QP.
        inertia: The command that stands for a unit of d.

    Attributes:
        deviation: What ``disturbance`` estimates, from the last sample alone.
    """

    def __init__(
        self,
        system: System,
        bounds: DisturbanceBounds,
        sampling: Sampling,
        gains: ObserverGains,
        servo: Servo,
        tube: Tube,
        limits: CommandLimits,
        smoothing: float,
        inertia: Vector,
    ) -> None:
        self.servo, self.tube, self.limits, self.inertia = servo, tube, limits, inertia
        self._smoothing = smoothing
        self._line = math.ceil(max(servo.delay.max(), 0) * sampling.rate / _SHORTEST_PACE) + 2
        super().__init__(system, bounds, sampling, gains)
        self.deviation = self.kernel.outputs["deviation"]

    def estimate_at(self, state: Vector, settled: bool) -> Estimate:
        return super().estimate_at(state, settled=False)

    def _constants(self) -> dict[str, ArrayLike]:
        joints, servo = self.system.input_size, self.servo
        slowest = np.maximum(servo.trail, 1 / (servo.damping * servo.bandwidth)).max()
        return {
            **asdict(self.servo),
            **{name: getattr(self.tube, name) for name in ("radius", "speed", "largest_shift")},
            **dict(zip(("lead", "second_lead"), self.tube.leads, strict=True)),
            "jolt": np.minimum(_JOLT / self.servo.bandwidth, _LONGEST_JOLT),
            "release": np.append(RELEASE, np.full(joints, min(RELEASE, _JOLT_LASTS * slowest))),
            "period": self.sampling.period,
            "jitter": self.sampling.jitter,
            "noise": broadcast("The noise", self.sampling.noise, 2 * joints)[:joints],
            "gain": observer_gain(self.gains),
            "reaction": reaction_time(self.servo, self.gains) + self.sampling.period,
            "smoothing": self._smoothing,
            "inertia": self.inertia,
            "shift_speed": SHIFT_SHARE * self.limits.speed,
            "shift_acceleration": SHIFT_SHARE * self.limits.constants(joints)["acceleration"],
        }

    def _start(self, position: ca.SX, command: ca.SX, k: SimpleNamespace) -> dict[str, ca.SX]:
        """The model after a long time under ``command``."""
        rate = command - k.sag
        aim = position + 2 * k.damping / k.bandwidth * rate
        set_point = aim + k.delay * rate
        return {"model": position, "model_rate": rate, "aim": aim, "set_point": set_point}

    def _path(self, start: ca.SX, command: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Where a set point begins under ``command``, if it was at ``start``, and its speed."""
        return start, command

    def _as_command(self, shift: ca.SX, rate: ca.SX) -> ca.SX:
        """The change of command that a shift with this rate stands for."""
        return rate

    def _build(self) -> tuple[Kernel, Layout, Layout]:
        n, estimates = self.system.input_size, estimate_layout(self.system)
        memory = Layout(
            estimate=estimates.size,
            state_error=0,
            answered=1,
            started=1,
            doubt=1,
            **dict.fromkeys(("speeds", "model_speeds"), n + 1),
            **dict.fromkeys(_MEMORY, n),
            lags=LAGS * n,
            ages=self._line,
            line=2 * n * self._line,
        )
        interval, state, applied = ca.SX.sym("dt"), ca.SX.sym("x", 2 * n), ca.SX.sym("u", n)
        given, commanded = ca.SX.sym("commands", n), ca.SX.sym("commanded")
        (remembered, last), (numbers, k) = memory.symbols(), constants(self._constants())
        position, running = state[:n], last.started * (interval > 0)
        dt = ca.if_else(running, interval, k.period)
        command = ca.if_else(commanded, given, ca.if_else(last.answered, last.sent, applied))

        later = self._follow(last, command, dt, k)
        beyond = estimates.parts(last.estimate).size_ratio > 1
        doubt = last.doubt + dt * ca.if_else(beyond, 1 / _DOUBTING, -1 / _TRUSTING)
        later |= _shift(last, position - later["model"], dt, k) | {"doubt": clip(doubt, 0, 1, ca)}
        later["start_error"] = last.start_error * ca.exp(-dt / (_SETTLING * k.reaction))
        first = self._first(position, applied, k)
        kept = ca.if_else(running, memory.pack(**later), memory.pack(**first))
        now = memory.parts(kept)

        shares = self.tube.coupling(position)
        jolts = [k.jolt * (shares @ speeds[1:]) for speeds in (now.speeds, now.model_speeds)]
        radius = k.radius * (1 + now.doubt * k.lead / ca.fmax(k.reaction - k.lead, k.lead / 2))
        tube, allowed = (
            ca.hypot(radius * ca.fmax(1, speeds[0] / k.speed), jolt) + now.start_error
            for speeds, jolt in zip((now.speeds, now.model_speeds), jolts, strict=True)
        )
        motion = running * (now.model - last.model) / dt
        error = position - now.model - now.echo
        ratio, slip = _monitor(error, allowed, motion, k)
        bound = allowed + slip + k.noise + ca.fabs(now.echo - now.shift)

        def with_rate(shift: ca.SX, rate: ca.SX) -> ca.SX:
            return ca.vertcat(shift, self._as_command(shift, rate) / k.inertia)

        disturbance = with_rate(now.shift, now.shift_step / k.period)
        kept[memory.slices["estimate"]] = estimates.pack(
            time=running * (estimates.parts(last.estimate).time + dt),
            interval=running * dt,
            scaling=1,
            size_ratio=ratio,
            state=state,
            input=applied,
            disturbance=disturbance,
            filtered=disturbance,
            external=disturbance,
            error_bound=with_rate(bound, bound / k.reaction),
            model_spread=ca.vertcat(tube, tube / k.reaction),
            drive_error=now.set_point - position,
        )
        inputs = {"dt": interval, "x": state, "u": applied, "commands": given}
        inputs |= {"commanded": commanded, "last": remembered, "constants": numbers}
        outputs = {
            "next": kept,
            "finite": is_finite(kept, command) * (interval >= 0),
            "deviation": with_rate(position - now.model, now.shift_step / k.period),
            "error": error - clip(error, -now.start_error, now.start_error, ca),
            "speed": now.model_speeds[0],
            "jolt": jolts[1],
        }
        return Kernel(inputs, outputs), memory, Layout()

    def _first(self, position: ca.SX, command: ca.SX, k: SimpleNamespace) -> dict[str, ca.SX]:
        """The memory at a start. Whether the arm will stay as far from its model is not known."""
        start = self._start(position, command, k)
        deviation = position - start["model"]
        shift = clip(deviation, -k.largest_shift, k.largest_shift, ca)
        return {
            **start,
            **dict.fromkeys(("wanted", "shift", "filtered", "echo"), shift),
            "lags": ca.repmat(shift, LAGS),
            **dict.fromkeys(("speeds", "model_speeds"), _sizes(start["model_rate"])),
            "started": 1,
            "start_error": ca.fabs(shift),
            "line": ca.repmat(ca.vertcat(command, shift), self._line),
        }

    def _follow(
        self, last: SimpleNamespace, command: ca.SX, dt: ca.SX, k: SimpleNamespace
    ) -> dict[str, ca.SX]:
        """Step the model and its echo, under the mean of what reached the servos meanwhile."""
        n = command.numel()
        line = ca.vertcat(command, last.filtered, last.line[: -2 * n])
        ages, entries = dt + ca.vertcat(0, last.ages[:-1]), ca.vertsplit(line, 2 * n)
        delay = ca.repmat(k.delay, 2)
        arrived = entries[-1] + ca.fmax(-delay, 0) / k.period * (entries[0] - entries[1])
        for age, newer, older in zip(ca.vertsplit(ages), entries, entries[1:], strict=False):
            arrived += clip((age - delay) / dt, 0, 1, ca) * (newer - older)

        aim, rate = self._path(last.aim, arrived[:n] - k.sag)
        steady, servo = aim - 2 * k.damping / k.bandwidth * rate, (k.bandwidth, k.damping, dt)
        offset, offset_rate = free_motion(last.model - steady, last.model_rate - rate, *servo)
        echo, echo_rate = free_motion(last.echo - arrived[n:], last.echo_rate, *servo)
        model = steady + dt * rate + offset
        set_point, set_rate = self._path(last.set_point, command - k.sag)
        set_point += dt * set_rate

        def peak(speeds: ca.SX, step: ca.SX, pushed: ca.SX) -> ca.SX:
            """A joint does not jolt with the part of its step that only makes up for a push."""
            sizes = ca.vertcat(ca.norm_2(step), ca.fmin(ca.fabs(step), ca.fabs(step + pushed)))
            return ca.fmax(speeds * ca.exp(-dt / k.release), sizes / ca.fmax(dt, k.period))

        echo += arrived[n:]
        model_speeds = peak(last.model_speeds, model - last.model, echo - last.echo)
        speeds = peak(last.speeds, set_point - last.set_point, last.shift_step)
        return {
            "started": 1,
            "line": line,
            "ages": ages,
            "aim": aim + dt * rate,
            "model": model,
            "model_rate": rate + offset_rate,
            "echo": echo,
            "echo_rate": echo_rate,
            "set_point": set_point,
            "model_speeds": model_speeds,
            "speeds": ca.fmax(model_speeds, speeds),
        }


class PositionObserver(VelocityObserver):
    """The same for position commands."""

    def _start(self, position: ca.SX, command: ca.SX, k: SimpleNamespace) -> dict[str, ca.SX]:
        rest = command - k.sag
        return {"model": rest, "model_rate": 0 * rest, "aim": rest, "set_point": rest}

    def _path(self, start: ca.SX, command: ca.SX) -> tuple[ca.SX, ca.SX]:
        return command, 0 * command

    def _as_command(self, shift: ca.SX, rate: ca.SX) -> ca.SX:
        return shift


def observer_gain(gains: ObserverGains) -> float:
    """psi, which is constant here. The estimate trails a ramp by 1 / psi."""
    return min(gains.max_bandwidth, gains.gamma)


def reaction_time(servo: Servo, gains: ObserverGains) -> Vector:
    """From a deviation until the arm has made up for it, without the leads."""
    return np.maximum(servo.trail, 0) + 1 / observer_gain(gains)


def _sizes(column: ca.SX) -> ca.SX:
    """Its norm, and then the size of each entry."""
    return ca.vertcat(ca.norm_2(column), ca.fabs(column))


def _shift(last: SimpleNamespace, deviation: ca.SX, dt: ca.SX, k: SimpleNamespace) -> dict:
    """Lags, and then the leads. The shift then moves only as a command may.

    An arm that leaves its tube puts the model in doubt. The leads then give way to a wider tube.
    """
    share, lags = -ca.expm1(-LAGS * k.gain * k.period), []
    smooth = clip(deviation, -k.largest_shift, k.largest_shift, ca)
    for before in ca.vertsplit(last.lags, deviation.numel()):
        lags.append(smooth := before + share * (smooth - before))
    slope = smooth - before
    ahead = (k.lead * slope + k.second_lead * (slope - last.slope) / k.period) / k.period
    wanted = smooth + (1 - last.doubt) * ahead
    wanted = clip(wanted, -k.largest_shift, k.largest_shift, ca)

    change, longest = k.shift_acceleration * k.period**2, k.shift_speed * k.period
    closing = stopping_step(last.wanted - last.shift, APPROACH_SHARE * change, ca)
    step = clip(wanted - last.wanted + closing, -longest, longest, ca)
    step = clip(step, last.shift_step - change, last.shift_step + change, ca)
    shift = last.shift + step
    return {
        "lags": ca.vertcat(*lags),
        "slope": slope,
        "wanted": wanted,
        "shift": shift,
        "shift_step": step,
        "filtered": shift + ca.exp(-k.smoothing * dt) * (last.filtered - shift),
    }


def _monitor(
    error: ca.SX, allowed: ca.SX, motion: ca.SX, k: SimpleNamespace
) -> tuple[ca.SX, ca.SX]:
    """The greatest ``error`` over what is ``allowed``, and the part of it that was let pass.

    An arm that is a period early or late on its path, in all joints alike, is as safe as on time.
    """
    error, motion, slack = error / allowed, motion / allowed, k.period + k.jitter
    early = clip(ca.dot(error, motion) / (ca.sumsqr(motion) + 1e-12), -slack, slack, ca)
    ratio = ca.fmin(ca.norm_inf(error), ca.norm_inf(error - early * motion))
    return ratio, ca.fabs(early * motion * allowed)
