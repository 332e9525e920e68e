"""The state at which a command will take effect, from the commands still on their way."""

import math

import casadi as ca
from numpy.typing import ArrayLike

from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.samples.sampling import GAP, Sampling
from iidob_ros.core.system import System, Vector


def sent_symbols(system: System, sampling: Sampling) -> ca.SX:
    """Symbols for the last commands, a column each, oldest first. There are at least two."""
    return ca.SX.sym("sent", system.input_size, max(sampling.delay_steps, 2))


def pending_commands(sent: ca.SX, sampling: Sampling) -> list[ca.SX]:
    """Those of ``sent`` that have yet to take effect."""
    return ca.horzsplit(sent)[sent.size2() - sampling.delay_steps :]


def predict(
    system: System, state: ca.SX, disturbance: ca.SX, pending: list[ca.SX], period: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """The state after each of ``pending`` has acted for a period, by the midpoint rule.

    The second result bounds how far that state moves for each second by which the commands
    start and end off time: the sum of the jumps of x'.
    """
    jumps = ca.SX.zeros(system.state_size)
    last = None
    for command in pending:
        start = system.flow(state, command) + disturbance
        slope = system.flow(state + period / 2 * start, command) + disturbance
        state = state + period * slope
        if last is not None:
            jumps += ca.fabs(slope - last)
        last = slope
    return state, jumps if last is None else jumps + ca.fabs(last)


class SentCommands:
    """Keeps a kernel's ``sent`` input up to date: one command for each period."""

    def __init__(self, buffer: Vector, input_size: int, period: float) -> None:
        self._rows = buffer.reshape(-1, input_size)
        self._period = period
        self._older, self._newer = self._rows[:-1], self._rows[1:]
        self._answered = True
        self._newest = self._rows[-1]
        self._time = math.inf

    def forget(self) -> None:
        """At the next sample, take the applied input for the commands on their way."""
        self._time = math.inf

    def align(self, estimate: Estimate) -> None:
        """Call at each sample: accounts for a restart, and for samples that got no command."""
        time = estimate.time
        elapsed, self._time = time - self._time, time
        if elapsed > 0:
            if elapsed > GAP * self._period or not self._answered:
                held = elapsed / self._period - self._answered
                for _ in range(round(min(held, len(self._rows)))):
                    self.add(self._newest)
        elif elapsed or self._answered:  # else a refused sample is being tried again
            self._rows[:] = estimate.input
        self._answered = False

    def add(self, command: ArrayLike) -> None:
        self._older[:] = self._newer
        self._newest[:] = command
        self._answered = True
