"""Identify each servo from its commands and positions.

With y the position or the velocity, each joint obeys, after the same smoothing on both sides,

    u(t - delay) - y = sag + lag y' + sum_k inertia_k y_k'' + friction + gravity + push

which is linear but for the delay. A push moves y, so it would bend a least-squares fit. It does not
move the command, whose derivatives therefore serve as instruments.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from iidob_ros.calibration.servo.motion import Motion
from iidob_ros.core.errors import CalibrationError
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.servo import Servo, Uncertainty

_SMOOTHING = 0.018  # seconds, the Gaussian's deviation
_LONGEST_DELAY = 0.3
_PARTS = 5  # of the recording, each left out in turn to see how much the fit depends on it
_DEVIATIONS = 2.5
_LEAST_INERTIA_DOUBT, _LEAST_LAG_DOUBT = 0.3, 0.1  # shares
_LEAST_DELAY_DOUBT = 0.002
_FASTEST = 2.0  # times the rate: samples cannot tell a faster servo from this one
_SAME_FIT = 0.04  # two delays fit alike if their residuals differ by less than this share
_LIGHTEST_MODE = 0.1
_MOST_GAIN_ERROR = 0.4


def fit_servos(interface: str, motion: Motion, joints: Sequence[str]) -> tuple[Servo, Uncertainty]:
    """The servos, but for their sag, of ``joints`` that all move.

    Raises:
        CalibrationError: A joint does not follow its command.
    """
    period, position = motion.period, motion.position
    order = int(interface == "velocity")
    width = max(_SMOOTHING / period, 1.2) * (1 + order)  # one more derivative, so more noise
    y = [_smooth(position, width, order + k) / period ** (order + k) for k in range(3)]
    u = [_smooth(motion.command, width, k) / period**k for k in range(3)]
    rows = np.flatnonzero(motion.usable)[:: max(int(width), 1)]

    def late(signal: Vector, delay: float) -> Vector:
        """At ``rows``. A held command is half a period late by itself."""
        back = np.maximum(rows - delay / period - 0.5, 0)
        whole, part = back.astype(int), (back % 1).reshape(-1, *[1] * (signal.ndim - 1))
        ends = [signal[np.clip(whole + k, 0, len(signal) - 1)] for k in (-1, 0, 1, 2)]
        bend = (2 - part) * (ends[0] - 2 * ends[1] + ends[2]) + (1 + part) * (
            ends[1] - 2 * ends[2] + ends[3]
        )
        return ends[1] + part * (ends[2] - ends[1]) - part * (1 - part) / 6 * bend

    delays = np.arange(0, _LONGEST_DELAY, max(period / 8, 1e-3))
    coarse = delays[:: max(len(delays) // 40, 1)]
    trail = coarse[np.argmin([np.var(late(u[0], d) - y[0][rows]) for d in coarse])]
    delays = delays[delays <= 1.3 * trail + 2 * period]
    rubs = _smooth(_direction(np.gradient(position, axis=0), period), width, order)[rows]
    pulls = _smooth(_direction(u[1 - order] * period, period), width, order)
    guides = [late(signal, trail) for signal in (*u, pulls)]
    measured = [*(signal[rows] for signal in y), rubs]
    _require_following(interface, guides[0], measured[0], joints)

    fits = []
    for j in range(len(joints)):
        goals = np.column_stack([late(u[0][:, j], d) - measured[0][:, j] for d in delays])
        fits.append(_JointFit(_terms(measured, j), _terms(guides, j), goals, j, period))
    scatter = np.log([fit.scatter for fit in fits])
    chosen, spans = _choose_delays(scatter, delays)
    estimates = np.array([fit.estimates(i) for fit, i in zip(fits, chosen, strict=True)])
    whole, parts = estimates[:, 0], estimates[:, 1:]
    error = _DEVIATIONS * np.sqrt(_PARTS - 1) * parts.std(axis=1)
    return _with_ranges(whole, error, delays[chosen], spans, period)


def _with_ranges(
    whole: Vector, error: Vector, delays: Vector, spans: Vector, period: float
) -> tuple[Servo, Uncertainty]:
    """From each joint's coefficients and their ``error``. The bandwidth is its range's middle."""
    n, quickest = len(whole), period / _FASTEST
    coupled, doubt = whole[:, 2 : 2 + n], np.diag(error[:, 2 : 2 + n])
    own = np.maximum(np.diag(coupled), quickest**2)
    lightest, heaviest = _modes(coupled * (np.abs(coupled) > error[:, 2 : 2 + n]), own)
    # Independent causes of doubt add as the squares of their logarithms.
    above, below = np.log1p(doubt / own), -np.log(np.maximum(1 - doubt / own, _LIGHTEST_MODE))
    least = own * np.exp(-np.hypot(np.hypot(np.log(lightest), below), _LEAST_INERTIA_DOUBT))
    most = own * np.exp(np.hypot(np.hypot(np.log(heaviest), above), _LEAST_INERTIA_DOUBT))
    least = np.maximum(least, np.maximum(quickest**2 / 2, own * _LIGHTEST_MODE))
    bandwidth = (least * most) ** -0.25
    lag = np.maximum(whole[:, 1], 0.5 * np.sqrt(own) + quickest / 2)
    return Servo(delays, bandwidth, lag * bandwidth / 2, np.zeros(n)), Uncertainty(
        bandwidth=(most / least) ** 0.25,
        lag=1 + np.hypot(_LEAST_LAG_DOUBT, error[:, 1] / lag),
        delay=np.maximum(spans, max(_LEAST_DELAY_DOUBT, period / 4)),
    )


def _require_following(interface: str, asked: Vector, got: Vector, joints: Sequence[str]) -> None:
    asked, got = asked - asked.mean(axis=0), got - got.mean(axis=0)
    gains = (asked * got).sum(axis=0) / (asked**2).sum(axis=0)
    if abs(gains[j := int(np.argmax(np.abs(gains - 1)))] - 1) > _MOST_GAIN_ERROR:
        raise CalibrationError(
            f"The {interface} of '{joints[j]}' is {gains[j]:.2g} times its command, so it does "
            f"not follow it. Is each command a {interface}, in the same unit and order as the "
            "joints, and on the same clock?"
        )


class _JointFit:
    """One joint's equation at every delay. Rows that fit badly, as in a push, count for less.

    Attributes:
        scatter: The mean size of the residual at each delay.
    """

    def __init__(self, terms: Vector, guides: Vector, goals: Vector, j: int, period: float) -> None:
        self._scale = np.abs(terms).mean(axis=0) + 1e-12
        self._terms, self._goals = terms / self._scale, goals
        self._guides = guides / (np.abs(guides).mean(axis=0) + 1e-12)
        self._weights = np.ones(len(terms))
        for _ in range(4):
            found = self._solve(self._weights, goals)
            physical = found / self._scale[:, None]
            lag, inertia = physical[1], physical[2 + j]
            lag[:] = np.maximum(lag, 0)
            inertia[:] = np.clip(inertia, 0, (2.5 * lag + period) ** 2)
            residuals = np.abs(goals - terms @ physical)
            self.scatter = self._weights @ residuals / self._weights.sum() + 1e-12
            best = residuals[:, np.argmin(self.scatter)]
            self._weights = 1 / (1 + (best / (3 * np.median(best) + 1e-12)) ** 2)

    def estimates(self, delay: int) -> Vector:
        """The coefficients from all rows, and then with each part of them left out."""
        part = np.arange(len(self._terms)) * _PARTS // len(self._terms)
        weights = [self._weights, *(self._weights * (part != k) for k in range(_PARTS))]
        return np.array([self._solve(w, self._goals[:, delay]) for w in weights]) / self._scale

    def _solve(self, weights: Vector, goals: Vector) -> Vector:
        guides = (self._guides * weights[:, None]).T
        return np.linalg.lstsq(guides @ self._terms, guides @ goals, rcond=1e-5)[0]


def _terms(signals: list[Vector], j: int) -> Vector:
    """1, y', every joint's y'', friction, and gravity as a slope in every joint's y."""
    y, rate, acceleration, direction = signals
    return np.column_stack(
        [np.ones(len(y)), rate[:, j], acceleration, direction[:, j], y - y.mean(axis=0)]
    )


def _choose_delays(scatter: Vector, delays: Vector) -> tuple[NDArray[np.intp], Vector]:
    """Each joint's delay, and its doubt. One bus serves all, unless a joint disagrees."""
    pooled = scatter.mean(axis=0)
    disagrees = scatter[:, np.argmin(pooled)] - scatter.min(axis=1) > np.log(2)
    curves = np.where(disagrees[:, None], scatter, pooled)
    chosen = np.argmin(curves, axis=1)
    alike = curves < curves.min(axis=1, keepdims=True) + _SAME_FIT
    return chosen, (alike * np.abs(delays - delays[chosen, None])).max(axis=1)


def _modes(coupled: Vector, own: Vector) -> tuple[Vector, Vector]:
    """The least and the greatest inertia, over its own, of the modes that each joint is part of.

    Two joints that move the same mass are light when they turn against each other.
    """
    both = coupled * coupled.T / np.outer(own, own)
    shares = np.sign(coupled) * np.sqrt(np.clip(both, 0, 1))
    np.fill_diagonal(shares, 1)
    values, vectors = np.linalg.eigh(shares)
    felt = np.where(vectors**2 > 0.15, np.maximum(values, _LIGHTEST_MODE), 1)
    return np.minimum(felt.min(axis=1), 1), np.maximum(felt.max(axis=1), 1)


def _direction(steps: Vector, period: float) -> Vector:
    return np.tanh(steps / (0.01 * period))


def _smooth(signal: Vector, width: float, order: int) -> Vector:
    """A Gaussian's mean of ``signal``, differentiated ``order`` times by its rows."""
    from scipy.ndimage import gaussian_filter1d

    centred = signal - signal.mean(axis=0) * bool(order)
    return gaussian_filter1d(centred, width, axis=0, order=order, mode="nearest", truncate=6)
