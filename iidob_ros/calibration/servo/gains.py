"""The observer's gain and leads with which a recording leaves the least error."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from iidob_ros.calibration.servo.takes import Take
from iidob_ros.calibration.servo.tube import covering, pushed_by
from iidob_ros.core.servo.design import feedback, responses
from iidob_ros.core.servo.model import LAGS, Servo
from iidob_ros.core.system import Vector

_LEADS = np.meshgrid(np.linspace(0, 1, 11), np.linspace(0, 0.5, 11))  # in powers of a reaction time
_MOST_FEEDBACK = 0.98
_LOUDEST = 25.0  # the most that the leads amplify; above it, a coupled arm's light modes chatter
_LOUDNESS_COST = 0.01


def smoothing_for(gain: float) -> float:
    """A gain for the disturbance filter that hardly delays an observer with this one."""
    return max(100.0, 10 * gain)


def best_leads(
    servo: Servo, takes: Sequence[Take], push: Vector, gain: float, leading: bool
) -> Vector:
    """Rows of each joint's two leads, and of its error, which is infinite if it could ring."""
    period, shares = takes[0].period, _LEADS if leading else np.zeros((2, 1))
    reaction = servo.trail.clip(0) + 1 / gain + period
    leads = np.array([np.outer(shares[0], reaction), np.outer(shares[1], reaction**2)])
    loudness = np.maximum(gain * leads[0], (LAGS * gain) ** 2 * leads[1])
    calm = (feedback(servo, period, gain, leads) <= _MOST_FEEDBACK) & (loudness <= _LOUDEST)
    calm &= calm[0]  # which has no leads, as when the model is in doubt

    def terms(deviation: Vector) -> Vector:
        """The error without leads, and what a unit of each takes off it."""
        echo = deviation = deviation - deviation[0]
        for keep in np.exp(-period * np.array([*[LAGS * gain] * LAGS, smoothing_for(gain)])):
            echo = lfilter([1 - keep], [1, -keep], echo, axis=0)
        echo = responses(servo, period, echo)
        speed = np.diff(echo, axis=0, prepend=0) / period
        return np.array([deviation - echo, speed, np.diff(speed, axis=0, prepend=0) / period])

    parts = [terms(t.position - responses(servo, period, t.set_point))[:, t.settled] for t in takes]
    both, radii = (np.hstack(parts), terms(pushed_by(push, servo, period))), np.inf + loudness
    for row in np.flatnonzero(calm.any(axis=1)):
        errors = (abs(x[0] - leads[0, row] * x[1] - leads[1, row] * x[2]) for x in both)
        radii[row] = np.where(calm[row], covering(*errors), np.inf)
    best = (radii * (1 + _LOUDNESS_COST * loudness)).argmin(axis=0), np.arange(len(push))
    return np.array([leads[0][best], leads[1][best], radii[best]])
