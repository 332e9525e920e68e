"""A recording on an even grid, in the stretches between its gaps and its episodes' seams."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from iidob_ros.calibration.meter import Sensors, measure
from iidob_ros.core.errors import CalibrationError
from iidob_ros.core.samples.sampling import GAP
from iidob_ros.core.system import Vector
from iidob_ros.recordings import Recording

#: `EvenRecording.smooth` is a Gaussian of this width, in seconds, which passes about 25 Hz.
SMOOTHING = 0.005

_BRIDGED_PERIODS, _BRIDGED_SECONDS = 3.5, 0.012  # A step within either is interpolated over.
_SHORTEST_STRETCH = 0.2
_LONGEST_DURATION = 600.0
_EDGE = 0.06  # at each end of a stretch, where smoothing and delays have nothing to draw on
_NEAR = 0.1  # of a period


@dataclass(frozen=True, eq=False)
class EvenRecording:
    """Rows at ``sensors.rate``. The stretches follow each other without a row between them.

    Attributes:
        position, velocity, effort, command: As recorded. Without a velocity, it is the difference;
            an effort that never changes is None.
        has_velocity: Whether the velocity was recorded.
        measured: False for the rows that bridge a gap of a few samples.
        stretches: The rows that follow from each other.
        notes: What the user should know about the part that was taken.
    """

    sensors: Sensors
    time: Vector
    position: Vector
    velocity: Vector
    effort: Vector | None
    command: Vector | None
    has_velocity: bool
    measured: NDArray[np.bool_]
    stretches: tuple[slice, ...]
    notes: tuple[str, ...]

    @property
    def rate(self) -> float:
        return self.sensors.rate

    @property
    def period(self) -> float:
        return 1 / self.sensors.rate

    def inside(self, before: float, after: float = 0.0) -> NDArray[np.bool_]:
        """The rows with ``before`` seconds of their stretch before them, and ``after`` after."""
        rows = np.zeros(len(self.time), dtype=bool)
        first, last = round(before * self.rate), round(after * self.rate)
        for stretch in self.stretches:
            rows[stretch.start + first : max(stretch.stop - last, 0)] = True
        return rows

    @cached_property
    def usable(self) -> NDArray[np.bool_]:
        """The rows at which `smooth`, and `delayed` by a drive's delay, stay within a stretch."""
        edge = max(_EDGE, 4 * self.period)
        return self.inside(edge, edge)

    def smooth(self, signal: Vector, order: int = 0) -> Vector:
        """``signal`` smoothed, or its derivative of this ``order``."""
        width = max(SMOOTHING * self.rate, 1.0)
        smoothed = gaussian_filter1d(signal, width, axis=0, order=order, mode="nearest", truncate=5)
        return smoothed * self.rate**order

    def delayed(self, signal: Vector, seconds: float) -> Vector:
        rows = np.arange(len(signal))
        return np.array([np.interp(rows - seconds * self.rate, rows, x) for x in signal.T]).T


def resample(recording: Recording) -> EvenRecording:
    """Raises a `CalibrationError` if no stretch is long enough to be of use."""
    sensors, steps, stamps = measure(recording), recording.steps, recording.time
    period = 1 / sensors.rate
    breaks = (steps == 0) | (steps > max(_BRIDGED_PERIODS * period, _BRIDGED_SECONDS))
    grids, room = [], round(_LONGEST_DURATION * sensors.rate)
    for part in (parts := np.split(stamps, np.flatnonzero(breaks)[1:])):
        if room and part[-1] - part[0] > max(_SHORTEST_STRETCH, 10 * period):
            grids.append(np.arange(part[0], part[-1] + _NEAR * period, period)[:room])
            room -= len(grids[-1])
    if not (grids and np.isfinite(sensors.noise_bound).all()):
        raise CalibrationError(
            f"The recording is too short, or has too many gaps: its longest stretch without one "
            f"lasts {max(part[-1] - part[0] for part in parts):.2g} s. Record for longer."
        )
    time = np.concatenate(grids)
    # Where a sample lies near the grid it is taken as it is, since interpolation would hide noise.
    nearest = stamps[np.rint(np.interp(time, stamps, np.arange(len(stamps)))).astype(int)]
    is_near = np.abs(nearest - time) <= _NEAR * period * (1 + 1e-6)
    at = np.where(is_near, nearest, time)

    def even(signal: Vector) -> Vector:
        return np.array([np.interp(at, stamps, column) for column in signal.T]).T

    effort, command = recording.effort, recording.command
    rest = f"Only the first {_LONGEST_DURATION:g} s were used. `iidob replay` tests the rest."
    return EvenRecording(
        sensors=sensors,
        time=time,
        position=even(recording.position),
        velocity=even(recording.velocity_or_slope),
        effort=even(effort) if effort is not None and np.ptp(effort, axis=0).any() else None,
        command=None if command is None else even(command),
        has_velocity=recording.velocity is not None,
        measured=np.abs(nearest - time) < GAP / 2 * period,
        stretches=tuple(slice(*ends) for ends in pairwise([0, *accumulate(map(len, grids))])),
        notes=() if room else (rest,),
    )
