"""The tube that a recording needs, measured with the filter's own observer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iidob_ros.calibration.servo.takes import SETTLING, Take
from iidob_ros.core.servo.design import MOST_GROWTH, response
from iidob_ros.core.servo.observer import VelocityObserver
from iidob_ros.core.system import Vector
from iidob_ros.settings.arm.disturbance import RISE_TIME

HEADROOM = 1.2

_MEMORIES = (0.01, 0.04, 0.1, 0.25)  # seconds, over which the joints' speeds may explain an error
_MOST_ROWS = 30_000  # from which that is fitted


@dataclass(frozen=True, eq=False)
class Trace:
    """What the observer gave in the settled rows of some takes, a column a joint.

    Attributes:
        error: The position less where the filter expected it.
        speed: The norm of the velocities, as the tube goes by it. It has one column.
        deflection: The estimate, in the command's unit.
    """

    error: Vector
    speed: Vector
    deflection: Vector


def trace(observer: VelocityObserver, takes: Sequence[Take]) -> Trace:
    outputs, joints, parts = observer.kernel.outputs, len(observer.inertia), []
    for take in takes:
        states = np.hstack([take.position, 0 * take.position])
        rows = np.empty((len(states), 2 * joints + 1))
        for index, row in enumerate(rows):
            sent = take.command[max(index - 1, 0)]
            estimate = observer.step(take.period * bool(index), states[index], sent)
            found = outputs["error"], outputs["speed"], estimate.disturbance[joints:]
            np.concatenate(found, out=row)
        parts.append(rows[take.settled])
    error, speed, disturbance = np.hsplit(np.vstack(parts), [joints, joints + 1])
    return Trace(error, speed, observer.inertia * disturbance)


def fit_tube(
    observer: VelocityObserver, takes: Sequence[Take], found: Trace, push: Vector
) -> tuple[Vector, Vector]:
    """The radius at rest and the speed above which it grows, which together cover every row.

    The radius covers what the commanded motion does not explain, since that can come at rest too,
    and the deflection ``push`` on top of the usual error. The growth covers the rest.
    """
    at_rest, error = np.abs(_unexplained(found.error, takes)), HEADROOM * np.abs(found.error)
    pushed = np.median(at_rest, axis=0) + _error_under(push, observer)
    radius = (
        np.maximum(np.minimum(HEADROOM * at_rest.max(axis=0), error.max(axis=0)), pushed) + 1e-6
    )
    needed = np.where(error > radius, error / (found.speed + 1e-9), 0).max(axis=0)
    growth = _within_norm(np.maximum(needed, radius / found.speed.max()), radius)
    radius = np.maximum(radius, (error * (error > (1 + 1e-6) * growth * found.speed)).max(axis=0))
    return radius, radius / growth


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
