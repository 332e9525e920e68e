"""What a recording says about its own timing and noise, in fixed memory."""

import math
from typing import Any

import numpy as np

from iidob_ros.core.samples.sampling import GAP
from iidob_ros.core.system import Vector

_KEPT_ROWS = 2**16
_BOUND_QUANTILE = 0.999


class SensorMeter:
    """The rate, the jitter and the noise.

    The noise is what a parabola through four successive readings leaves over: their third divided
    difference, scaled so that white noise keeps its RMS. Real motion at such frequencies counts as
    noise too. A sample that repeats the one before is no new reading.
    """

    def __init__(self, state_size: int) -> None:
        self._steps, self._residuals = _Subset(1), _Subset(state_size)
        self._readings = np.empty((0, 1 + state_size))
        self._longest, self._samples, self._repeats = 0.0, 0, 0

    def add(self, time: Vector, dt: Vector, states: Vector) -> None:
        """``dt`` is 0 at a start."""
        self._steps.add(dt[dt > 0, None])
        self._longest = max(self._longest, float(dt.max()))
        before = self._readings[-1:, 1:] if len(self._readings) else np.nan
        is_new = (np.diff(states, axis=0, prepend=before) != 0).any(axis=1)
        self._samples += len(dt)
        self._repeats += int((~is_new).sum())

        # NaN for the time of a start keeps any four readings from reaching across it.
        rows = np.column_stack([np.where(dt > 0, time, np.nan), states])[is_new | (dt == 0)]
        rows = np.concatenate([self._readings, rows])
        self._readings = rows[-3:]
        if len(rows) < 4:
            return
        four = [rows[i : len(rows) - 3 + i] for i in range(4)]
        weights = [1 / math.prod(a[:, :1] - b[:, :1] for b in four if b is not a) for a in four]
        residuals = sum(w * row[:, 1:] for w, row in zip(weights, four, strict=True))
        residuals = np.abs(residuals) / np.sqrt(sum(w**2 for w in weights))
        self._residuals.add(residuals[np.isfinite(residuals[:, 0])])

    def result(self) -> dict[str, Any]:
        """``jitter`` and ``noise_bound`` hold for 99.9% of the samples; gaps are not jitter."""
        steps, residuals = self._steps.rows[:, 0], self._residuals.rows
        steady = steps[steps <= GAP * np.median(steps)]
        period = steady.mean()
        result = {
            "rate": float(1 / period),
            "jitter": round(float(np.quantile(np.abs(steady - period), _BOUND_QUANTILE)), 9),
            "longest_step": self._longest,
            "gap_fraction": 1 - len(steady) / len(steps),
            "repeat_fraction": self._repeats / self._samples,
            "noise_rms": None,
            "noise_bound": None,
        }
        if len(residuals) >= 20:
            bound = np.quantile(residuals, _BOUND_QUANTILE, axis=0)
            rms = np.sqrt((np.minimum(residuals, bound) ** 2).mean(axis=0))
            result |= {"noise_rms": rms.tolist(), "noise_bound": bound.tolist()}
        return result


class _Subset:
    """Every n-th row of a stream, for quantiles."""

    def __init__(self, width: int) -> None:
        self.rows = np.empty((0, width))
        self._seen, self._stride = 0, 1

    def add(self, rows: Vector) -> None:
        self.rows = np.concatenate([self.rows, rows[-self._seen % self._stride :: self._stride]])
        self._seen += len(rows)
        if len(self.rows) > _KEPT_ROWS:
            self.rows, self._stride = self.rows[::2], 2 * self._stride
