"""What a recording shows of the sensors, and of the deflection that a servo model leaves over."""

import numpy as np

from iidob_ros.calibration.check.servo_loop import Design
from iidob_ros.calibration.servo.motion import Motion
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.servo import Servo
from iidob_ros.settings.arm.disturbance import RISE_TIME

_RATE_HEADROOM = 1.15
_SIZE_HEADROOM = 2.0  # gravity differs in poses that were not recorded, and size costs no room
_LEAST_SHARE = 0.6  # of the error, which the rate bound covers however much the noise terms do

#: Seconds after a gap in which the smoothing still remembers it.
SETTLING = 0.5


def noise_bound(signal: Vector) -> Vector:
    """From fourth differences, which leave little of a motion; or from an encoder's steps."""
    noise = np.abs(np.diff(signal, 4, axis=0)) / np.sqrt(70)
    bounds = 1.3 * np.minimum(np.quantile(noise, 0.999, axis=0), 5 * np.median(noise, axis=0))
    for j, column in enumerate(signal.T):
        gaps = np.diff(np.unique(column))
        if len(gaps) > 10:
            step = np.quantile(gaps, 0.25)
            if np.abs(gaps / step - np.round(gaps / step)).max() < 0.1:
                bounds[j] = (
                    0.6 * step
                    if np.sqrt(np.mean(noise[:, j] ** 2)) < 0.4 * step
                    else max(bounds[j], step)
                )
    return bounds + 1e-9


def velocity_lag(motion: Motion) -> float:
    """By how many seconds the reported velocity trails the positions' own."""
    from scipy.ndimage import gaussian_filter1d

    width = max(0.02 / motion.period, 1.5)
    rate = np.gradient(motion.position, motion.period, axis=0)
    missing = gaussian_filter1d(rate - motion.velocity, width, axis=0)[motion.usable]
    change = gaussian_filter1d(rate, width, axis=0, order=1)[motion.usable] / motion.period
    return max(float((missing * change).sum() / ((change**2).sum() + 1e-12)), 0.0)


def sag(motion: Motion, lags: Vector) -> Vector:
    """How far the position commands of ``lags`` seconds ago usually are from the positions."""
    rows = np.flatnonzero(motion.usable)
    earlier = np.maximum(rows[:, None] - np.round(lags / motion.period + 0.5).astype(int), 0)
    return np.median(np.take_along_axis(motion.command, earlier, 0) - motion.position[rows], axis=0)


def deflection(
    motion: Motion,
    interface: str,
    sag: Vector,
    inertia: Vector,
    viscosity: Vector,
    delay_steps: int,
) -> Vector:
    """w between each row and the next, as the observer finds it under this model."""
    q, v, period = motion.position, motion.velocity, motion.period
    spring = float(interface == "position")
    applied = motion.command[np.maximum(np.arange(len(q) - 1) - delay_steps, 0)]
    dq, dv = np.diff(q, axis=0), np.diff(v, axis=0)
    mean_q = q[1:] - dq / 2 - period / 12 * dv
    mean_v = v[1:] - dv / 2 + period / 12 * (spring * dq + viscosity * dv) / inertia
    return inertia * dv / period + viscosity * mean_v + spring * mean_q + sag - applied


def requested_push(interface: str, servo: Servo, acceleration: Vector) -> Vector:
    """The deflection by a push that would give the bare joints this ``acceleration``."""
    give = servo.bandwidth**-2.0
    return acceleration * (
        give if interface == "position" else np.maximum(servo.lag, give / RISE_TIME)
    )


class DeflectionBounds:
    """Bounds on the deflection under ``design``, with room for ``push`` on top of its usual part.

    The margin takes the observer's error to be the rate bound times the observer's lag. What
    reaches a barrier is that error, smoothed by the two lags of its chain. So the rate bound is
    the one at which the margin covers the largest smoothed error in the recording.
    """

    def __init__(
        self, motion: Motion, interface: str, sag: Vector, design: Design, push: Vector
    ) -> None:
        self._period, self._push, self._rows = motion.period, push, motion.usable[1:]
        model = design.inertia, design.viscosity, design.delay_steps
        recorded = deflection(motion, interface, sag, *model)
        ramp = np.clip(np.arange(-SETTLING, 4 * SETTLING, motion.period) / RISE_TIME, 0, 1)
        self._signals = recorded[self._rows], ramp[:, None] * push
        first, second, _ = design.lambdas
        self._felt = [self._smoothed(self._smoothed(s, first), second) for s in self._signals]

    def size(self) -> Vector:
        return _SIZE_HEADROOM * np.abs(self._felt[0]).max(axis=0) + self._push + 1e-6

    def rate(self, design: Design, noise: Vector) -> Vector:
        """It also keeps the monitor silent. Margin and monitor both allow for ``noise`` besides."""
        gain, ahead = design.bandwidth, design.delay_steps + 1
        lag = observer_lag(gain, self._period)
        error = _largest(*(s[ahead:] - self._smoothed(s, gain)[:-ahead] for s in self._felt))
        seen = [self._smoothed(s, gain) for s in self._signals]
        trend = _largest(*(s - self._smoothed(s, gain) for s in seen))
        covered = np.maximum(error - noise, _LEAST_SHARE * error) / (lag + ahead * self._period)
        return np.maximum(covered, (trend - noise) / lag) + 1e-6

    def _smoothed(self, signal: Vector, gain: float) -> Vector:
        return smoothed(signal, gain, self._period)


def _largest(recorded: Vector, pushed: Vector) -> Vector:
    usual = np.median(np.abs(recorded[::4]), axis=0)
    return np.maximum(
        _RATE_HEADROOM * np.abs(recorded).max(axis=0), usual + np.abs(pushed).max(axis=0)
    )


def smoothed(signal: Vector, gain: float, period: float) -> Vector:
    """Behind a first-order lag of 1 / ``gain``, which starts settled."""
    from scipy.signal import lfilter

    keep, start = np.exp(-gain * period), signal[: round(SETTLING / period / 4)].mean(axis=0)
    return start + lfilter([1 - keep], [1, -keep], signal - start, axis=0)


def observer_lag(bandwidth: float, period: float) -> float:
    """By how many seconds the estimate trails a ramp."""
    return float(period / -np.expm1(-bandwidth * period) - period / 2)
