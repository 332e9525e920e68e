"""The sampled loop at an active barrier, as a linear system: does it settle, and how noisily?"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import Vector

_SLOWEST = 0.1  # of the slowest pole: a loop that decays more slowly than this rings
_PULSE_SAMPLES = 200


class LinearLoop:
    """A chain of integrators under feedback with these ``poles``, with observer and prediction.

    Args:
        assumed, actual: The delay in samples that is predicted over, and the true one.
        bandwidth: The observer's, or 0 for none.
        gain: The true effect of a command over the model's.
    """

    def __init__(
        self,
        poles: Sequence[float],
        period: float,
        assumed: int,
        actual: int,
        bandwidth: float = 0.0,
        gain: float = 1.0,
    ) -> None:
        order, slots = len(poles), max(assumed, actual) + 1
        # With the held input as one more integrator, a step is the exponential of a shift.
        step = sum(np.eye(order + 1, k=k) * period**k / math.factorial(k) for k in range(order + 1))
        step = np.asarray(step)[:order]
        # Each signal is a row that picks it from the loop's state, with this sample's noise last.
        state, sent, memory, noise = np.split(
            np.eye(2 * order + slots + 2), np.cumsum([order, slots, 2])
        )
        (last_measured, last_estimate), measured = memory, state + noise  # sent: the newest first
        mean = (measured[-1] - last_measured) / period - sent[assumed]
        keep = math.exp(-bandwidth * period)
        estimate = (keep * last_estimate + (1 - keep) * mean) * bool(bandwidth)
        predicted = measured
        for command in sent[:assumed][::-1]:
            predicted = step @ np.vstack([predicted, command + estimate])
        command = -np.poly(-np.asarray(poles))[:0:-1] @ predicted - estimate
        applied = gain * (sent[actual - 1] if actual else command)
        moved = step @ np.vstack([state, applied])
        closed = np.vstack([moved, command, sent[:-1], measured[-1], estimate])
        self._matrix, self._noise_inputs = closed[:, :-order], closed[:, -order:]
        self._period = period
        self._outputs = np.vstack([command, command - sent[0]])
        self._slowest = min(*poles, bandwidth or math.inf) * period

    @property
    def decay(self) -> float:
        """The rate at which its slowest mode dies away, over that of its slowest pole."""
        radius = np.abs(np.linalg.eigvals(self._matrix)).max()
        return -math.log(max(radius, 1e-300)) / self._slowest

    @property
    def settles(self) -> bool:
        return self.decay > _SLOWEST

    def responses(self, frequencies: Vector) -> NDArray[np.complex128]:
        """How the first state answers an error in the reading of each, a row for each, by rad/s."""
        shifts = np.exp(1j * frequencies * self._period)[:, None, None] * np.eye(len(self._matrix))
        states = np.linalg.solve(shifts - self._matrix, self._noise_inputs[None])
        return np.asarray(states[:, 0].T, complex)

    def noise_gains(self) -> tuple[float, float]:
        """The RMS of the command and of its steps, for white noise of RMS 1 on the last state."""
        state = self._noise_inputs[:, -1]
        responses = [self._outputs[:, -1]]  # to one pulse of noise
        for _ in range(_PULSE_SAMPLES):
            responses.append(self._outputs[:, : len(state)] @ state)
            state = self._matrix @ state
        size, change = np.linalg.norm(responses, axis=0)
        return float(size), float(change)


def delays(sampling: Sampling) -> range:
    """The true delays, in samples, that the jitter allows. It is rounded up, as in the observer."""
    assumed, off = sampling.delay_steps, sampling.jitter_steps
    return range(max(assumed - off, 0), assumed + off + 1)
