"""Find the readings that no arm can have produced, in a block of successive samples.

Each test asks for a departure that is large both in itself and beside the motion and the noise
around it, so that an impact, a coarse encoder or a fast swing is never taken for a fault.
"""

import math

import numpy as np
from numpy.typing import NDArray

from iidob_ros.core.system import Vector

#: How many samples on either side bear on the verdict on one.
CONTEXT = 16

Mask = NDArray[np.bool_]

_MEDIAN_OF = 7  # samples, so that three bad ones in a row are found
_BESIDE_STEPS, _BESIDE_NOISE, _BESIDE_SIZE = 4.0, 10.0, 10.0
_LEAST_POSITION, _ACCELERATION = 0.01, 100.0  # rad, and rad/s^2 that a knock may add to that
_LEAST_VELOCITY, _SPEED_CHANGE = 0.25, 30.0  # rad/s and rad/s^2, likewise
_LEAST_LEAP, _FASTEST = 0.05, 10.0  # rad and rad/s
_RARE = 0.015  # of the steps. More leaps than this are a sensor's way, and no seams.
_ON_BEAT = 0.1  # of a period


def wild_positions(position: Vector, period: float) -> Mask:
    return _spikes(position, _LEAST_POSITION + _ACCELERATION * period**2).max(axis=1) > 0


def wild_velocities(velocity: Vector, position: Vector, period: float) -> Mask:
    """Spikes that the positions do not bear out."""
    spikes = _spikes(velocity, _LEAST_VELOCITY + _SPEED_CHANGE * period)
    if spikes.any():
        slope = np.diff(position, axis=0, prepend=np.nan, append=np.nan) / period
        unexplained = np.fmin(np.abs(velocity - slope[1:]), np.abs(velocity - slope[:-1]))
        spikes[unexplained < spikes / 2] = 0
    return spikes.max(axis=1) > 0


def wild_inputs(values: Vector, limit: Vector) -> Mask:
    """Efforts and commands may really jump, so only a size beyond all reason is wild."""
    size = np.nan_to_num(np.abs(values))
    if not (size > limit).any():
        return np.zeros(len(values), dtype=bool)
    return (size > limit + _BESIDE_SIZE * _medians(size).max(axis=0)).any(axis=1)


def intruders(steps: Vector, period: float, position: Vector, effort: Vector) -> Mask:
    """A second publisher's: between two beats of a steady clock, or a copy without its efforts."""
    found = np.zeros(len(position), dtype=bool)
    on_beat = np.abs(steps / period - 1) < _ON_BEAT
    if len(steps) > 3 and on_beat.mean() > 0.5:
        bridged = np.abs((steps[1:-2] + steps[2:-1]) / period - 1)
        miss = np.where(on_beat[:-3] & on_beat[3:] & (steps[1:-2] * steps[2:-1] > 0), bridged, 1)
        beside = np.pad(miss, 1, constant_values=1)
        found[2:-2] = (miss < _ON_BEAT) & (miss <= beside[:-2]) & (miss < beside[2:])
    if effort.size:
        is_copy = (position[1:] == position[:-1]).all(axis=1) & (steps > 0)
        is_loaded = np.abs(effort[:-1]).max(axis=1) > 1
        found[1:] |= is_copy & is_loaded & ~effort[1:].any(axis=1)
    return found


def leaps(steps: Vector, position: Vector) -> Mask:
    """The samples at which the arm is suddenly elsewhere, and stays there."""
    moves = np.abs(np.diff(position, axis=0))
    found = _too_fast(steps, moves)
    if found.any(axis=1).sum() > 1 + _RARE * len(steps):
        found[:] = False
    for row, joint in np.argwhere(found):
        near = [k for k in range(max(row - 3, 0), min(row + 4, len(steps))) if k != row]
        speed = max((moves[k, joint] / steps[k] for k in near if steps[k] > 0), default=0.0)
        found[row, joint] = moves[row, joint] > _BESIDE_STEPS * speed * steps[row]
    return np.append(False, found.any(axis=1))


def flips(steps: Vector, position: Vector) -> Mask:
    """The samples that leap back, soon after a leap: the mark of two arms on one topic."""
    moves = np.diff(position, axis=0)
    rows = np.flatnonzero(_too_fast(steps, np.abs(moves)).any(axis=1))
    found = np.zeros(len(position), dtype=bool)
    found[1 + rows[1:]] = ((moves[rows[1:]] * moves[rows[:-1]]).sum(axis=1) < 0) & (
        np.diff(rows) < 4
    )
    return found


def unwrapped(position: Vector, is_continuous: Mask) -> Vector:
    if not is_continuous.any():
        return position
    return np.where(is_continuous, np.unwrap(position, axis=0, period=math.tau), position)


def _too_fast(steps: Vector, moves: Vector) -> Mask:
    return moves > _LEAST_LEAP + _FASTEST * np.where(steps > 0, steps, np.inf)[:, None]


def _spikes(values: Vector, least: float) -> Vector:
    """How far each value is from the median around it, where that is too far; else 0."""
    moves = np.abs(np.diff(values, axis=0))
    if not (moves > least / 3).any():
        return np.zeros_like(values)
    off = np.nan_to_num(np.abs(values - _medians(values)))
    allowed = least + _BESIDE_NOISE * np.quantile(off, 0.8, axis=0)
    off[off <= allowed] = 0
    steps = np.nan_to_num(moves)
    for row, joint in np.argwhere(off):
        usual = np.quantile(steps[max(row - CONTEXT // 2, 0) : row + CONTEXT // 2, joint], 0.65)
        off[row, joint] *= off[row, joint] > allowed[joint] + _BESIDE_STEPS * usual
    return off


def _medians(values: Vector) -> Vector:
    padded = np.pad(values, ((_MEDIAN_OF // 2,) * 2, (0, 0)), mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, _MEDIAN_OF, axis=0)
    return np.partition(windows, _MEDIAN_OF // 2)[:, :, _MEDIAN_OF // 2]
