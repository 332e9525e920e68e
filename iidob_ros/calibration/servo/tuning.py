"""Choose the model and the gains that lose the least room and keep every servo's loop calm."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from iidob_ros.calibration.check.servo_loop import Design, ServoLoop
from iidob_ros.calibration.servo.measure import (
    DeflectionBounds,
    observer_lag,
    requested_push,
)
from iidob_ros.calibration.servo.motion import Motion
from iidob_ros.core.gains import BarrierGains
from iidob_ros.core.samples.sampling import MAX_DELAY_STEPS, Sampling
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.servo import Servo
from iidob_ros.settings.values import Settings

_MARGIN = 0.22  # the modulus margin to design for, which is more than `iidob check` asks
_WORSE_CHAINS = 6  # in a row, going down the gains, after which the search ends
_STRIDE = 3  # through the bandwidths, until one is calm
_LAMBDAS = [
    float(f"{gain:.2g}") for gain in (*np.geomspace(0.5, 10, 12), *np.geomspace(11.5, 75, 16))
]
_BANDWIDTHS = [float(f"{gain:.2g}") for gain in np.geomspace(1, 110, 32)]


@dataclass(frozen=True, eq=False)
class Candidate:
    """``standoff`` is about what each joint's margin keeps from its limit, at rest."""

    design: Design
    max_bandwidth: float
    size_bound: Vector
    rate_bound: Vector
    standoff: Vector
    standoff_per_rate: Vector


class Tuner:
    """Tries designs for ``servo``, but takes the keys in ``keep`` from ``settings``."""

    def __init__(
        self, settings: Settings, keep: Collection[str], servo: Servo, sampling: Sampling
    ) -> None:
        self._kept: dict[str, Any] = {key: settings[key] for key in keep}
        self._interface, self._servo, self._sampling = settings["model.interface"], servo, sampling
        push = settings.vector("servo.push", len(servo.sag))
        self._push = requested_push(self._interface, servo, push)
        self._position_noise, self._velocity_noise = np.split(np.asarray(sampling.noise), 2)
        differences = settings["sensor.velocity"] == "estimated"
        self._noise_cancels = differences and "sensor.velocity_noise" not in keep

    def velocity_noise(self, design: Design) -> Vector:
        """The errors of differenced positions cancel, so little of them passes the chain's lag."""
        if not self._noise_cancels:
            return self._velocity_noise
        return np.minimum(self._velocity_noise, 2 * self._position_noise * design.lambdas[1])

    def candidates(self, loop: ServoLoop, motion: Motion) -> list[Candidate]:
        """The calm designs, the tightest first."""
        period, found = self._sampling.period, []
        fixed = self._kept.get("observer.max_bandwidth")
        bandwidths = [fixed] if fixed else [gain for gain in _BANDWIDTHS if gain * period <= 1]
        best, worse = np.inf, 0

        for lambdas in reversed(list(self._chains())):
            for steps, cap in self._models(lambdas):
                model = self._servo.coefficients(self._interface, 1 / period, steps * period, cap)
                designs = [Design(*model, steps, gain, lambdas) for gain in bandwidths]
                if calm := _calm(loop, designs):
                    bounds = self._bounds(motion, calm[0])
                    found += [self._candidate(bounds, design, cap) for design in calm]
            found.sort(key=lambda candidate: candidate.standoff.sum())
            if found:
                best, worse = (
                    found[0].standoff.sum(),
                    (worse + 1) * (found[0].standoff.sum() >= best),
                )
            if worse == _WORSE_CHAINS:
                break
        return found

    def measured(self, motion: Motion, design: Design, max_bandwidth: float) -> Candidate:
        return self._candidate(self._bounds(motion, design), design, max_bandwidth)

    def _bounds(self, motion: Motion, design: Design) -> DeflectionBounds:
        return DeflectionBounds(motion, self._interface, self._servo.sag, design, self._push)

    def _chains(self) -> Iterator[tuple[float, float, float]]:
        most = 0.9 / (self._sampling.period + self._sampling.jitter)  # of the first two together
        if fixed := self._kept.get("safety.lambdas"):
            first, second, third = map(BarrierGains(fixed).level, range(3))
            yield first, second, third
        elif self._interface == "position":
            for gain in _LAMBDAS:
                if 4 <= 2 * gain <= most:
                    yield gain, gain, min(round(3 * gain, 1), round(most / 2))
        else:
            for gain, ratio in product(_LAMBDAS[:22], (2, 4)):
                if (1 + ratio) * gain <= most:
                    yield gain, ratio * gain, ratio * gain

    def _models(self, lambdas: tuple[float, float, float]) -> Iterator[tuple[int, float]]:
        """The samples to predict over, each with a bandwidth that caps the model's."""
        servo, fixed, chain = self._servo, self._kept.get("servo.max_bandwidth"), max(lambdas[:2])
        is_delay = self._interface == "position" and servo.bandwidth.min() > 2 * chain
        for steps in self._delays(fixed or chain):
            # Modelling a servo as faster than the chain would gain no room.
            yield steps, fixed or chain
            lag = float(np.median(servo.delay + servo.lag)) - steps * self._sampling.period
            if is_delay and not fixed and lag > 0:
                # This model is as damped as the chain is halfway through its braking, so little of
                # the velocity is fed back. That of a near pure delay leaps at each command.
                yield steps, round(((0.6 * lambdas[0] + lambdas[1]) / lag) ** 0.5, 1)

    def _delays(self, cap: float) -> list[int]:
        """The servos' own delay, and what is left of it once a slower model has had its lag."""
        servo, rate = self._servo, self._sampling.rate
        if (fixed := self._kept.get("servo.predicted_delay")) is not None:
            return [Sampling(rate, fixed).delay_steps]
        own = float(np.median(servo.delay))
        rest = (
            np.median(servo.delay + servo.lag) - (2 if self._interface == "position" else 1) / cap
        )
        delays = np.clip([own, 0.6 * own, rest], 0, own)
        return sorted({min(round(delay * rate), MAX_DELAY_STEPS) for delay in delays.tolist()})

    def _candidate(self, bounds: DeflectionBounds, design: Design, cap: float) -> Candidate:
        """Its standoff has the leading terms of the tracked margin, which is enough to rank by."""
        period, (first, second, _) = self._sampling.period, design.lambdas
        inertia, viscosity, delay = design.inertia, design.viscosity, design.delay_steps * period
        gain = -np.expm1(-design.bandwidth * period) / period
        velocity_noise = self.velocity_noise(design)
        noise = 2 * (gain * inertia + viscosity) * velocity_noise
        noise += 2 * self._position_noise * (self._interface == "position")

        def gap(miss: Vector | float, rate: float) -> Vector:
            slip = delay * (miss + rate * delay / 2)
            knock_on = slip * viscosity / inertia
            error = miss + rate * (delay + period + self._sampling.jitter) + knock_on
            return (error + (first + second) * (slip + delay * knock_on / 2)) / (
                inertia * first * second
            )

        per_rate, rate = (
            gap(observer_lag(design.bandwidth, period), 1.0),
            bounds.rate(design, noise),
        )
        state = 3 * (self._position_noise + velocity_noise * (1 / first + 1 / second))
        standoff = rate * per_rate + gap(noise, 0.0) + state
        return Candidate(design, cap, bounds.size(), rate, standoff, per_rate)


def _calm(loop: ServoLoop, designs: list[Design]) -> list[Design]:
    """Of ``designs`` with rising bandwidths, the fastest that is calm, and up to two slower ones.

    A slow observer can ring too, since it leaves the model's error in the loop.
    """

    def is_calm(index: int) -> bool:
        return 0 <= index < len(designs) and loop.has_margin(designs[index], _MARGIN)

    top = next(filter(is_calm, reversed(range(0, len(designs), _STRIDE))), None)
    if top is None:
        return []
    top = next(filter(is_calm, range(top + _STRIDE - 1, top, -1)), top)
    return [designs[i] for i in (top, *filter(is_calm, (top - 4, top - 8)))]
