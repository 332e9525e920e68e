"""What lies between a command and the reported effort: a dead time and a lag."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from iidob_ros.calibration.even import EvenRecording
from iidob_ros.core.system import Vector

_LONGEST_DELAY = 0.04
_LAGS = (0, 0.5, 1, 1.5, 2, 3, 4, 5, 6.5, 8, 10, 13, 16, 20)  # milliseconds
_SLOW = 0.02  # seconds: what is slower than this says little of a delay, and holds the friction
_ROWS = 15000
_LEAST_LIKENESS = 0.2


@dataclass(frozen=True)
class Response:
    """The effort follows the command after ``dead_time``, with a first-order ``lag``."""

    dead_time: float
    lag: float

    def of(self, motion: EvenRecording, command: Vector) -> Vector:
        """The torque at each sample's instant."""
        held = motion.delayed(command, self.dead_time + 1 / motion.rate)
        keep = np.exp(-1 / (self.lag * motion.rate)) if self.lag else 0.0
        return lfilter([1 - keep], [1, -keep], held - held[0], axis=0) + held[0]


def find_response(motion: EvenRecording) -> Response | None:
    """From the quick changes of command and effort. None where those have too little in common."""
    if motion.command is None or motion.effort is None:
        return None

    def quick(signal: Vector) -> Vector:
        signal = signal[:_ROWS]
        return signal - gaussian_filter1d(signal, max(_SLOW * motion.rate, 2), axis=0)

    command, effort = quick(motion.command), quick(motion.effort)
    # Dry friction leaps at a reversal, and a sensor on the link's side shows that.
    calm = np.abs(effort) < 4 * np.median(np.abs(effort), axis=0) + 1e-12
    calm &= motion.usable[:_ROWS, None]
    effort = effort * calm
    likeness = {}
    for lag in _LAGS:
        lagged = Response(0.0, lag / 1e3).of(motion, command)
        for steps in range(round(_LONGEST_DELAY * motion.rate) + 1):
            model = np.roll(lagged, steps, axis=0) * calm
            squares = np.einsum("rj,rj->j", model, model) * np.einsum("rj,rj->j", effort, effort)
            shares = np.einsum("rj,rj->j", model, effort) ** 2 / (squares + 1e-300)
            likeness[Response(steps / motion.rate, lag / 1e3)] = shares
    best = min(likeness, key=lambda response: np.log(1 + 1e-9 - likeness[response]).sum())
    return best if likeness[best].max() > _LEAST_LIKENESS else None
