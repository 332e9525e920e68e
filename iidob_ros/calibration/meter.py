"""The one meter of a recording's rate, jitter, gaps and noise. It works in fixed memory."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from iidob_ros.core.system import Vector
from iidob_ros.recordings import Recording
from iidob_ros.recordings.timing import missing_samples, usual_period

SIGMAS = 5.0  # the bound on a noise, over its RMS

_HALF_WINDOW = 0.015  # s. A cubic over twice this follows motion up to about 45 Hz.
_JITTER_QUANTILE, _PEAK_QUANTILE = 0.99, 0.9999
_ENCODER_RMS, _ENCODER_BOUND = 0.4, 0.6  # of a step, which rounding alone errs by 0.29 and 0.5 of
_KEPT_ROWS, _BLOCK, _FEWEST = 2**16, 2**12, 20
_ROUND_RATE = 0.007  # A rate this near to one of two digits is that one.


@dataclass(frozen=True, eq=False)
class Sensors:
    """What a recording shows of its own clock and sensors.

    Attributes:
        jitter: Seconds by which a step is off, for 99% of those that are no gap. It is rounded to
            10 us, since a file's own rounding of the stamps would else cost a period's margin.
        missing: How many samples the ``gaps`` lack.
        repeats: How many of the ``samples`` equal the one before.
        noise_rms: For each state, the positions first. NaN if there are too few samples.
        noise_bound: Five times that, or the peaks; or what an encoder's rounding alone errs by.
    """

    rate: float
    jitter: float
    longest_step: float
    samples: int
    gaps: int
    missing: int
    repeats: int
    noise_rms: Vector
    noise_bound: Vector

    @property
    def position_noise(self) -> Vector:
        return np.split(self.noise_bound, 2)[0]

    @property
    def velocity_noise(self) -> Vector:
        return np.split(self.noise_bound, 2)[1]

    @property
    def position_rms(self) -> Vector:
        return np.split(self.noise_rms, 2)[0]

    @property
    def velocity_rms(self) -> Vector:
        return np.split(self.noise_rms, 2)[1]

    def about_gaps(self, left_out: int) -> list[str]:
        """A sentence on the missing samples, unless those ``left_out`` account for them."""
        if self.missing <= left_out:
            return []
        share = 100 * self.missing / (self.missing + self.samples)
        return [
            f"{share:.2g}% of the samples are missing: {self.missing:,} in {self.gaps:,} "
            f"gap{'s' * (self.gaps > 1)}, of up to {1e3 * self.longest_step:.3g} ms. If the "
            "recorder lost them, record on the driver's computer."
        ]


class SensorMeter:
    """Takes a recording in blocks of rows. The first ``encoders`` states are positions.

    Noise is a reading's distance from the cubic that fits the readings around it best, at their own
    stamps, scaled so that white noise keeps its RMS. Vibration above about 45 Hz counts as noise,
    as does any motion that five samples do not resolve.
    """

    def __init__(self, state_size: int, encoders: int) -> None:
        self._steps, self._residuals = _Subset(1), _Subset(state_size)
        self._positions, self._encoders = _Subset(encoders), encoders
        self._tail = np.empty((0, 1 + state_size))
        self._longest, self._half = 0.0, 0
        self._samples = self._repeats = self._gaps = self._missing = 0

    def add(self, steps: Vector, states: Vector) -> None:
        """A row's step is its time since the row before, and 0 at a start."""
        rows = np.concatenate([self._tail, np.column_stack([steps, states])])
        self._samples += len(steps)
        self._repeats += int((rows[1:, 1:] == rows[:-1, 1:]).all(axis=1)[-len(steps) :].sum())
        self._positions.add(states[:, : self._encoders])
        if not (steps > 0).any():
            return
        period = usual_period(np.append(self._steps.rows[-_BLOCK:], steps))
        missing = missing_samples(steps, period)
        self._steps.add(steps[(steps > 0) & (missing == 0), None])
        self._gaps += int(np.count_nonzero(missing))
        self._missing += int(missing.sum())
        self._longest = max(self._longest, float(steps.max()))
        self._half = self._half or int(np.clip(round(_HALF_WINDOW / period), 2, 60))
        self._tail = rows[-2 * self._half :]
        if len(rows) > 2 * self._half:
            self._residuals.add(_roughness(rows[:, 0] / period, rows[:, 1:], self._half))

    def result(self) -> Sensors:
        steps, residuals = self._steps.rows[:, 0], self._residuals.rows
        measured = 1 / steps.mean()
        usual = float(f"{measured:.2g}")
        rms = bound = np.full(residuals.shape[1], np.nan)
        if len(residuals) >= _FEWEST:
            rms = np.sqrt(np.mean(residuals**2, axis=0))
            bound = np.maximum(SIGMAS * rms, np.quantile(residuals, _PEAK_QUANTILE, axis=0))
            for joint, step in enumerate(map(_encoder_step, self._positions.rows.T)):
                if rms[joint] < _ENCODER_RMS * step:
                    bound[joint] = _ENCODER_BOUND * step
        return Sensors(
            rate=usual if abs(usual / measured - 1) < _ROUND_RATE else float(f"{measured:.3g}"),
            jitter=round(float(np.quantile(np.abs(steps - steps.mean()), _JITTER_QUANTILE)), 5),
            longest_step=self._longest,
            samples=self._samples,
            gaps=self._gaps,
            missing=self._missing,
            repeats=self._repeats,
            noise_rms=rms,
            noise_bound=bound,
        )


def measure(recording: Recording) -> Sensors:
    """Without velocities, their noise is that of the positions' differences."""
    steps, joints = recording.steps, recording.position.shape[1]
    states = np.hstack([recording.position, recording.velocity_or_slope])
    meter = SensorMeter(2 * joints, joints)
    for start in range(0, len(steps), _BLOCK):
        meter.add(steps[start : start + _BLOCK], states[start : start + _BLOCK])
    return meter.result()


def _roughness(steps: Vector, states: Vector, half: int) -> Vector:
    """The scaled distance from the cubic, in each window without a start or a long gap."""
    width = 2 * half + 1
    times = sliding_window_view(np.cumsum(np.where(steps > 0, steps, 100 * width)), width)
    spans = times[:, -1] - times[:, 0]
    whole = np.flatnonzero(spans < min(1.5 * np.median(spans), 4 * width))
    offsets = (times[whole] - times[whole, half, None]) / half
    powers = np.stack([np.ones_like(offsets), offsets, offsets**2, offsets**2 * offsets], axis=1)
    normal = powers @ powers.transpose(0, 2, 1) + 1e-12 * np.eye(4)
    weights = np.linalg.inv(normal)[:, :1] @ powers
    windows = sliding_window_view(states, width, axis=0)[whole]
    misfit = (windows - windows[:, :, half, None]) @ weights.transpose(0, 2, 1)
    return np.abs(misfit[:, :, 0]) / np.sqrt(np.maximum(1 - weights[:, :, half], 0.01))


def _encoder_step(readings: Vector) -> float:
    """The spacing of the lattice on which the readings lie, or 0."""
    spacings = np.diff(np.unique(readings))
    if len(spacings) > _FEWEST // 2:
        step = float(np.quantile(spacings, 0.25))
        if np.quantile(np.abs(spacings / step - np.round(spacings / step)), 0.99) < 0.1:
            return step
    return 0.0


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
