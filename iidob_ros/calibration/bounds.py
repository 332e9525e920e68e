"""Bounds on a recorded disturbance: a smooth part, and a part that is bounded in size only."""

import numpy as np

from iidob_ros.core.system import Vector

_RATES = np.geomspace(0.1, 300, 40)  # times the signal's range, each second


def least_jump(time: Vector, signal: Vector, rate: Vector) -> Vector:
    """The least J for which each column is a signal no faster than ``rate``, plus at most J.

    It is half of the most by which any change exceeds what ``rate`` allows in its time.
    """
    ramp, excess = time[:, None] * rate, np.zeros(signal.shape[1])
    for sign in (1, -1):
        level = sign * signal - ramp
        excess = np.maximum(excess, (level - np.minimum.accumulate(level)).max(axis=0))
    return excess / 2


def split(time: Vector, signal: Vector, lag: float, known_jump: Vector) -> tuple[Vector, Vector]:
    """The rate and the jump that cover each column of ``signal`` at the least margin.

    A rate costs ``lag`` times itself, and a jump twice itself. No jump is below ``known_jump``.
    """
    rates = _RATES[:, None] * (np.ptp(signal, axis=0) + 1e-9)
    jumps = np.array([np.maximum(least_jump(time, signal, rate), known_jump) for rate in rates])
    best = np.argmin(rates * lag + 2 * jumps, axis=0), np.arange(signal.shape[1])
    return rates[best], jumps[best]
