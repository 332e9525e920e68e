"""The blend that loses the least room, and keeps every arm in a range calm.

Both the room and the loop's return difference are linear in the weights. So keeping that difference
on one side of a line through 0, at each frequency, is a linear program. Each round turns the lines
to face the last answer, which keeps the difference at those frequencies from crossing 0.

A limit on the command's rate makes a large swing late. The loop keeps such a swing going if its
return difference lags by a quarter turn, so under that limit the lines are hardly turned that way.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog

from iidob_ros.calibration.check.geared_loop import GearedArms
from iidob_ros.core.estimation.blend import FADING, Basis, Blend
from iidob_ros.core.system import Vector

_COUNT = 24
_POLE = 0.55  # of the lowest resonance, or of the rate if that is less
_DISTANCE = 0.15  # of the return difference from 0
_LAG = 0.2  # rad by which a line may be turned that way
_ROUNDS, _CUTS, _NEW_ROWS = 8, 8, 100
_SAMPLES = 2.0  # of each response, in a time constant of the pole
_SHORTFALL_COST = 1e3
_GREATEST_WEIGHT = 50.0
_TANGENTS = np.outer([-1, 1], [0.07, 0.2, 0.35, 0.55, 0.85]).ravel()  # that stand in for a square


@dataclass(frozen=True)
class Demands:
    """What a blend is designed for.

    Attributes:
        rate, jump: Bounds on the disturbance of the worst joint, as accelerations.
        room_per_speed: The loss of range that is as bad as losing a unit of speed.
        noise_gain, step_gain: The most that white noise of RMS 1 on a position may move the
            estimated disturbance, and its steps from one sample to the next, RMS.
        rate_limited: Whether the command's rate has a limit.
    """

    rate: float
    jump: float
    room_per_speed: float
    noise_gain: float
    step_gain: float
    rate_limited: bool


def design_blend(arms: GearedArms, demands: Demands) -> Blend | None:
    """None if no blend was found that keeps all ``arms`` calm."""
    sampling = arms.sampling
    pole = round(_POLE * min(2 * math.pi * arms.resonance[0], sampling.rate), 1)
    basis = Basis(pole, _COUNT, sampling)
    taken, mismatch = arms.of_basis(basis.applied, basis).T, arms.responses - 1
    program = _Program(basis, demands)
    facing, chosen = np.ones_like(mismatch), np.arange(0, mismatch.size, 1 + mismatch.size // 300)
    answers = []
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
        answers.append(tuple(weights.round(5).tolist()))
        least = -_LAG if demands.rate_limited else -np.pi
        facing = np.exp(-1j * np.maximum(np.angle(difference), least))
    # Between two frequencies the difference can still slip round 0. An earlier answer then counts.
    blends = (Blend(answer, pole, sampling) for answer in reversed(answers))
    return next(filter(arms.settle_with_blend, blends), None)


def _quiet(basis: Basis, demands: Demands) -> tuple[Vector, Vector, Vector]:
    """Rows that bound the noise's RMS: their parts on the weights and on squares, and limits.

    An RMS is a sum of squares along its principal axes, and each square lies above its tangents.
    """
    on_weights, on_squares, limits = [], [], []
    for order, gain in ((2, demands.noise_gain), (3, demands.step_gain)):
        response = np.diff(np.pad(basis.direct, ((0, 0), (order, 0))), order) / basis.period**2
        axes = np.linalg.svd(response / gain, full_matrices=False)
        slopes = np.kron(2 * _TANGENTS[:, None], (axes[0] * axes[1]).T)
        on_weights += [slopes, np.zeros((1, _COUNT))]
        on_squares.append(np.vstack([*[-np.eye(_COUNT)] * len(_TANGENTS), np.ones(_COUNT)]))
        limits += [np.repeat(_TANGENTS**2, _COUNT), np.ones(1)]
    return np.vstack(on_weights), block_diag(*on_squares), np.concatenate(limits)


class _Program:
    """Its unknowns are the weights, the errors' sizes, the noise's squares, and a shortfall."""

    def __init__(self, basis: Basis, demands: Demands) -> None:
        pole = basis.pole
        stride, speed = max(round(1 / (_SAMPLES * pole * basis.period)), 1), demands.room_per_speed
        samples = slice(0, round(basis.memory / basis.period), stride)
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
        sizes, (rows, squares, limits) = np.eye(len(errors)), _quiet(basis, demands)
        others = block_diag(np.vstack([-sizes, -sizes]), squares)
        self._rows = np.hstack([np.vstack([errors[:, :-1], -errors[:, :-1], rows]), others])
        self._limits = np.concatenate([errors[:, -1], -errors[:, -1], limits])
        self._moments = np.pad(basis.moments, ((0, 0), (0, others.shape[1] + 1)))
        counts = [_COUNT, len(sizes), squares.shape[1], 1]
        self._cost = np.repeat([0.0, 1.0, 0.0, _SHORTFALL_COST], counts)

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
