"""Telling from the arm itself whether the commands reach it. No ROS."""

import math
from collections.abc import Sequence

import numpy as np

from iidob_ros.core.samples.validation import Sample
from iidob_ros.core.system import Vector

_SIGNS = (1, -1, 1)
_RAMP = 0.2  # s from no nudge to the whole amplitude
_NOISE_FACTOR = 3.0


class ResponseTest:
    """Nudges the arm one way, the other way and back. It must follow each time.

    Each nudge grows from zero and ends as soon as it is answered, so the arm hardly moves. An arm
    that is held answers none, and one that something else moves does not turn at the right times.

    Args:
        signals: See `Commands.begin_test`.
        history: The last samples. A response must exceed three times their largest change.
        latency: The longest time from a sample to its command.

    Attributes:
        nudge: The share of the amplitude to send now, from -1 to 1.
        passed: None until it is over.
    """

    def __init__(
        self, signals: Vector, history: Sequence[Sample], latency: float, now: float
    ) -> None:
        self._signals = signals
        past = np.array([self._read(sample) for sample in history])
        noise = np.abs(np.diff(past, axis=0)).max(axis=0, initial=0.0)
        self._threshold = np.maximum(_NOISE_FACTOR * noise, 1.0)
        self._patience = 2.5 * _RAMP + 4 * latency
        self._signs = list(_SIGNS)
        self._began, self._trough = now, np.full(len(signals), math.inf)
        self.nudge = 0.0
        self.passed: bool | None = None

    def step(self, sample: Sample, now: float) -> None:
        """Take the next valid sample."""
        along = self._signs[0] * self._read(sample)
        self._trough = np.minimum(self._trough, along)
        if (along - self._trough > self._threshold).any():
            del self._signs[0]
            self._began, self._trough = now, -along
        if self._signs and now - self._began < self._patience:
            self.nudge = self._signs[0] * min((now - self._began) / _RAMP, 1.0)
        else:
            self.nudge, self.passed = 0.0, not self._signs

    def _read(self, sample: Sample) -> Vector:
        numbers = sample.state if sample.input is None else np.append(sample.state, sample.input)
        return self._signals @ numbers


class ResponseMonitor:
    """Notices when the command has clearly changed, and no joint has shown anything of it.

    It compares changes, so a constant offset of the drive or of the sensor does not set it off.

    Args:
        patience: How long the arm may take to show a change, in seconds.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self.restart()

    def restart(self) -> None:
        self._last: tuple[Vector, Vector] | None = None
        self._since = math.inf

    def is_ignored(self, asked: Vector, shown: Vector, now: float) -> bool:
        """Take one sample's `Commands.effect`."""
        if self._last is None or np.abs(shown - self._last[1]).max() > 1:
            self._last, self._since = (asked, shown), math.inf
        elif np.abs(asked - self._last[0]).max() > 1:
            self._since = min(self._since, now)
        else:
            self._since = math.inf
        return now - self._since > self._patience
