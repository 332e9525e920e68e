"""The nominal controller: Proposition 1, and backstepping where g has no right inverse."""

import math
from dataclasses import asdict
from types import SimpleNamespace

import casadi as ca
from numpy.typing import ArrayLike

from iidob_ros.core.codegen.kernel import Kernel, constants, flatten, is_finite, put
from iidob_ros.core.conditions import require, tracking_conditions
from iidob_ros.core.errors import ModelError, SampleError
from iidob_ros.core.estimation.estimate import Estimate, estimate_layout
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.estimation.prediction import aligned, pending_commands, predict, sent_symbols
from iidob_ros.core.gains import TrackingGains
from iidob_ros.core.system import System, Vector


def tracked_size(system: System) -> int:
    """How many of the first states follow the reference: one for each input."""
    return min(system.input_size, system.state_size)


class TrackingController:
    """Makes the first states follow a reference, cancelling the estimated disturbance.

    Where the input drives such a state directly, the command is the paper's

        u_d = -g^+ (f + (alpha_1 + r^2 / 2) e_x + d_hat - x_d')

    since its gain on u - u_d reaches u_d within a sample. Otherwise it backsteps, with
    z_1 = e' + alpha_1 e and z_(i+1) = z_i' + alpha_2 z_i: for an arm, computed torque.
    The dynamic-surface variant passes u_d through a low-pass filter.

    Attributes:
        lead: The delay. Take the target for ``estimate.time + lead``.
    """

    def __init__(self, observer: Observer, gains: TrackingGains) -> None:
        system, sampling = observer.system, observer.sampling
        require(tracking_conditions(observer.gains.kappa(system.state_size)))
        self._period = sampling.period
        self.lead = sampling.delay_steps * sampling.period

        estimate, now = estimate_layout(system).symbols()
        numbers, k = constants(self._constants(gains))
        target = ca.SX.sym("target", tracked_size(system), 3)
        sent, last = sent_symbols(system, sampling), ca.SX.sym("last", system.input_size)
        disturbance = system.on_disturbed_rows(
            now.filtered if observer.estimation else now.disturbance
        )
        sent_time = ca.SX.sym("sent_time")
        on_time = aligned(sent, now.time - sent_time, now.input, k.period)
        pending = pending_commands(on_time, sampling)
        state, _ = predict(system, now.state + now.state_offset, disturbance, pending, k.period)
        ahead = SimpleNamespace(state=state, disturbance=disturbance, scaling=now.scaling)
        self._backsteps = 0
        desired = self._law(system, ahead, target, k)
        smoothing = now.interval * k.surface_time > 0
        keep = ca.if_else(smoothing, ca.exp(-now.interval / k.surface_time), 0)
        command = desired + keep * (last - desired)

        self.kernel = Kernel(
            {
                "estimate": estimate,
                "target": target,
                "sent": sent,
                "sent_time": sent_time,
                "last": last,
                "constants": numbers,
            },
            {"command": command, "finite": is_finite(command), "on_time": on_time},
        )
        inputs, outputs = self.kernel.inputs, self.kernel.outputs
        self._estimate, self._last = inputs["estimate"], inputs["last"]
        self._target = inputs["target"].reshape(3, -1)
        self._command, self._finite = outputs["command"], outputs["finite"]
        self._sent, self._sent_time = inputs["sent"], inputs["sent_time"]
        self._on_time = outputs["on_time"]
        self._sent_time[0] = math.inf
        self.tune(gains)

    @property
    def poles(self) -> list[float]:
        """The rates at which the error decays, for the state that is furthest from the input."""
        return [self.gains.alpha1] + [self.gains.alpha2] * self._backsteps

    def step(self, estimate: Estimate, target: ArrayLike) -> Vector:
        """The command, which the next call overwrites.

        ``target`` has three rows: the reference, its velocity and its acceleration.
        """
        put(self._target, target, "target")
        self._estimate[:] = estimate.data
        self.kernel.run()
        if not self._finite[0]:
            raise SampleError(
                f"The nominal command is not finite at the state {estimate.state.tolist()} and "
                f"the target {self._target.tolist()}. Has g lost rank there?"
            )
        self._last[:] = self._command
        if self.lead:  # until `note_sent` says otherwise, the last command is held
            size = len(self._command)
            self._sent[:-size], self._sent[-size:] = self._on_time[size:], self._on_time[-size:]
            self._sent_time[0] = estimate.time
        return self._command

    def note_sent(self, command: ArrayLike) -> None:
        """Report the safe command of the last step, which prediction over a delay needs."""
        if self.lead:
            self._sent[-len(self._command) :] = command

    def resynchronise(self) -> None:
        """Call before `step` when the plant is not following the safe commands."""
        self._sent_time[0] = math.inf

    def tune(self, gains: TrackingGains) -> None:
        self.gains = gains
        self.kernel.inputs["constants"][:] = flatten(self._constants(gains))

    def _law(
        self, system: System, now: SimpleNamespace, target: ca.SX, k: SimpleNamespace
    ) -> ca.SX:
        """u_d. ``now`` has the ``state`` when it acts, ``disturbance`` and ``scaling``."""
        errors = [
            _last_error(system, i, target[i, :].T, now.disturbance, now.scaling, k.alpha1, k.alpha2)
            for i in range(tracked_size(system))
        ]
        gradients, rests, levels = zip(*errors, strict=True)
        self._backsteps = max(levels)
        stacked = [ca.vertcat(*gradients), ca.vertcat(*rests)]
        gradient, rest = ca.substitute(stacked, [system.state], [now.state])
        drift, matrix = system.affine(now.state)
        return -_right_solve(gradient @ matrix, gradient @ (drift + now.disturbance) + rest)

    def _constants(self, gains: TrackingGains) -> dict[str, ArrayLike]:
        return {**asdict(gains), "period": self._period}


def _last_error(
    system: System,
    index: int,
    target: ca.SX,
    disturbance: ca.SX,
    scaling: ca.SX,
    alpha1: ca.SX,
    alpha2: ca.SX,
) -> tuple[ca.SX, ca.SX, int]:
    """For the first z_i that the input drives: dz/dx, the rest of z' + alpha z, and i."""
    error = system.state[index] - target[0]
    target_rate = ca.vertcat(target[1:], 0)
    for level in range(system.state_size):
        gradient = ca.jacobian(error, system.state)
        from_target = ca.jtimes(error, target, target_rate)
        gain = alpha2 if level else alpha1
        if not (gradient @ system.input_matrix).is_zero():
            return gradient, from_target + (gain if level else gain + scaling**2 / 2) * error, level
        error = gradient @ (system.drift + disturbance) + from_target + gain * error
    raise ModelError(
        f"The nominal controller steers the first {tracked_size(system)} states, but the input "
        f"never reaches '{system.state_names[index]}'. Reorder the states."
    )


def _right_solve(matrix: ca.SX, column: ca.SX) -> ca.SX:
    """The least u for which ``matrix`` u = ``column``."""
    if matrix.is_square():
        return ca.solve(matrix, column)
    return matrix.T @ ca.solve(matrix @ matrix.T, column)
