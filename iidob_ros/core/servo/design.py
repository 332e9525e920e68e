"""What follows from the servos' model for the gains: overshoot, and how calm the loop is."""

from dataclasses import replace

import numpy as np

from iidob_ros.core.servo.limits import CommandLimits
from iidob_ros.core.servo.model import LAGS, RELEASE, Servo
from iidob_ros.core.system import Vector

#: A barrier's retreat from a growing tube is itself a speed. It dies out while the norm of the
#: tube's growth, in seconds, is below the first, and that times lambda_0 is below the second.
MOST_GROWTH, MOST_GROWTH_GAIN = 0.5 * RELEASE, 1.5

_SETTLING = 8.0  # time constants
_LONGEST = 10.0  # seconds
_TIMING = 0.15  # periods, since `transfer` only interpolates a delay between two samples
_HARDEST = 1e6  # stands for braking without a limit


def transfer(servo: Servo, joint: int, period: float) -> tuple[Vector, Vector]:
    """The model from a held set point to its position, as polynomials in 1 / z."""
    bandwidth, damping = servo.bandwidth[joint], servo.damping[joint] + 1e-7
    first, second = np.roots([1, 2 * damping * bandwidth, bandwidth**2]).astype(complex)
    poles = np.exp(period * np.array([first, second]))
    denominator = np.poly(poles).real.astype(float)
    rise = 1 - ((second * poles[0] - first * poles[1]) / (second - first)).real
    whole = max(int(servo.delay[joint] // period), 0)
    part = servo.delay[joint] / period - whole
    delay = np.append(np.zeros(whole + 1), [1 - part, part])
    return np.convolve(delay, [rise, denominator.sum() - rise]), denominator


def responses(servo: Servo, period: float, set_points: Vector) -> Vector:
    """The model's positions, a column a joint, from rest at the first set points."""
    from scipy.signal import lfilter

    steps = enumerate((set_points - set_points[0]).T)
    return set_points[0] + np.transpose([lfilter(*transfer(servo, j, period), x) for j, x in steps])


def overshoot(
    servo: Servo, period: float, gains: tuple[float, float], limits: CommandLimits
) -> Vector:
    """How far each joint's model passes a set point that a barrier stops from full speed."""
    (first, second), speed, braking = gains, limits.speed, np.minimum(limits.braking, _HARDEST)
    slowest = min(first, second, (servo.damping * servo.bandwidth).min())
    count = round(min((speed / braking).max() + _SETTLING / slowest, _LONGEST) / period)
    gap, rate = speed * (speed / (2 * braking) + 1 / first + 1 / second), speed
    gaps = []
    for _ in range(count):
        root = np.sqrt(1 + 2 * first**2 * np.maximum(gap, 0) / braking)
        allowed, slope = 2 * first * gap / (1 + root), first / root  # the chain's first link
        rate = np.minimum(rate + period * (second * (allowed - rate) - slope * rate), speed)
        gaps.append(gap := gap - period * rate)
    run_up = gaps[0] + period * speed * np.arange(count, 0, -1)[:, None]
    return np.maximum(-responses(servo, period, np.vstack([run_up, gaps])).min(axis=0), 0)


def feedback(servo: Servo, period: float, gain: float, leads: Vector) -> Vector:
    """For each joint, the worst feedback among servos whose lag is doubled or halved.

    While a barrier binds, the loop is F (G - M): the observer, on the true servo less its model.
    If its real part stays above -1, it is stable however the barrier comes and goes, by the circle
    criterion. This is the least real part, negated, if its timing is also a little off.
    ``leads`` are the first and the second, and each may have a row for each candidate.
    """
    turns = np.geomspace(0.1 * period, np.pi, 300)
    back, keep = np.exp(-1j * turns), np.exp(-LAGS * gain * period)
    rate = (1 - back) / period
    ahead = 1 + leads[0][..., None] * rate + leads[1][..., None] * rate**2
    observer = ((1 - keep) / (1 - keep * back)) ** LAGS * ahead

    def at_frequencies(one: Servo) -> Vector:
        ratios = (transfer(one, j, period) for j in range(len(one.delay)))
        return np.array([np.divide(*(np.polyval(p[::-1], back) for p in r)) for r in ratios])

    others = []
    for by in (0.5, 2.0):
        slower = replace(servo, delay=servo.delay * by, bandwidth=servo.bandwidth / by)
        others += [slower, replace(servo, damping=servo.damping * by)]
    loops = [observer * (at_frequencies(one) - at_frequencies(servo)) for one in others]
    return (_TIMING * turns * np.abs(loops) - np.real(loops)).max(axis=(0, -1))
