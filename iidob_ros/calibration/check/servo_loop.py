"""The loop that the filter closes around a servo while it leans on a limit, by its frequencies.

There the row of the QP is an equation, and observer, prediction and chain are linear:

    f(z) u = 0,    f = C_u + C_q G_q + C_v G_v

C is the filter, and G the true servo under a held command. docs/servos.md has the argument.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.servo import Servo, Uncertainty

Response = NDArray[np.complex128]

_NEAR = 0.9
_SLOPES = (0.25, 1.0, 0.5)  # of the braking law on the way to a limit, as shares of lambda_0


@dataclass(frozen=True, eq=False)
class Design:
    """The filter: its model, the samples that it predicts over, and its gains."""

    inertia: Vector
    viscosity: Vector
    delay_steps: int
    bandwidth: float
    lambdas: tuple[float, float, float]
    smoothing: float = np.inf


class ServoLoop:
    """Each joint's servos on a grid of ``levels`` cubed points over ``uncertainty``.

    Responses are indexed by bandwidth, lag, delay, joint and frequency.

    Args:
        velocity_lag: The time constant of the reported velocity; None if positions are differenced.
        links: Whether the command's acceleration is limited. The barriers then brake, which adds
            loops with a lower first gain, and a position command has a loop of its own.
        degrees: Those of the barriers: 2 for a limit on a position, and 1 for one on a speed.
    """

    def __init__(
        self,
        interface: str,
        period: float,
        servo: Servo,
        uncertainty: Uncertainty,
        velocity_lag: float | None,
        links: bool,
        degrees: Collection[int] = (2,),
        levels: int = 3,
    ) -> None:
        self._spring, self._period = float(interface == "position"), period
        self._velocity_lag, self._links = velocity_lag, links and interface == "position"
        self._degrees, self._slopes = degrees, _SLOPES if links else (1.0,)
        longest = round((servo.delay + uncertainty.delay).max() / period)
        turns = np.linspace(0, np.pi, 8 * longest + 16)[1:]  # enough to follow a delay's phase
        self._back = np.exp(-1j * np.union1d(np.geomspace(0.05 * period, np.pi, 80), turns))  # 1/z
        spread = np.linspace(-1, 1, levels)[:, None]
        self.bandwidths = servo.bandwidth * uncertainty.bandwidth**spread
        self.lags = servo.lag * uncertainty.lag**spread
        self.delays = np.maximum(servo.delay + uncertainty.delay * spread, 0)
        self._true = self._servos(
            self.bandwidths[:, None, None, :, None],
            self.lags[:, None, :, None],
            self.delays[..., None],
        )

    def margins(self, design: Design) -> tuple[Vector, list[Response]]:
        """Each servo's modulus margin, and each loop's ratio of the true f to the model's.

        The margin is the least size of those ratios. It is 0 where a loop has a pole outside the
        unit circle, which shows in that f winds around 0.
        """
        margins, ratios = zip(*self._each_loop(design), strict=True)
        return np.min(margins, axis=0), list(ratios)

    def has_margin(self, design: Design, least: float) -> bool:
        """Whether all of `margins` reach ``least``. It stops at the first loop that fails."""
        return all(margin.min() >= least for margin, _ in self._each_loop(design))

    def _each_loop(self, design: Design) -> Iterator[tuple[Vector, Response]]:
        for true, model in self._characteristics(design):
            phase, ratio = np.angle(true), true * (1 / model)
            wraps = np.round(np.diff(phase) / (2 * np.pi)).sum(axis=-1)
            stable = np.abs(phase[..., -1] - 2 * np.pi * wraps) < np.pi / 2
            yield stable * np.abs(ratio).min(axis=-1), ratio

    def _characteristics(self, design: Design) -> Iterator[list[Response]]:
        """f, up to a stable factor, with the true servos and with one that is the model."""
        if self._spring:
            bandwidth, lag = design.inertia**-0.5, design.viscosity
        else:
            bandwidth, lag = (1e-6 * design.inertia**2) ** -0.5, design.inertia
        model = self._servos(bandwidth[:, None], lag[:, None], design.delay_steps * self._period)
        pole = 1 if self._spring else 1 - self._back  # takes out the integrator of G
        for of_q, of_v, of_u in pole * np.array(self._filter(design)):
            yield [of_u + of_q * q + of_v * v for q, v in (self._true, model)]

    def _servos(
        self, bandwidth: Vector, lag: Vector, delay: Vector | float
    ) -> tuple[Response, Response]:
        """G_q and G_v, from the step response 1 + r_1 exp(p_1 t) + r_2 exp(p_2 t), as sampled."""
        back, period = self._back, self._period
        damping = lag * bandwidth / 2
        root = np.sqrt(damping**2 - 1 + 0j)
        root = np.where(np.abs(root) < 1e-4, 1e-4, root)  # parts a double pole
        slow, fast = -bandwidth / (damping + root), -bandwidth * (damping + root)
        first = np.floor(delay / period + 1e-9) + 1  # the first sample that shows the step
        since = first * period - delay
        modes = [
            (
                pole,
                other / (pole - other) * np.exp(pole * since) / (1 - np.exp(pole * period) * back),
            )
            for pole, other in ((slow, fast), (fast, slow))
        ]
        shift, change = back**first, 1 - back
        follows = shift * (1 + change * sum(mode for _, mode in modes))
        if self._spring:
            position, velocity = follows, shift * change * sum(pole * mode for pole, mode in modes)
        else:
            ramp = since - lag + period * back / change
            position = shift * (ramp + change * sum(mode / pole for pole, mode in modes))
            velocity = follows
        if self._velocity_lag is None:
            return position, position * change / period
        keep = self._velocity_lag / (self._velocity_lag + period)
        return position, velocity * (1 - keep) / (1 - keep * back)

    def _filter(self, design: Design) -> list[Response]:
        """C_q, C_v and C_u of each loop. Every signal here is its response to q, v and u."""
        back, period, steps = self._back, self._period, design.delay_steps
        inertia, viscosity = design.inertia[:, None], design.viscosity[:, None]
        q, v, u = np.eye(3)[:, :, None, None] * np.ones((len(inertia), len(back)))

        def flow(q: Response, v: Response, u: Response | float) -> Response:
            return (u - self._spring * q - viscosity * v) / inertia

        def smoothed(signal: Response, gain: float) -> Response:
            keep = np.exp(-gain * period)
            return signal * (1 - keep) / (1 - keep * back)

        # The observer, with Simpson's rule through the cubic between two samples.
        applied, mean, bow = u * back ** (steps + 1), (1 + back) / 2, (back - 1) * period / 12
        mean_flow = flow(mean * q + bow * v, mean * v + bow * flow(q, v, 0.0), applied)
        d = smoothed((1 - back) / period * v - mean_flow, design.bandwidth)
        d = smoothed(d, design.smoothing)
        for age in range(steps, 0, -1):  # the prediction, by the midpoint rule
            sent = u * back**age
            half = v + period / 2 * (flow(q, v, sent) + d)
            q, v = q + period * half, v + period * (flow(q + period / 2 * v, half, sent) + d)

        first, second, third = design.lambdas
        chains = [(1, 0.0, first, second)] * (1 in self._degrees)
        for slope in self._slopes if 2 in self._degrees else ():
            chains.append((2, slope * first * second, slope * first + second, third))
        held, loops = flow(q, v, u * back) + d, []
        for degree, of_q, of_v, gain in chains:
            rows = [flow(q, v, u) + d + of_v * v + of_q * q]
            if self._links:
                drift = flow(v, held, 0.0) + of_v * held + of_q * v
                slack = held + of_v * v + of_q * q
                rows.append((1 - back) * u / inertia + period * (drift + gain * slack))
            # A limit on a speed leaves the position free, which is a pole at 1.
            loops += [row if degree == 2 else row / (1 - back) for row in rows]
        return loops


def covers(ratio: Response) -> bool:
    """Whether ``ratio`` stays off 0 between the grid's points too.

    At each frequency, either its slopes cannot take it there, or it is everywhere too near to 1.
    """
    reach = sum(np.abs(np.gradient(ratio, axis=axis)) / 2 for axis in range(3))
    near = np.abs(ratio - 1).max(axis=(0, 1, 2)) < _NEAR
    return bool(((reach < np.abs(ratio)) | near).all())
