"""What a recording says about its own timing, noise and disturbance, in fixed memory."""

import math
from typing import Any

import casadi as ca
import numpy as np

from iidob_ros.core.sampling import GAP
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model

WINDOW = 0.02  # s. The disturbance is averaged over this long before it is differenced.

_KEPT_ROWS = 2**16
_BOUND_QUANTILE = 0.999
_RANK_TOLERANCE = 1e-4
_NEAR_SINGULAR = 0.3  # of the least singular value that p usually has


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


class DisturbanceMeter:
    """The greatest |w| and |w'| that the estimate shows, with w the least that explains it.

    Poses near a singularity are left out: there a small error would pass for a large w.

    Args:
        settling: Estimates younger than this many seconds are left out.
    """

    def __init__(self, model: Model, settling: float) -> None:
        system, arm = model.system, model.arm
        matrix = arm.disturbance_torques if arm else system.disturbance_matrix
        self._matrix = ca.Function("channels", [system.state], [ca.densify(matrix)])
        self._is_constant = matrix.is_constant()
        usual = np.linalg.svd(self._matrices(system.test_states(64)), compute_uv=False)
        usual = np.median(usual, axis=0)
        self._rank = max(int((usual > _RANK_TOLERANCE * usual[0]).sum()), 1)
        self._least_gain = _NEAR_SINGULAR * usual[self._rank - 1]
        self._joints = len(arm.joints) if arm else 0
        self._size, self._settling = system.state_size, settling
        self._window = self._windows = 0
        self._tail = np.empty((0, 1 + system.state_size + matrix.size1()))
        self._peak = self._peak_rate = -math.inf
        self._squares = np.zeros(5)

    def add(self, age: Vector, states: Vector, disturbance: Vector) -> None:
        """``age`` is the time since a start. An arm's ``disturbance`` is its joint torques."""
        if not self._window and (steps := np.diff(age)[np.diff(age) > 0]).size:
            self._window = min(max(round(WINDOW / np.median(steps)), 1), 1000)
        length = self._window or 1
        settled = np.where(age >= self._settling, age, np.nan)
        rows = np.concatenate([self._tail, np.column_stack([settled, states, disturbance])])
        count = len(rows) // length
        self._tail = rows[max(count - 1, 0) * length :]  # The last window is the next one's first.
        if count < 2:
            return
        means = rows[: count * length].reshape(count, length, -1).mean(axis=1)
        x, d = means[:, 1 : 1 + self._size], means[:, 1 + self._size :, None]
        matrices = self._matrices(x)
        w = np.linalg.pinv(matrices, _RANK_TOLERANCE) @ d

        weakest = np.linalg.svd(matrices, compute_uv=False)[:, self._rank - 1, None]
        dt = np.diff(np.where(weakest >= self._least_gain, means[:, :1], np.nan), axis=0)
        later = 1 + np.flatnonzero(dt > 0)
        if not len(later):
            return
        dt = dt[later - 1]
        rates = (w[later, :, 0] - w[later - 1, :, 0]) / dt
        self._peak = max(self._peak, np.linalg.norm(w[[later - 1, later], :, 0], axis=2).max())
        self._peak_rate = max(self._peak_rate, np.linalg.norm(rates, axis=1).max())
        n = self._joints
        moved = (x[later, :n] - x[later - 1, :n]) / dt
        speed = (x[later, n : 2 * n] + x[later - 1, n : 2 * n]) / 2
        parts = (d[later], (d - matrices @ w)[later], moved, speed, moved - speed)
        self._squares += [(part**2).sum() for part in parts]
        self._windows += len(later)

    def result(self) -> dict[str, float | None]:
        """None for what the recording is too short or too still to show.

        ``unexplained_fraction`` is the part of the estimate that no declared w can produce.
        ``speed_ratio`` is the RMS of the positions' slope over that of the velocities, given only
        where the two disagree.
        """
        whole, unexplained, moved, speed, mismatch = np.sqrt(self._squares / max(self._windows, 1))
        disagree = mismatch > max(0.3 * max(moved, speed), 0.05)
        return {
            "disturbance_size": float(self._peak) if self._windows else None,
            "disturbance_rate": float(self._peak_rate) if self._windows else None,
            "unexplained_fraction": float(unexplained / whole) if whole > 1e-6 else None,
            "speed_ratio": float(moved / max(speed, 1e-12)) if disagree else None,
        }

    def _matrices(self, states: Vector) -> Vector:
        if self._is_constant:
            return self._matrix(states[0]).full()[None]
        side_by_side = np.nan_to_num(self._matrix(states.T).full(), posinf=0, neginf=0)
        return side_by_side.reshape(len(side_by_side), len(states), -1).transpose(1, 0, 2)
