"""The tube that a recording needs, measured with the filter's own observer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iidob_ros.calibration.servo.takes import SETTLING, Take
from iidob_ros.core.servo.design import MOST_GROWTH, responses
from iidob_ros.core.servo.model import Servo
from iidob_ros.core.servo.observer import VelocityObserver
from iidob_ros.core.system import Vector
from iidob_ros.settings.arm.disturbance import RISE_TIME

_HEADROOM, _LEAST_HEADROOM, _RARE = 1.3, 1.05, 0.005
_WIDER = 1.5
_MEMORIES = (0.01, 0.04, 0.1, 0.25)  # seconds, over which the joints' speeds may explain an error
_MOST_ROWS = 30_000  # from which that is fitted


@dataclass(frozen=True, eq=False)
class Trace:
    """What the observer gave in the settled rows of some takes, a column a joint.

    Attributes:
        error: The position less where the filter expected it.
        jolt: What the tube allows for the joints' pull on each other.
        deflection: The estimate, in the command's unit.
        speed: The norm of the velocities, as the tube goes by it. It has one column.
    """

    error: Vector
    jolt: Vector
    deflection: Vector
    speed: Vector


def trace(observer: VelocityObserver, takes: Sequence[Take]) -> Trace:
    out, joints, parts = observer.kernel.outputs, len(observer.inertia), []
    for take in takes:
        states = np.hstack([take.position, 0 * take.position])
        rows = np.empty((len(states), 3 * joints + 1))
        for index, row in enumerate(rows):
            sent = take.command[max(index - 1, 0)]
            estimate = observer.step(take.period * bool(index), states[index], sent)
            deflection = observer.inertia * estimate.disturbance[joints:]
            np.concatenate([out["error"], out["jolt"], deflection, out["speed"]], out=row)
        parts.append(rows[take.settled])
    return Trace(*np.hsplit(np.vstack(parts), joints * np.arange(1, 4)))


def fit_tube(
    observer: VelocityObserver, takes: Sequence[Take], found: Trace, push: Vector, cheap: float = 0
) -> tuple[Vector, Vector]:
    """The radius at rest and the speed above which it grows, which together cover every row.

    The radius covers what the commanded motion does not explain, since that can come at rest too,
    and the deflection ``push`` on top of the usual error. Motion explains an error only roughly,
    as when a joint breaks loose. So the radius covers the whole error too, as far as that makes it
    no more than half as wide again, nor wider than ``cheap``. The growth covers the rest.
    """

    def beyond_jolt(sizes: Vector) -> Vector:
        return np.sqrt(np.maximum(sizes**2 - found.jolt**2, 0))

    period, sizes = observer.sampling.period, np.abs(found.error)
    shoved = pushed_by(push, observer.servo, period)
    held = np.broadcast_to(observer.servo.sag, shoved.shape)
    pushed = trace(observer, [Take(period, shoved, held, held)]).error
    radius = covering(np.abs(_unexplained(found.error, takes)), np.abs(pushed))
    whole = _HEADROOM * beyond_jolt(sizes).max(axis=0)
    radius = np.maximum(radius, np.minimum(whole, _WIDER * radius).clip(max=cheap))

    error = beyond_jolt(_with_headroom(sizes))
    slopes = error / (found.speed + 1e-9)
    growth = np.maximum((slopes * (error > radius)).max(axis=0), radius / found.speed.max())
    growth = _within_norm(growth, radius)
    radius = np.maximum(radius, (error * (slopes > growth)).max(axis=0))
    return radius, radius / growth


def pushed_by(push: Vector, servo: Servo, period: float) -> Vector:
    """The deviation of an arm at rest while a deflection of ``push`` sets in."""
    ramp = np.clip(np.arange(-SETTLING, 1.0, period) / RISE_TIME, 0, 1)
    return responses(servo, period, np.outer(ramp, push))


def covering(recorded: Vector, pushed: Vector) -> Vector:
    """A radius for errors of the ``recorded`` sizes, and for ``pushed`` on top of the usual one."""
    usual = np.median(recorded, axis=0)
    return np.maximum(_with_headroom(recorded).max(axis=0), usual + pushed.max(axis=0)) + 1e-6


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
