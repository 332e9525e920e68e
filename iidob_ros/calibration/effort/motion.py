"""A recording on an even grid, with its smoothed derivatives and its noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from iidob_ros.core.errors import CalibrationError
from iidob_ros.core.system import Vector
from iidob_ros.recordings import Recording

#: Signals are smoothed by a Gaussian of this width, in seconds, which passes about 25 Hz. What is
#: slower counts as motion and disturbance, and what is faster as noise.
SMOOTHING = 0.005

_LEAST_RATE = 50.0
_LEAST_DURATION = 2.0
_LONGEST_DURATION = 600.0
_LONGEST_GAP = 0.05
_LEAST_STRETCH = 0.5
_EDGE = 0.06  # at each end of a stretch, where smoothing and delays have nothing to draw on
_LEAST_TRAVEL = 0.05
_LEAST_SPEED = 0.03
_SIGMAS = 5.0


@dataclass(frozen=True, eq=False)
class Motion:
    """Samples at ``rate``, a row each, from the stretches of a recording that have no gap.

    Attributes:
        position, velocity, effort, command: As recorded. Without a velocity, it is the difference.
        usable: The rows that are not at the edge of a stretch.
        jitter: How far the recorded periods are off, in seconds.
    """

    rate: float
    jitter: float
    time: Vector
    position: Vector
    velocity: Vector
    effort: Vector | None
    command: Vector | None
    usable: NDArray[np.bool_]
    notes: tuple[str, ...]

    def smooth(self, signal: Vector, order: int = 0) -> Vector:
        """``signal`` smoothed, or its derivative of this ``order``."""
        width = max(SMOOTHING * self.rate, 1.0)
        smoothed = gaussian_filter1d(signal, width, axis=0, order=order, mode="nearest", truncate=5)
        return smoothed * self.rate**order

    def delayed(self, signal: Vector, seconds: float) -> Vector:
        rows = np.arange(len(signal))
        return np.array([np.interp(rows - seconds * self.rate, rows, x) for x in signal.T]).T

    def noise(self, signal: Vector) -> tuple[Vector, Vector]:
        """The RMS of the noise on ``signal``, and a bound: five times that, or its peaks."""
        pulse = np.eye(201)[100]
        passed = np.linalg.norm(pulse - self.smooth(pulse))  # of white noise
        rough = np.abs(signal - self.smooth(signal))[self.usable] / passed
        rms = np.sqrt(np.mean(rough**2, axis=0))
        return rms, np.maximum(_SIGMAS * rms, np.quantile(rough, 0.9999, axis=0))

    @property
    def moving(self) -> NDArray[np.bool_]:
        """Which joints travel far and fast enough to be identified."""
        speed = np.quantile(np.abs(self.smooth(self.velocity)[self.usable]), 0.95, axis=0)
        return (np.ptp(self.position, axis=0) > _LEAST_TRAVEL) & (speed > _LEAST_SPEED)


def resample(recording: Recording) -> Motion:
    """Raises a `CalibrationError` for a recording that is too short, too slow or at rest."""
    steps = np.diff(recording.time)
    typical = np.sort(steps)[len(steps) // 2]
    measured = 1 / steps[np.abs(steps - typical) <= typical / 2].mean()
    usual = float(f"{measured:.2g}")
    rate = usual if abs(usual / measured - 1) < 0.007 else float(f"{measured:.3g}")
    if rate < _LEAST_RATE:
        raise CalibrationError(
            f"The recording is too slow: it has {rate:g} samples a second, and torque control "
            f"needs {_LEAST_RATE:g} or more. Record the driver's own topic, not a republished one."
        )
    grids = [np.arange(start, end, 1 / rate) for start, end in _stretches(recording)]
    duration = sum(map(len, grids)) / rate
    if duration < _LEAST_DURATION:
        raise CalibrationError(
            f"The recording is too short: it has {duration:.2g} s without gaps, and calibration "
            f"needs {_LEAST_DURATION:g} s. A minute is better."
        )
    rows, notes = slice(round(_LONGEST_DURATION * rate)), []
    if duration > _LONGEST_DURATION:
        notes.append(
            f"Only the first {_LONGEST_DURATION:g} s were used. `iidob replay` tests the rest."
        )
    time = np.concatenate(grids)[rows]
    usable = np.concatenate([(t > t[0] + _EDGE) & (t < t[-1] - _EDGE) for t in grids])[rows]
    # Where a sample lies near the grid it is taken as it is, since interpolation would hide noise.
    nearest = np.rint(np.interp(time, recording.time, np.arange(len(recording.time)))).astype(int)
    at = np.where(
        np.abs(recording.time[nearest] - time) < 0.1 / rate, recording.time[nearest], time
    )

    def even(signal: Vector) -> Vector:
        return np.array([np.interp(at, recording.time, column) for column in signal.T]).T

    velocity = recording.velocity
    if velocity is None:
        velocity = np.diff(recording.position, axis=0) / steps[:, None]
        velocity = np.vstack([velocity[:1], velocity])
    effort = recording.effort
    motion = Motion(
        rate=rate,
        jitter=float(np.quantile(np.abs(steps[steps < _LONGEST_GAP] - 1 / rate), 0.99)),
        time=time,
        position=even(recording.position),
        velocity=even(velocity),
        effort=even(effort) if effort is not None and np.ptp(effort, axis=0).any() else None,
        command=None if recording.command is None else even(recording.command),
        usable=usable,
        notes=tuple(notes),
    )
    _require_motion(motion)
    return motion


def _stretches(recording: Recording) -> Iterator[tuple[float, float]]:
    time = recording.time
    gaps = np.flatnonzero(np.diff(time) > _LONGEST_GAP) + 1
    for stretch in np.split(time, sorted({*gaps.tolist(), *recording.restarts})):
        if stretch[-1] - stretch[0] > _LEAST_STRETCH:
            yield stretch[0], stretch[-1]


def _require_motion(motion: Motion) -> None:
    advice = "`iidob excite` writes a motion to record."
    if (travel := np.ptp(motion.position, axis=0).max()) <= _LEAST_TRAVEL:
        raise CalibrationError(
            f"The arm is at rest in this recording: no joint travels more than {travel:.2g}, so "
            f"it shows neither friction nor inertia. {advice}"
        )
    if not motion.moving.any():
        raise CalibrationError(
            f"The arm moves too slowly in this recording: no joint keeps up {_LEAST_SPEED:g} a "
            f"second, so it shows neither friction nor inertia. {advice}"
        )
    moving = motion.moving
    rate, stated = (
        signal[motion.usable][:, moving]
        for signal in (motion.smooth(motion.position, 1), motion.smooth(motion.velocity))
    )
    ratios = (rate * stated).sum(axis=0) / (rate**2).sum(axis=0)
    if abs(ratio := ratios[np.argmax(np.abs(ratios - 1))] - 1) > 0.3:
        raise CalibrationError(
            f"A joint's recorded velocity is {ratio + 1:.2g} times the rate of its position. Check "
            "the columns, their units and the time's, or set sensor.velocity to 'estimated'."
        )
