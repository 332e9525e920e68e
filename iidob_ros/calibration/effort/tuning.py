"""The observer's bandwidth and the lambdas that lose the least room and keep the loop calm."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from iidob_ros.calibration.check.loop import LinearLoop
from iidob_ros.core.errors import CalibrationError, ConditionError
from iidob_ros.core.system import Vector, broadcast
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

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


@dataclass(frozen=True)
class Tuning:
    """``room`` and ``speed`` are what each joint loses at rest, of its range and its speed."""

    bandwidth: float
    lambdas: tuple[float, ...]
    room: Vector
    speed: Vector
    noise_share: float


def tune(
    settings: Settings, pose: Vector, noise: Vector, inertia_error: float, keep: Collection[str]
) -> Tuning:
    """Try each bandwidth with the greatest lambdas that it bears, on the filter's own margin.

    Args:
        pose: Where the arm works.
        noise: The RMS noise on each joint's velocity.
        inertia_error: The share by which the true inertia may differ from the model's.
    """
    stages = _joint_limits_only(settings, pose)
    safety, observer, n = stages.safety_filter, stages.observer, len(pose)
    state = np.append(pose, np.zeros(n))
    assert stages.model.arm is not None
    speed_limit = settings.vector("limits.velocity", n, stages.model.arm.body.velocity_limit)

    def cost(tuning: Tuning) -> float:
        return float(tuning.room.max() + _ROOM_PER_SPEED * (tuning.speed / speed_limit).max())

    found: list[Tuning] = []
    for share in NOISE_SHARES:
        for gains in _calm_gains(stages, settings, noise, share, inertia_error, keep):
            if gains in [(tuning.bandwidth, tuning.lambdas) for tuning in found]:
                continue
            try:
                observer.tune(replace(observer.gains, max_bandwidth=gains[0]))
                safety.tune(replace(safety.gains, lambdas=gains[1]))
            except ConditionError:
                continue
            room, speed = safety.evaluate_at(state).standoff.reshape(2, n, 2).max(axis=2)
            found.append(Tuning(*gains, room=room, speed=speed, noise_share=share))
        if any(t.room.max() < _AFFORDABLE and (t.speed < speed_limit / 2).all() for t in found):
            break
    if not found:
        raise CalibrationError(
            f"No gains keep the loop stable and quiet at {stages.sampling.rate:g} Hz, with a delay "
            f"of {stages.sampling.delay:g} s, this noise, and an inertia that is known to "
            f"{inertia_error:.0%}. Record a motion that shows more, or at a higher rate."
        )
    return min(found, key=cost)


def _joint_limits_only(settings: Settings, pose: Vector) -> Stages:
    """The arm between limits that are far away, so that every choice of gains can be built."""
    others = ("barriers.", "spheres.", "obstacles.", "limits.taper.")
    values = {
        **dict.fromkeys(key for key in settings.given if key.startswith(others)),
        "limits.lower": pose - 1e3,
        "limits.upper": pose + 1e3,
        "limits.velocity": 1e4,
        "start": pose,
        "safety.braking_rate": 1.0,
        "safety.lambdas": min(_LAMBDAS),
        "observer.max_bandwidth": min(BANDWIDTHS),
        "observer.gamma": 1e4,
    }
    return Stages(settings.changed(values))


def _calm_gains(
    stages: Stages,
    settings: Settings,
    noise: Vector,
    noise_share: float,
    inertia_error: float,
    keep: Collection[str],
) -> Iterator[tuple[float, tuple[float, ...]]]:
    sampling, model, n = stages.sampling, stages.model, len(noise)
    assert model.arm is not None
    mass = ca.DM(model.arm.body.mass_matrix(model.start[:n])).full()
    torque_noise = np.sqrt(mass**2 @ noise**2) + 1e-12
    effort, rate = (broadcast("A limit", x, n) for x in (model.limits.effort, model.limits.rate))
    most = noise_share * effort / torque_noise, _NOISE_STEP * rate * sampling.period / torque_noise
    assumed, off = sampling.delay_steps, sampling.jitter_steps

    def is_calm(bandwidth: float, poles: tuple[float, ...]) -> bool:
        if sum(poles) * (sampling.period + sampling.jitter) >= 1:
            return False
        for actual in {max(assumed - off, 0), assumed + off}:
            for gain in (1 / (1 + inertia_error), 1 + inertia_error):
                loop = LinearLoop(poles, sampling.period, assumed, actual, bandwidth, gain)
                if loop.decay < _LEAST_DECAY:
                    return False
        gains = LinearLoop(poles, sampling.period, assumed, assumed, bandwidth).noise_gains()
        return all(gain <= limit.min() for gain, limit in zip(gains, most, strict=True))

    bandwidths = [b for b in BANDWIDTHS if b <= sampling.rate]
    if fixed_bandwidth := "observer.max_bandwidth" in keep:
        bandwidths = [min(settings["observer.max_bandwidth"], 1e4)]
    for bandwidth in bandwidths:
        if "safety.lambdas" in keep:
            poles = (*settings["safety.lambdas"], settings["safety.lambdas"][-1])[:2]
            if fixed_bandwidth or is_calm(bandwidth, poles):
                yield bandwidth, poles
        elif best := next((x for x in _LAMBDAS if is_calm(bandwidth, (x, x))), None):
            higher = (min(round(factor * best, 1), max(_LAMBDAS)) for factor in _BETWEEN)
            best = next((x for x in higher if is_calm(bandwidth, (x, x))), best)
            yield bandwidth, (best, best)
