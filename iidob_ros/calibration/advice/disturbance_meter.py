"""What a recording says about the disturbance's size and rate, in fixed memory."""

import math
from typing import Any

import casadi as ca
import numpy as np

from iidob_ros.core.system import System, Vector
from iidob_ros.models.model import Model

_WINDOW = 0.02  # s. The disturbance is averaged over this long before it is differenced.

_KEPT_PEAKS = 2**10
_SMALLEST_TORQUE = 1e-3
_RANK_TOLERANCE = 1e-4
_NEAR_SINGULAR = 0.3  # of the least singular value that p usually has


class DisturbanceMeter:
    """The greatest disturbance that the estimate shows, and its greatest rate.

    Args:
        settling: Estimates younger than this many seconds are left out.
    """

    def __init__(self, model: Model, settling: float) -> None:
        system, arm = model.system, model.arm
        has_torques = model.torque_arm is not None
        self._joints, self._size = len(arm.joints) if arm else 0, system.state_size
        self._channels = None
        if arm is None or (has_torques and arm.weighted_channels == system.disturbance_size):
            matrix = arm.disturbance_torques if arm else system.disturbance_matrix
            self._channels = _Channels(system, matrix)
        self._peaks = _JointPeaks(self._joints) if has_torques else None
        self._settling, self._window, self._windows = settling, 0, 0
        self._tail = np.empty((0, 1 + self._size + (self._joints if has_torques else self._size)))

    def add(self, age: Vector, states: Vector, disturbance: Vector) -> None:
        """``age`` is the time since a start. ``disturbance`` is in torques, if the input is."""
        if not self._window and (steps := np.diff(age)[np.diff(age) > 0]).size:
            self._window = min(max(round(_WINDOW / np.median(steps)), 1), 1000)
        length = self._window or 1
        settled = np.where(age >= self._settling, age, np.nan)
        rows = np.concatenate([self._tail, np.column_stack([settled, states, disturbance])])
        count = len(rows) // length
        self._tail = rows[max(count - 1, 0) * length :]  # The last window is the next one's first.
        if count < 2:
            return
        means = rows[: count * length].reshape(count, length, -1).mean(axis=1)
        x, d, dt = (
            means[:, 1 : 1 + self._size],
            means[:, 1 + self._size :],
            np.diff(means[:, :1].T).T,
        )
        later = 1 + np.flatnonzero(dt > 0)
        if not len(later):
            return
        dt = dt[later - 1]
        if self._channels:
            self._channels.add(x, d, later, dt)
        if self._peaks:
            self._peaks.add(d[np.union1d(later - 1, later)], (d[later] - d[later - 1]) / dt)
        self._windows += len(later)

    def result(self) -> dict[str, Any]:
        """None for what the model has no place for, or the recording is too short to show.

        ``unexplained_fraction`` is the part of the estimate that no declared w can produce.
        """
        size, rate, unexplained = self._channels.result() if self._channels else (None,) * 3
        return {
            "disturbance_size": size,
            "disturbance_rate": rate,
            "per_joint": self._peaks.result() if self._peaks and self._windows else None,
            "unexplained_fraction": unexplained,
        }


class _Channels:
    """The greatest |w| and |w'|, with w the least that explains the estimate through ``matrix``.

    Poses near a singularity are left out: there a small error would pass for a large w.
    """

    def __init__(self, system: System, matrix: ca.SX) -> None:
        self._matrix = ca.Function("channels", [system.state], [ca.densify(matrix)])
        self._is_constant = matrix.is_constant()
        usual = np.linalg.svd(self._matrices(system.test_states(64)), compute_uv=False)
        usual = np.median(usual, axis=0)
        self._rank = max(int((usual > _RANK_TOLERANCE * usual[0]).sum()), 1)
        self._least_gain = _NEAR_SINGULAR * usual[self._rank - 1]
        self._size = self._rate = -math.inf
        self._whole = self._unexplained = self._count = 0.0

    def add(self, x: Vector, d: Vector, later: np.ndarray, dt: Vector) -> None:
        """Each row of ``later`` comes ``dt`` after the one before it."""
        matrices = self._matrices(x)
        w = np.linalg.pinv(matrices, _RANK_TOLERANCE) @ d[:, :, None]
        weakest = np.linalg.svd(matrices, compute_uv=False)[:, self._rank - 1]
        regular = np.broadcast_to(weakest >= self._least_gain, len(x))
        if not (used := regular[later] & regular[later - 1]).any():
            return
        later, missed = later[used], d - (matrices @ w)[:, :, 0]
        rates = (w[later, :, 0] - w[later - 1, :, 0]) / dt[used]
        self._size = max(self._size, np.linalg.norm(w[[later - 1, later], :, 0], axis=2).max())
        self._rate = max(self._rate, np.linalg.norm(rates, axis=1).max())
        self._whole += (d[later] ** 2).sum()
        self._unexplained += (missed[later] ** 2).sum()
        self._count += len(later)

    def result(self) -> tuple[float | None, float | None, float | None]:
        """Those two, and the part of the estimate that no w explains."""
        if not self._count:
            return None, None, None
        is_seen = self._whole > 1e-12 * self._count
        unexplained = math.sqrt(self._unexplained / self._whole) if is_seen else None
        return float(self._size), float(self._rate), unexplained

    def _matrices(self, states: Vector) -> Vector:
        if self._is_constant:
            return self._matrix(states[0]).full()[None]
        side_by_side = np.nan_to_num(self._matrix(states.T).full(), posinf=0, neginf=0)
        return side_by_side.reshape(len(side_by_side), len(states), -1).transpose(1, 0, 2)


class _JointPeaks:
    """Each joint's largest torques and rates; and the largest norms, in units of those torques.

    The units are known only at the end, so the rows that are largest so far are kept until then.
    """

    def __init__(self, joints: int) -> None:
        self._peaks = np.full(joints, _SMALLEST_TORQUE)
        self._kept = [np.zeros((1, joints)), np.zeros((1, joints))]

    def add(self, torques: Vector, rates: Vector) -> None:
        self._peaks = np.maximum(self._peaks, np.abs(torques).max(axis=0))
        for i, new in enumerate((torques, rates)):
            rows = np.concatenate([self._kept[i], new])
            self._kept[i] = rows[np.argsort(self._norms(rows))[-_KEPT_PEAKS:]]

    def result(self) -> dict[str, Any]:
        size, rate = (float(self._norms(rows).max()) for rows in self._kept)
        return {
            "torque": self._peaks.tolist(),
            "disturbance_size": size,
            "disturbance_rate": rate,
        }

    def _norms(self, rows: Vector) -> Vector:
        return np.linalg.norm(rows / self._peaks, axis=1)
