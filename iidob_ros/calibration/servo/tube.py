"""The tube that a recording needs, measured with the filter's own observer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iidob_ros.calibration.servo.takes import SETTLING, Take
from iidob_ros.core.servo.design import MOST_GROWTH, response
from iidob_ros.core.servo.observer import VelocityObserver
from iidob_ros.core.system import Vector
from iidob_ros.settings.arm.disturbance import RISE_TIME

_HEADROOM, _LEAST_HEADROOM, _RARE = 1.3, 1.05, 0.005
_BRISK, _REST_WEIGHT = 0.9, 2.0  # a quantile of the speeds; how much more the radius at rest counts
_MEMORIES = (0.01, 0.04, 0.1, 0.25)  # seconds, over which the joints' speeds may explain an error
_MOST_ROWS = 30_000  # from which that is fitted


@dataclass(frozen=True, eq=False)
class Trace:
    """What the observer gave in the settled rows of some takes, a column a joint.

    Attributes:
        error: The position less where the filter expected it.
        speed: The norm of the velocities, as the tube goes by it. It has one column.
        jolt: What the tube allows for the joints' pull on each other.
        deflection: The estimate, in the command's unit.
    """

    error: Vector
    speed: Vector
    jolt: Vector
    deflection: Vector


def trace(observer: VelocityObserver, takes: Sequence[Take]) -> Trace:
    outputs, joints, parts = observer.kernel.outputs, len(observer.inertia), []
    for take in takes:
        states = np.hstack([take.position, 0 * take.position])
        rows = np.empty((len(states), 3 * joints + 1))
        for index, row in enumerate(rows):
            sent = take.command[max(index - 1, 0)]
            estimate = observer.step(take.period * bool(index), states[index], sent)
            found = (
                outputs["error"],
                outputs["jolt"],
                outputs["speed"],
                estimate.disturbance[joints:],
            )
            np.concatenate(found, out=row)
        parts.append(rows[take.settled])
    edges = [joints, 2 * joints, 2 * joints + 1]
    error, jolt, speed, disturbance = np.hsplit(np.vstack(parts), edges)
    return Trace(error, speed, jolt, observer.inertia * disturbance)


def fit_tube(
    observer: VelocityObserver, takes: Sequence[Take], found: Trace, push: Vector
) -> tuple[Vector, Vector]:
    """The radius at rest and the speed above which it grows, which together cover every row.

    The radius covers what the commanded motion does not explain, since that can come at rest too,
    and the deflection ``push`` on top of the usual error. The growth covers the rest.
    """
    at_rest, error = np.abs(_unexplained(found.error, takes)), _with_headroom(np.abs(found.error))
    pushed = np.median(at_rest, axis=0) + _error_under(push, observer)
    widest = np.maximum(error.max(axis=0), pushed) + 1e-6
    narrowest = np.clip(_with_headroom(at_rest).max(axis=0), pushed + 1e-6, widest)

    error = np.sqrt(np.maximum(error**2 - found.jolt**2, 0))

    # A slightly wider radius may spare a much steeper growth.
    radii, slopes = np.linspace(narrowest, widest, 12), error / (found.speed + 1e-9)
    growths = np.array([(slopes * (error > radius)).max(axis=0) for radius in radii])
    growths = np.maximum(growths, radii / found.speed.max())
    costs = _REST_WEIGHT * radii + np.maximum(radii, growths * np.quantile(found.speed, _BRISK))
    best = costs.argmin(axis=0), np.arange(len(push))

    growth = _within_norm(growths[best], radii[best])
    radius = np.maximum(radii[best], (error * (slopes > growth)).max(axis=0))
    return radius, radius / growth


def _with_headroom(sizes: Vector) -> Vector:
    """The few rows of a single knock say little of the next, and get only a little."""
    usual = np.minimum(sizes, np.quantile(sizes, 1 - _RARE, axis=0))
    return np.maximum(_HEADROOM * usual, _LEAST_HEADROOM * sizes)


def _within_norm(growth: Vector, radius: Vector) -> Vector:
    """``growth``, cut to a common multiple of the radii so that its norm is allowed."""
    multiples = np.geomspace(MOST_GROWTH / radius.min(), MOST_GROWTH / radius.sum(), 400)[:, None]
    options = np.minimum(growth, multiples * radius)
    return options[np.argmax(np.linalg.norm(options, axis=1) <= MOST_GROWTH)]


def _unexplained(error: Vector, takes: Sequence[Take]) -> Vector:
    """``error`` less its best linear fit by the recent speeds of all joints' set points."""
    from scipy.signal import lfilter

    parts = []
    for take in takes:
        steps = np.diff(take.set_point, axis=0, prepend=take.set_point[:1])
        keeps = np.exp(-take.period / np.array(_MEMORIES))
        recent = [lfilter([1 - keep], [1, -keep], steps, axis=0) for keep in keeps]
        parts.append(np.hstack(recent)[take.settled])
    speeds, rows = np.vstack(parts), slice(None, None, 1 + len(error) // _MOST_ROWS)
    return error - speeds @ np.linalg.lstsq(speeds[rows], error[rows], rcond=1e-4)[0]


def _error_under(push: Vector, observer: VelocityObserver) -> Vector:
    """The greatest error while a deflection of ``push`` sets in on an arm at rest."""
    period, servo = observer.sampling.period, observer.servo
    ramp = np.clip(np.arange(-SETTLING, 1.0, period) / RISE_TIME, 0, 1)
    position = push * np.transpose([response(servo, j, period, ramp) for j in range(len(push))])
    still = np.tile(servo.sag, (len(ramp), 1))
    return np.abs(trace(observer, [Take(period, position, still, still)]).error).max(axis=0)
