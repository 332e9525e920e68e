"""The linear filter behind the state estimate, and the most that it can leave unexplained.

Its input is the acceleration that the model does not explain, and its output is the part of that
which the estimated state takes over. The rest, summed once and twice, is how far the measured
velocity and position are from the estimate. docs/margin.md derives it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iidob_ros.core.errors import ConditionError
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import Vector

#: The rates, as shares of the pole, at which past bounds and the start are forgotten.
FADING, START_FADING = 0.012, 0.08

_CONDITIONS = 3  # a disturbance that is constant leaves no error in acceleration, speed or position
# Each filter of a basis delays by two time constants, and the last takes some more to die away.
_DELAY, _TAIL = 2.3, 20.0


class Basis:
    """``count`` Laguerre filters with one ``pole``, in rad/s: a lag, and all-passes behind it.

    Attributes:
        matrix, column: Their states follow x <- ``matrix`` x + ``column`` input.
        direct: Each one's response to a unit pulse, a row each.
        applied: The same after the delay, as the mean of two periods, like the input.
        memory: The time after which they have all died away. They are kept for longer than that.
    """

    def __init__(self, pole: float, count: int, sampling: Sampling) -> None:
        self.pole, self.period, keep = pole, sampling.period, math.exp(-pole * sampling.period)
        rows = np.zeros((count, count + 1))
        rows[0, [0, -1]] = keep, 1 - keep
        for i in range(1, count):
            rows[i] = -keep * rows[i - 1]
            rows[i, i - 1 : i + 1] += 1, keep
        self.matrix, self.column = rows[:, :-1], rows[:, -1]
        delay = sampling.delay_steps + 1
        self.memory, states = (_DELAY * count + _TAIL) / pole + delay * self.period, [self.column]
        for _ in range(round((self.memory + _TAIL / pole) / self.period)):
            states.append(self.matrix @ states[-1])
        self.direct = np.array(states).T
        late = np.pad(self.direct, ((0, 0), (delay + 1, 0)))
        self.applied = (late[:, : -delay - 1] + late[:, 1:-delay]) / 2
        self.time = self.period * np.arange(len(states))
        self.pulse = np.eye(1, len(states))[0]
        powers = (pole * self.time) ** np.arange(_CONDITIONS)[:, None]
        #: The weights must satisfy ``moments`` weights = (1, 0, 0).
        self.moments = powers @ self.applied.T

    def summed(self, response: Vector, times: int) -> Vector:
        """``response`` integrated over time, so many ``times``."""
        for _ in range(times):
            response = self.period * np.cumsum(response, axis=-1)
        return response


@dataclass(frozen=True)
class Reach:
    """The greatest error of a position and of a velocity, for each unit of a bound.

    Attributes:
        rate, jump: For a disturbance's rate, and for a part of it that may change at any rate.
        start: For a disturbance that is there from the start, before it fades.
        start_speed: For an error in the velocity at the start, likewise.
        noise: For the noise on the position.
    """

    rate: Vector
    jump: Vector
    start: Vector
    start_speed: Vector
    noise: Vector


class Blend:
    """The `Basis` with these ``weights``, moved the least that makes them fit rate and delay.

    Attributes:
        matrix, column: Its state follows x <- ``matrix`` x + ``column`` input.
        outputs: Rows that give, from that state: the measured position less the estimated one; the
            two offsets, to the measured position and velocity, of the state from which the safety
            filter predicts; and the estimated disturbance.
    """

    def __init__(self, weights: tuple[float, ...], pole: float, sampling: Sampling) -> None:
        count, period, delay = len(weights), sampling.period, sampling.delay_steps
        if count < _CONDITIONS or not 1 <= pole <= sampling.rate:
            raise ConditionError(
                f"The blend needs {_CONDITIONS} weights or more, and a pole between 1 rad/s and "
                f"the rate, but has {count} and {pole:g}. `iidob calibrate` writes both."
            )
        self.pole, self.basis = pole, Basis(pole, count, sampling)
        missed = np.eye(_CONDITIONS)[0] - self.basis.moments @ weights
        self.weights = weights + np.linalg.lstsq(self.basis.moments, missed, rcond=None)[0]

        # The state is the basis, the outputs before this one with the newest first, and the input.
        unit = np.eye(count + delay + 3)
        taken = np.vstack([self.weights @ unit[:count], unit[count:-1]])
        self.matrix = np.vstack([self.basis.matrix @ unit[:count], taken[:-1], 0 * unit[-1]])
        self.column = np.append(self.basis.column, np.eye(delay + 3)[-1])
        summing = period * self.matrix @ np.linalg.inv(self.matrix - unit)
        slope = (unit[-1] - taken[-2:].mean(axis=0)) @ summing
        error = slope @ summing
        # The filter predicts with the newest output throughout, and not with those on their way.
        pending = period * (taken[delay:0:-1] - taken[0])
        position = -error - period * (np.arange(delay) + 0.5) @ pending
        velocity = period / 2 * taken[-2] - slope + pending.sum(axis=0)
        self.outputs = np.array([error, position, velocity, taken[0]])

    @cached_property
    def response(self) -> Vector:
        """What the estimated state takes over of a unit pulse, sample by sample."""
        return self.weights @ self.basis.applied

    @cached_property
    def reach(self) -> Reach:
        basis, left = self.basis, self.basis.pulse - self.response
        pulse = np.abs([basis.summed(left, 2), basis.summed(left, 1)])
        step = np.abs([basis.summed(left, 3), basis.summed(left, 2)]) / basis.period
        slow, quick = (np.exp(share * self.pole * basis.time) for share in (FADING, START_FADING))
        early = basis.time < basis.memory  # later, only rounding errors are left
        noise = self.response, np.diff(self.response) / basis.period
        return Reach(
            rate=basis.period * step @ (slow * early),
            jump=pulse @ (slow * early),
            start=(step * quick * early).max(axis=1),
            start_speed=(pulse * quick * early).max(axis=1) / basis.period,
            noise=np.array([np.abs(response).sum() for response in noise]),
        )

    @cached_property
    def chatter(self) -> float:
        """The most that a unit of noise on the position changes the output in one sample."""
        direct = np.pad(self.weights @ self.basis.direct, (3, 0))
        return float(np.abs(np.diff(direct, 3)).sum() / self.basis.period**2)
