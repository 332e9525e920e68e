"""A recording's period, and the samples that are missing from it."""

import numpy as np
from numpy.typing import NDArray

from iidob_ros.core.samples.sampling import GAP
from iidob_ros.core.system import Vector

_ON_BEAT = 0.15  # of a period


def usual_period(steps: Vector) -> float:
    """The median step; or a half or a third of it, where most samples are lost from a steady clock.

    Steps of 0, which stand for restarts, are passed over.
    """
    steps = steps[steps > 0]
    median = float(np.sort(steps)[(len(steps) - 1) // 2])
    for period in (median / 3, median / 2):
        beats = steps / period
        is_steady = (np.abs(beats - beats.round()) < _ON_BEAT).mean() > 0.95
        if is_steady and (beats.round() == 1).mean() > 0.15:
            return period
    return median


def missing_samples(steps: Vector, period: float) -> NDArray[np.int_]:
    """How many each step lacks. A late sample is no gap, if the ones around it make up for it."""
    late = np.where(steps > 0, steps / period - 1, 0.0)
    early = np.pad(np.minimum(late, 0), 3)
    made_up = -sum(early[shift : shift + len(steps)] for shift in range(7))
    return np.where(late - made_up > GAP - 1, np.ceil(late - made_up - 0.5), 0).astype(int)
