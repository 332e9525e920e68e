"""The blend that loses the least room, and keeps every arm in a range calm.

Both the room and the loop's return difference are linear in the weights. So keeping that difference
on one side of a line through 0, at each frequency, is a linear program. Each round turns the lines
to face the last answer, which never lets the difference cross 0.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from iidob_ros.calibration.check.geared_loop import GearedArms
from iidob_ros.core.estimation.blend import FADING, Basis, Blend
from iidob_ros.core.system import Vector

_COUNT = 18
_POLE = 0.55  # of the lowest resonance, or of the rate if that is less
_DISTANCE = 0.15  # of the return difference from 0
_ROUNDS, _CUTS, _NEW_ROWS = 8, 8, 100
_TIMES, _DURATION = 60, 30.0  # samples of each response, over so many time constants of the pole
_SHORTFALL_COST = 1e3
_GREATEST_WEIGHT = 50.0


@dataclass(frozen=True)
class Demands:
    """What a blend is designed for.

    Attributes:
        rate, jump: Bounds on the disturbance of the worst joint, as accelerations.
        room_per_speed: The loss of range that is as bad as losing a unit of speed.
        noise_gain, step_gain: The most that a unit of noise on a position may move the estimated
            disturbance, and its steps from one sample to the next.
    """

    rate: float
    jump: float
    room_per_speed: float
    noise_gain: float
    step_gain: float


def design_blend(arms: GearedArms, demands: Demands) -> Blend | None:
    """None if no blend was found that keeps all ``arms`` calm."""
    sampling = arms.sampling
    pole = round(_POLE * min(2 * math.pi * arms.resonance[0], sampling.rate), 1)
    basis = Basis(pole, _COUNT, sampling)
    taken, mismatch = arms.of_basis(basis.applied, basis).T, arms.responses - 1
    program = _Program(basis, demands, *_quiet(arms, basis, demands))
    facing, chosen = np.ones_like(mismatch), np.arange(0, mismatch.size, 1 + mismatch.size // 300)
    for _ in range(_ROUNDS):
        for _ in range(_CUTS):  # with only those of the rows that have been seen to bind
            arm, frequency = np.unravel_index(chosen, mismatch.shape)
            rows = -((facing * mismatch)[arm, frequency, None] * taken[frequency]).real
            if (found := program.solve(rows, facing[arm, frequency].real - _DISTANCE)) is None:
                return None
            weights, shortfall = found
            difference = 1 + mismatch * (taken @ weights)
            spare = ((facing * difference).real - _DISTANCE + shortfall).ravel()
            if spare.min() > -_DISTANCE / 10:
                break
            worst = np.argmin(spare.reshape(mismatch.shape), axis=0) * len(taken)
            worst += np.arange(len(taken))
            chosen = np.union1d(
                chosen[spare[chosen] < 1], worst[np.argsort(spare[worst])[:_NEW_ROWS]]
            )
        facing = difference.conj() / np.abs(difference)
    blend = Blend(tuple(weights.round(5).tolist()), pole, sampling)
    return blend if arms.settle_with_blend(blend) else None


def _quiet(arms: GearedArms, basis: Basis, demands: Demands) -> tuple[Vector, Vector]:
    """Rows that keep the gain from noise within a hexagon, at the quicker frequencies."""
    quick = np.flatnonzero(arms.frequencies > basis.pole)[::12]
    step = 2 * np.sin(arms.frequencies[quick] * basis.period / 2)
    gain = arms.of_basis(basis.direct, basis).T[quick] * (step[:, None] / basis.period) ** 2
    gain /= np.minimum(demands.noise_gain, demands.step_gain / step)[:, None]
    rows = np.vstack([(gain * np.exp(1j * np.pi * side / 3)).real for side in range(6)])
    return rows, np.ones(len(rows))


class _Program:
    """Its unknowns are the weights, the size of each sample of each error, and a shortfall."""

    def __init__(self, basis: Basis, demands: Demands, rows: Vector, limits: Vector) -> None:
        pole = basis.pole
        stride = max(round(_DURATION / pole / basis.period / _TIMES), 1)
        samples, speed = slice(0, stride * _TIMES, stride), demands.room_per_speed
        prices = [
            speed * demands.jump,
            demands.jump + speed * demands.rate,
            demands.rate,
        ]  # of what is left of a pulse, summed once, twice and three times
        scale = sum(price / pole**times for times, price in enumerate(prices, 1))
        fading = stride * np.exp(FADING * pole * basis.time[samples]) / scale
        both = np.vstack([basis.applied, basis.pulse])
        errors = np.hstack(
            [
                price * fading * basis.summed(both, n)[:, samples]
                for n, price in enumerate(prices, 1)
            ]
        ).T
        sizes = np.eye(len(errors))
        self._rows = np.block(
            [
                [errors[:, :-1], -sizes],
                [-errors[:, :-1], -sizes],
                [rows, np.zeros((len(rows), len(sizes)))],
            ]
        )
        self._limits = np.concatenate([errors[:, -1], -errors[:, -1], limits])
        self._moments = np.pad(basis.moments, ((0, 0), (0, len(sizes) + 1)))
        self._cost = np.concatenate([np.zeros(_COUNT), np.ones(len(sizes)), [_SHORTFALL_COST]])

    def solve(self, rows: Vector, limits: Vector) -> tuple[Vector, float] | None:
        """The best weights under these further rows, and by how much they miss those."""
        count = len(self._cost) - _COUNT
        rows = np.pad(rows, ((0, 0), (0, count - 1)))
        shortfall = np.repeat([0.0, -1.0], [len(self._rows), len(rows)])
        found = linprog(
            self._cost,
            np.column_stack([np.vstack([self._rows, rows]), shortfall]),
            np.concatenate([self._limits, limits]),
            self._moments,
            np.eye(len(self._moments))[0],
            [(-_GREATEST_WEIGHT, _GREATEST_WEIGHT)] * _COUNT + [(0, None)] * count,
        )
        return (found.x[:_COUNT], found.x[-1]) if found.success else None
