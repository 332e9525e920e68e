"""The gains that lose the least room and keep the loop calm."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from iidob_ros.calibration.check.geared_loop import GearedArms
from iidob_ros.calibration.check.loop import LinearLoop, delays
from iidob_ros.calibration.effort.blend_design import Demands, design_blend
from iidob_ros.core.errors import CalibrationError, ConditionError
from iidob_ros.core.system import Vector, broadcast
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

LEAST_INERTIA_ERROR = 0.2
USUAL_DELAY = 0.004  # from reading a state to writing its command, on ros2_control

BANDWIDTHS = tuple(np.geomspace(10, 200, 15).round().tolist())
_LAMBDAS = (100.0, 85.0, 72.0, 61.0, 52.0, 44.0, 37.0, 31.0, 26.0, 21.0, 17.0, 13.0, 10.0, 7.0, 5.0)
_BETWEEN = (1.15, 1.1, 1.05)  # factors on the best of those, since the room goes with its square
_LEAST_DECAY = 0.3  # of the slowest pole's rate, at the worst inertia and delay
#: Of an effort limit: the RMS noise of a command that rests on a barrier. The first is calm, and
#: each other is tried only if the one before it costs too much room.
NOISE_SHARES = (0.02, 0.05, 0.1, 0.2)
_AFFORDABLE = 0.15  # rad
_NOISE_STEP = 2.0  # of the step that the rate limit allows: the RMS step of that noise
_ROOM_PER_SPEED = 0.05  # rad of room that are worth as much as all of a speed limit
# With a blend, the lambdas only shape the approach, and d_hat only feeds the monitor and the logs.
_BLEND_LAMBDA, _BLEND_BANDWIDTH = 60.0, 20.0
_BLEND_STEP = 0.4  # in place of _NOISE_STEP, since no margin lets the command lag behind a blend
_LOADED = 0.65  # the effect of a command on an arm that has picked something up
_DAMPINGS = (0.0, 12.0)  # 1/s: dry friction damps a motor's small swings, which must not then grow
_TWIST = 0.01  # rad at a joint's greatest effort: a gear whose rotor is unknown

_NO_BLEND = dict.fromkeys(("observer.blend", "observer.blend_pole", "model.gear_stiffness"))


@dataclass(frozen=True)
class Tuning:
    """``room`` and ``speed`` are what each joint loses at rest, of its range and its speed.

    ``blend`` has the settings of the state estimate by their keys, or None for each. Unless
    it ``covers_gears``, it is calm on a rigid arm only.
    """

    bandwidth: float
    lambdas: tuple[float, ...]
    blend: dict[str, Any]
    room: Vector
    speed: Vector
    noise_share: float
    covers_gears: bool = True


class Tuner:
    """Tries gains on the filter's own margin, and on all the arms that the settings allow for.

    Args:
        pose: Where the arm works.
        noise: The RMS noise on each joint's position, and then on each velocity.
        inertia_error: The share by which the true inertia may differ from the model's.
        keep: The keys whose values must stay.
    """

    def __init__(
        self,
        settings: Settings,
        pose: Vector,
        noise: Vector,
        inertia_error: float,
        keep: Collection[str] = (),
    ) -> None:
        self._settings, self._keep, self._inertia_error = settings, keep, inertia_error
        self._stages = stages = Stages(_joint_limits_only(settings, pose))
        self._state, self._joints = np.append(pose, np.zeros(len(pose))), len(pose)
        assert stages.model.arm is not None
        self._body = body = stages.model.arm.body
        self._speed_limit = settings.vector("limits.velocity", len(pose), body.velocity_limit)
        self._arms = GearedArms.of(Stages(settings), stages.model.arm)
        self._mass = ca.DM(body.mass_matrix(pose)).full()
        self._torque_noise = np.sqrt(np.square(noise).reshape(2, -1) @ self._mass**2) + 1e-12
        limits = stages.model.limits
        self._effort, self._rate = (
            broadcast("A limit", x, len(pose)) for x in (limits.effort, limits.rate)
        )

    def best(self, vibrates: bool = False, assumed: bool = False) -> Tuning:
        """Unless the arm ``vibrates``, gains on the measured state compete with a blend.

        Gears that are only ``assumed`` are given up if the arm cannot afford any gains for them.
        """
        found: list[Tuning] = []
        for share in NOISE_SHARES:
            if share == NOISE_SHARES[0] or (share == NOISE_SHARES[-1] and not assumed):
                found += self.blended(share)
            if not vibrates or "observer.blend" in self._keep:
                found += self._measured(share, list(found))
            if any(map(self._is_affordable, found)):
                break
            if assumed:
                self._arms = replace(self._arms, resonance=(math.inf, math.inf))
                return replace(self.best(), covers_gears=False)
        if not found:
            sampling = self._stages.sampling
            raise CalibrationError(
                f"No gains keep the loop stable and quiet at {sampling.rate:g} Hz, with a delay of "
                f"{sampling.delay:g} s, this noise, an inertia that is known to "
                f"{self._inertia_error:.0%}, and {self._arms}. Record a motion that shows more, as "
                "that of `iidob excite` does, or at a higher rate."
            )
        return min(found, key=self._cost)

    def blended(self, share: float = NOISE_SHARES[0]) -> Iterator[Tuning]:
        """The gains with a blend, if the arm may have gears and a blend keeps them calm."""
        settings, sampling, arms = self._settings, self._stages.sampling, self._arms
        blend = {key: settings[key] for key in _NO_BLEND}
        if "observer.blend" not in self._keep:
            gains = min(1 / (1 + self._inertia_error), _LOADED), 1 + self._inertia_error
            dampings = arms.dampings if arms.encoder == "link" else _DAMPINGS
            designed = arms.resonance[0] < math.inf and design_blend(
                replace(arms, gains=gains, dampings=dampings), self._demands(share)
            )
            if not designed:
                return
            blend["observer.blend"] = designed.weights.round(5).tolist()
            blend["observer.blend_pole"] = designed.pole
        elif blend["observer.blend"] is None:
            return
        # Braking twists the gears too. Lambdas below the links' own resonance leave room for that.
        links = 2 * math.pi * arms.resonance[0] / math.sqrt(1 + arms.ratio)
        twists = arms.encoder != "link"
        if "model.gear_stiffness" not in self._keep:
            blend["model.gear_stiffness"] = self._stiffness(links) if twists else None
        pole = min(
            _BLEND_LAMBDA, 0.3 / (sampling.period + sampling.jitter), links if twists else math.inf
        )
        lambdas = self._given_lambdas or (float(round(pole)),) * 2
        bandwidth = self._given_bandwidth or min(_BLEND_BANDWIDTH, sampling.rate / 4)
        yield from self._tried(
            Stages(self._stages.settings.changed(blend), self._stages.model),
            bandwidth,
            lambdas,
            share,
        )

    def _stiffness(self, links: float) -> list[float]:
        """The least for each gear, if it is as stiff for its rotor as the one that rings lowest."""
        rotors = self._body.rotor_inertia
        stiffness = rotors * self._arms.ratio * links**2 if rotors.all() else self._effort / _TWIST
        return [float(f"{value:.3g}") for value in stiffness]

    def _demands(self, share: float) -> Demands:
        system, bounds = self._stages.model.system, self._stages.bounds
        reach = ca.evalf(bounds.norms(ca.SX(system.terms(self._state)[2]))).full()
        rate, jump = (float((reach @ bounds.by_group()[part]).max()) for part in ("rate", "jump"))
        period, noise = self._stages.sampling.period, self._torque_noise[0]
        return Demands(
            rate=rate,
            jump=jump,
            room_per_speed=_ROOM_PER_SPEED / self._speed_limit.min(),
            noise_gain=(share * self._effort / noise).min(),
            step_gain=(
                np.minimum(_BLEND_STEP * self._rate * period, share / 2 * self._effort) / noise
            ).min(),
            rate_limited=bool(np.isfinite(self._rate).any()),
        )

    def _measured(self, share: float, known: list[Tuning]) -> Iterator[Tuning]:
        """Each bandwidth, with the greatest lambdas that it bears on a rigid arm."""
        if "observer.blend" in self._keep and self._settings["observer.blend"] is not None:
            return
        sampling, given = self._stages.sampling, self._given_bandwidth
        for bandwidth in [given] if given else [x for x in BANDWIDTHS if x <= sampling.rate]:
            if lambdas := self._given_lambdas:
                if not (given or self._is_calm(bandwidth, lambdas, share)):
                    continue
            elif best := next(
                (x for x in _LAMBDAS if self._is_calm(bandwidth, (x, x), share)), None
            ):
                higher = (min(round(factor * best, 1), max(_LAMBDAS)) for factor in _BETWEEN)
                best = next((x for x in higher if self._is_calm(bandwidth, (x, x), share)), best)
                lambdas = best, best
            else:
                continue
            steps = sampling.delay_steps
            loop = LinearLoop(lambdas, sampling.period, steps, steps, bandwidth)
            is_new = (bandwidth, lambdas) not in [(x.bandwidth, x.lambdas) for x in known]
            if is_new and self._arms.settle_in(loop, self._settings["sensor.velocity_lag"]):
                yield from self._tried(self._stages, bandwidth, lambdas, share)

    def _is_calm(self, bandwidth: float, poles: tuple[float, ...], share: float) -> bool:
        sampling, error = self._stages.sampling, self._inertia_error
        period, assumed = sampling.period, sampling.delay_steps
        if sum(poles) * (period + sampling.jitter) >= 1:
            return False
        for actual in {delays(sampling)[0], delays(sampling)[-1]}:
            for gain in (1 / (1 + error), 1 + error):
                if LinearLoop(poles, period, assumed, actual, bandwidth, gain).decay < _LEAST_DECAY:
                    return False
        gains = LinearLoop(poles, period, assumed, assumed, bandwidth).noise_gains()
        most = np.array([share * self._effort, _NOISE_STEP * self._rate * period])
        return bool((np.outer(gains, self._torque_noise[1]) <= most).all())

    def _tried(
        self, stages: Stages, bandwidth: float, lambdas: tuple[float, ...], share: float
    ) -> Iterator[Tuning]:
        """What these gains cost, unless they break a condition of the method."""
        try:
            stages.observer.tune(replace(stages.observer.gains, max_bandwidth=bandwidth))
            safety = stages.safety_filter
            safety.tune(replace(safety.gains, lambdas=lambdas))
        except ConditionError:
            return
        lost = dict(zip(safety.names, safety.evaluate_at(self._state).standoff, strict=True))
        states = stages.model.system.state_names
        worst = np.array([max(lost[f"{x}_lower"], lost[f"{x}_upper"]) for x in states])
        blend = {key: stages.settings.given.get(key) for key in _NO_BLEND}
        yield Tuning(bandwidth, lambdas, blend, worst[: self._joints], worst[self._joints :], share)

    def _is_affordable(self, tuning: Tuning) -> bool:
        return tuning.room.max() < _AFFORDABLE and bool(
            (tuning.speed < self._speed_limit / 2).all()
        )

    def _cost(self, tuning: Tuning) -> float:
        return float(tuning.room.max() + _ROOM_PER_SPEED * (tuning.speed / self._speed_limit).max())

    @cached_property
    def _given_lambdas(self) -> tuple[float, ...] | None:
        lambdas = self._settings["safety.lambdas"]
        return (*lambdas, lambdas[-1])[:2] if "safety.lambdas" in self._keep else None

    @cached_property
    def _given_bandwidth(self) -> float | None:
        kept = "observer.max_bandwidth" in self._keep
        return min(self._settings["observer.max_bandwidth"], 1e4) if kept else None


def _joint_limits_only(settings: Settings, pose: Vector) -> Settings:
    """The arm between limits that are far away, so that every choice of gains can be built."""
    others = ("barriers.", "spheres.", "obstacles.", "limits.taper.")
    values = {
        **dict.fromkeys(key for key in settings.given if key.startswith(others)),
        **_NO_BLEND,
        "limits.lower": pose - 1e3,
        "limits.upper": pose + 1e3,
        "limits.velocity": 1e4,
        "start": pose,
        "safety.braking_rate": 1.0,
        "safety.lambdas": min(_LAMBDAS),
        "observer.max_bandwidth": min(BANDWIDTHS),
        "observer.gamma": 1e4,
    }
    return settings.changed(values)
