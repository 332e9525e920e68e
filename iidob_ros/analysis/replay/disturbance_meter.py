"""What a recording says about the disturbance's size and rate, in fixed memory."""

import math
from typing import Any

import casadi as ca
import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model

WINDOW = 0.02  # s. The disturbance is averaged over this long before it is differenced.

_KEPT_PEAKS = 2**10
_SMALLEST_TORQUE = 1e-3
_RANK_TOLERANCE = 1e-4
_NEAR_SINGULAR = 0.3  # of the least singular value that p usually has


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
        self._scales = _JointScales(self._joints) if arm and not arm.wrench_weights.any() else None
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
        if self._scales:
            before, after = d[later - 1, :, 0], d[later, :, 0]
            self._scales.add(np.concatenate([before, after]), (after - before) / dt)
        n = self._joints
        moved = (x[later, :n] - x[later - 1, :n]) / dt
        speed = (x[later, n : 2 * n] + x[later - 1, n : 2 * n]) / 2
        parts = (d[later], (d - matrices @ w)[later], moved, speed, moved - speed)
        self._squares += [(part**2).sum() for part in parts]
        self._windows += len(later)

    def result(self) -> dict[str, Any]:
        """None for what the recording is too short or too still to show.

        ``per_joint`` has the same two figures for weights that fit each joint's own ``torque``,
        where the config declares joint torques alone.
        ``unexplained_fraction`` is the part of the estimate that no declared w can produce.
        ``speed_ratio`` is the RMS of the positions' slope over that of the velocities, given only
        where the two disagree.
        """
        whole, unexplained, moved, speed, mismatch = np.sqrt(self._squares / max(self._windows, 1))
        disagree = mismatch > max(0.3 * max(moved, speed), 0.05)
        return {
            "disturbance_size": float(self._peak) if self._windows else None,
            "disturbance_rate": float(self._peak_rate) if self._windows else None,
            "per_joint": self._scales.result() if self._scales and self._windows else None,
            "unexplained_fraction": float(unexplained / whole) if whole > 1e-6 else None,
            "speed_ratio": float(moved / max(speed, 1e-12)) if disagree else None,
        }

    def _matrices(self, states: Vector) -> Vector:
        if self._is_constant:
            return self._matrix(states[0]).full()[None]
        side_by_side = np.nan_to_num(self._matrix(states.T).full(), posinf=0, neginf=0)
        return side_by_side.reshape(len(side_by_side), len(states), -1).transpose(1, 0, 2)


class _JointScales:
    """Each joint's largest torque, and the largest |w| and |w'| with those for the weights.

    The weights are known only at the end, so the rows that are largest by the weights so far are
    kept until then.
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
        return {"torque": self._peaks.tolist(), "disturbance_size": size, "disturbance_rate": rate}

    def _norms(self, rows: Vector) -> Vector:
        return np.linalg.norm(rows / self._peaks, axis=1)
