"""A plant with its sensors and motors, and their faults. The plant node and the loop drive it."""

from collections import deque

import numpy as np

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.errors import DivergenceError, SettingsError
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.servo.observer import VelocityObserver
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.settings.model import noise_bounds
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.ground_truth import GroundTruth
from iidob_ros.simulation.plants.drive import Drive
from iidob_ros.simulation.plants.plant import PUSH_FRACTIONS, OdePlant, build_plant
from iidob_ros.simulation.push import Push, build_push, channel_count


def delay_steps(settings: Settings, model: Model) -> int:
    """How many samples each command takes to reach the plant."""
    if not model.interface.is_torque and "plant.delay" not in settings.given:
        return max(round(float(model.servo_arm.servo.delay.mean()) * settings["rate"]), 0)
    return Sampling(settings["rate"], settings["plant.delay"]).delay_steps


class Simulator:
    """Call `start` once; then, for each sample, read `measured`, and call `apply` and `advance`.

    Attributes:
        stamp: This sample's time in whole nanoseconds from the start.
        state: The true state.
        measured: The state with noise; None if this sample is lost.
        sent: The last command that was given to `apply`, which may still be on its way.
        applied: The command in effect: since the last sample, or, after `apply`, until the next.
        effort: What the drive reports at this sample, with noise.
        truth: The true disturbance and barrier values.
        push: The disturbance as a function of time. It may be replaced.
        extra_push: Added to it, and held; for an arm, the first six are a wrench.
        pushed: Their sum at this sample.
    """

    def __init__(self, settings: Settings, model: Model) -> None:
        self._rate = settings.require("rate")
        self._jitter = settings["plant.jitter"]
        if self._jitter * self._rate > 0.5:
            raise SettingsError(
                f"plant.jitter is {self._jitter:g} s, but at most half a period, "
                f"{0.5 / self._rate:g} s, can be simulated. For longer gaps use plant.stall_rate."
            )
        m = model.system.input_size
        self._noise = noise_bounds(settings, model, "plant")
        self._noisy = bool(self._noise.any())
        self._drop = settings["plant.drop_probability"]
        self._stall = settings["plant.stall_rate"] / self._rate
        self._stall_time, self._stalled_until = settings["plant.stall_time"], 0.0
        self._saturates = settings["plant.effort_limit"] is not None
        self._saturation = settings.vector("plant.effort_limit", m, np.inf)
        self._gaussian = settings["plant.noise"] == "gaussian"
        self._effort_noise = settings.vector("plant.effort_noise", m)
        self._noisy_effort = bool(self._effort_noise.any())
        self._random = np.random.default_rng(settings["plant.seed"])
        self._on_the_way: deque[Vector | None] = deque([None] * delay_steps(settings, model))
        steps = settings.vector("plant.encoder_step", m) if model.arm else np.zeros(0)
        self._encoded, self._encoder_step = np.flatnonzero(steps), steps[steps > 0]

        self.plant, self.truth = build_plant(settings, model), GroundTruth(model)
        self._deviation = None if model.interface.is_torque else Stages(settings, model).observer
        self.push: Push = build_push(settings, model)
        self.extra_push = np.zeros(channel_count(model))
        self.pushed = np.zeros(channel_count(model))
        self.index = self.stamp = 0
        self.state = model.start.copy()
        self.measured: Vector | None = None
        holding = model.system.holding_input(model.start)
        limit = np.minimum(model.limits.effort, self._saturation)
        self.applied = np.clip(holding, -limit, limit)
        self.sent = self.applied
        self._drive = Drive(settings, self.applied)
        self.effort = self._drive.effort

    @property
    def kernels(self) -> list[Kernel]:
        return [
            self.truth.kernel,
            *([self._deviation.kernel] if self._deviation else []),
            *([self.plant.kernel] if isinstance(self.plant, OdePlant) else []),
        ]

    @property
    def time(self) -> float:
        return self.stamp / 1e9

    def start(self) -> None:
        """Take the first sample, which is never lost."""
        self._move(0)
        self.measured = self._sense()

    def apply(self, command: Vector | None) -> None:
        """Send this sample's command. With None the motors keep the last."""
        if command is not None:
            self.sent = np.array(command)
        self._on_the_way.append(None if command is None else self.sent)
        arrived = self._on_the_way.popleft()
        if arrived is not None:
            limit = self._saturation
            self.applied = np.clip(arrived, -limit, limit) if self._saturates else arrived

    def advance(self) -> None:
        """Move on to the next sample.

        Raises:
            DivergenceError: The state is no longer finite.
        """
        self.index += 1
        late = self._random.uniform(0, self._jitter) if self._jitter else 0.0
        self._move(round((self.index / self._rate + late) * 1e9))
        if self._stall and self._random.random() < self._stall:
            self._stalled_until = self.time + self._stall_time
        dropped = self._drop and self._random.random() < self._drop
        self.measured = None if dropped or self.time < self._stalled_until else self._sense()

    def _move(self, stamp: int) -> None:
        dt = (stamp - self.stamp) * 1e-9
        pushes = self.push(PUSH_FRACTIONS * dt + self.time) + self.extra_push
        self.plant.step(self.state, self._drive.step(self.applied, dt), pushes, dt)
        if not self.truth.measure(self.plant, self.applied, stamp / 1e9, dt):
            raise DivergenceError(f"The simulated plant diverged after t = {self.time:g} s.")
        self.stamp, self.pushed = stamp, pushes[-1]
        self.state = self.plant.path[-1].copy()
        if isinstance(self._deviation, VelocityObserver):  # A servo's d is its true deviation.
            self._deviation.step(dt, self.state, self.sent)
            self.truth.disturbance[:] = self._deviation.deviation

    def _sense(self) -> Vector:
        self.effort = self._drive.effort
        if self._noisy_effort:
            self.effort = self.effort + self._draw(self._effort_noise)
        measured = self.state + self._draw(self._noise) if self._noisy else self.state
        if len(rows := self._encoded):
            measured = measured.copy()
            measured[rows] = np.round(measured[rows] / self._encoder_step) * self._encoder_step
        return measured

    def _draw(self, size: Vector) -> Vector:
        if self._gaussian:
            return size * self._random.standard_normal(len(size))
        return size * (2 * self._random.random(len(size)) - 1)
