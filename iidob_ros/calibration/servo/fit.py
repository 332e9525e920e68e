"""Fit each servo's model: the one whose response to the commands is nearest to the positions.

What changes slowly, as gravity does, is left out of that distance, and a push counts for little.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from iidob_ros.calibration.servo.takes import Take
from iidob_ros.core.servo.design import responses
from iidob_ros.core.servo.model import Servo
from iidob_ros.core.system import Vector

_SLOW = 8.0  # rad/s
_LONGEST_DELAY, _LONGEST_LEAD = 0.4, 0.09
_BANDWIDTHS, _DAMPINGS = (2.0, 600.0), (0.2, 8.0)
_USUAL_DAMPING, _USUAL_LEAD = 0.9, 0.01
_PRIOR = 0.03  # their weight, which decides only what the recording leaves open
_OWN_DELAY = 1.5  # how much better a joint must fit with a delay of its own


def fit_servos(takes: Sequence[Take], moves: NDArray[np.bool_]) -> Servo:
    """The servos, but for their sag. A joint that does not move is taken to be like the others."""
    fits = [_JointFit(takes, joint) for joint in np.flatnonzero(moves).tolist()]
    late = [fit.best(0.0, _LONGEST_DELAY) for fit in fits]
    usual, found = float(np.median(late, axis=0)[0]), []
    for fit, own in zip(fits, late, strict=True):  # One bus serves all, unless a joint disagrees.
        shared, early = fit.best(usual, usual), fit.best(-_LONGEST_LEAD, 0.0)
        best = min(own, early, key=fit.distance)
        found.append(best if fit.distance(shared) > _OWN_DELAY * fit.distance(best) else shared)
    numbers = np.tile(np.median(found, axis=0), (len(moves), 1))
    numbers[moves] = found
    return _servo(numbers)


def deviations(takes: Sequence[Take], servo: Servo) -> list[Vector]:
    """The positions less the model's, in the settled rows of each take."""
    return [(t.position - responses(servo, t.period, t.set_point))[t.settled] for t in takes]


def _servo(numbers: Vector) -> Servo:
    """From rows of a delay, and the logarithms of a bandwidth and a damping."""
    delay, bandwidth, damping = np.atleast_2d(numbers).T
    return Servo(delay, np.exp(bandwidth), np.exp(damping), 0 * delay)


class _JointFit:
    def __init__(self, takes: Sequence[Take], joint: int) -> None:
        one, self._period = [joint], takes[0].period
        self._takes = [
            Take(t.period, t.position[:, one], t.command[:, one], t.set_point[:, one])
            for t in takes
        ]
        quick = np.log([_BANDWIDTHS[1], 1.0])
        delays = np.arange(-2 * self._period, _LONGEST_DELAY, 0.01).clip(-_LONGEST_LEAD)
        self._trail = min(delays, key=lambda delay: self.distance(np.append(delay, quick)))
        self._scale = self.distance(np.append(self._trail, quick))

    def distance(self, numbers: Vector) -> float:
        return float(np.abs(self._errors(numbers)).mean()) + 1e-9

    def best(self, earliest: float, latest: float) -> Vector:
        """The numbers of `_servo`, with a delay between these two."""
        from scipy.optimize import least_squares

        lower = np.append(earliest, np.log([_BANDWIDTHS[0], _DAMPINGS[0]]))
        upper = np.append(latest + 1e-6, np.log([_BANDWIDTHS[1], _DAMPINGS[1]]))

        def residuals(numbers: Vector) -> Vector:
            errors = self._errors(numbers) / self._scale
            errors = errors / np.sqrt(len(errors)) / (1 + errors**2) ** 0.25
            unusual = min(numbers[0], 0) / _USUAL_LEAD, numbers[2] - np.log(_USUAL_DAMPING)
            return np.append(errors, _PRIOR * np.array(unusual))

        results = []
        for delay in np.unique(np.clip([0.1 * self._trail, 0.7 * self._trail], earliest, latest)):
            bandwidth = 2 * _USUAL_DAMPING / max(self._trail - delay, self._period, 0.005)
            start = np.append(delay, np.log([bandwidth, _USUAL_DAMPING])).clip(lower, upper)
            options = {"bounds": (lower, upper), "x_scale": [0.02, 1, 1], "ftol": 1e-4}
            results.append(least_squares(residuals, start, **options))
        return min(results, key=lambda result: result.cost).x

    def _errors(self, numbers: Vector) -> Vector:
        from scipy.signal import lfilter

        parts, keep = deviations(self._takes, _servo(numbers)), np.exp(-_SLOW * self._period)
        return np.hstack([lfilter([keep, -keep], [1, -keep], (x - x[0])[:, 0]) for x in parts])
