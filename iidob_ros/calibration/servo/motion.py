"""A recording as evenly spaced rows, or the reason why it cannot show the servos."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from iidob_ros.core.errors import CalibrationError
from iidob_ros.core.samples.sampling import GAP
from iidob_ros.core.system import Vector
from iidob_ros.recordings import Recording

SHORTEST = 5.0  # seconds

_SLOWEST = 19.0  # Hz
_LONGEST_GAP = 2.5  # periods, over which rows are still interpolated
_LEAST_MOTION = 0.01  # the standard deviation of a command, in its own unit


@dataclass(frozen=True, eq=False)
class Motion:
    """``usable`` is False for the rows that stand in for missing samples, or lie near such rows."""

    period: float
    position: Vector
    velocity: Vector
    command: Vector
    usable: NDArray[np.bool_]

    @property
    def moves(self) -> NDArray[np.bool_]:
        """Which joints are commanded to."""
        return self.command[self.usable].std(axis=0) > _LEAST_MOTION

    @property
    def top_speed(self) -> float:
        """The greatest norm of the velocities, less the outliers."""
        return float(np.quantile(np.linalg.norm(self.velocity[self.usable], axis=1), 0.999))

    def liveliest(self, seconds: float) -> "Motion":
        """The stretch of at most ``seconds`` in which the joints move most."""
        length = min(round(seconds / self.period), len(self.usable))
        travel = np.cumsum(np.append(0, np.abs(self.velocity).sum(axis=1) * self.usable))
        start = int(np.argmax(travel[length:] - travel[:-length]))
        arrays = (self.position, self.velocity, self.command, self.usable)
        return Motion(self.period, *(array[start : start + length] for array in arrays))  # type: ignore[arg-type]


def timing(recording: Recording) -> tuple[float, float]:
    """The rate, and how far its periods are off."""
    if recording.time[-1] < SHORTEST:
        raise CalibrationError(
            f"The recording lasts {recording.time[-1]:.2g} s, too short to show the servos. "
            f"Record at least {SHORTEST:g} s, and better 30."
        )
    steps = np.diff(recording.time)
    steps = steps[steps < GAP * np.median(steps)]
    rate = float(f"{1 / steps.mean():.3g}")
    if rate < _SLOWEST:
        raise CalibrationError(
            f"The recording has {rate:g} samples a second, which is too slow to protect an arm. "
            "Record the driver's own joint states, at 20 Hz or more."
        )
    return rate, round(float(np.quantile(np.abs(steps - steps.mean()), 0.99)), 5)


def evenly_spaced(recording: Recording, period: float, settling: float) -> Motion:
    """Rows within ``settling`` seconds of a gap or of an end are not usable."""
    from scipy.ndimage import minimum_filter1d

    if recording.command is None:
        raise CalibrationError(
            "The recording has no commands, and a servo shows only in how it follows them. Record "
            "them too, and name their columns or their topic with --command."
        )
    if (
        np.array_equal(recording.command, recording.position)
        and np.ptp(recording.position, axis=0).any()
    ):
        raise CalibrationError(
            "The commands are the measured positions themselves. Give --command what was sent."
        )
    time = recording.time
    grid = np.arange(0, time[-1] + 1e-9, period)
    after = np.clip(np.searchsorted(time, grid), 1, len(time) - 1)
    whole = np.diff(time)[after - 1] < _LONGEST_GAP * np.median(np.diff(time))
    whole &= ~np.isin(after, recording.restarts)
    usable = minimum_filter1d(whole, 2 * round(settling / period) + 1, mode="constant")
    if usable.sum() * period < SHORTEST - 2.5 * settling:
        raise CalibrationError(
            f"The recording has so many gaps that only {usable.sum() * period:.2g} s are of use. "
            "Record on the driver's own computer."
        )

    def at_grid(signal: Vector) -> Vector:
        return np.column_stack([np.interp(grid, time, column) for column in signal.T])

    position = at_grid(recording.position)
    if recording.velocity is None:
        velocity = np.diff(position, axis=0, prepend=position[:1]) / period
    else:
        velocity = at_grid(recording.velocity)
    motion = Motion(period, position, velocity, at_grid(recording.command), usable)
    if not motion.moves.any():
        raise CalibrationError(
            "The arm is at rest in this recording, so it shows nothing of the servos. Record it "
            "while every joint moves back and forth, both slowly and briskly."
        )
    return motion
