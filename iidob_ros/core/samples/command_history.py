"""Which of the commands that were sent was in effect at a sample."""

from collections import deque
from collections.abc import Sequence
from itertools import islice

from iidob_ros.core.samples.sampling import GAP, MAX_DELAY_STEPS, Sampling


class CommandHistory:
    """The commands that were sent, each stamped as the sample that it answers.

    Attributes:
        newest: The stamp of the last one.
        since: From when the command that was last looked up has been in effect.
    """

    def __init__(self, sampling: Sampling) -> None:
        self._period = round(sampling.period * 1e9)
        self._lag = round((sampling.delay_steps - 0.5) * sampling.period * 1e9)
        self._commands: deque[tuple[int, Sequence[float]]] = deque(maxlen=4 * MAX_DELAY_STEPS)
        self._applied: Sequence[float] | None = None
        self._reach = sampling.jitter_steps
        self._earlier: deque[Sequence[float]] = deque(maxlen=self._reach)
        self.newest: int | None = None
        self.since = 0

    def add(self, stamp: int, command: Sequence[float]) -> None:
        if self.newest is not None and stamp < self.newest:  # time went back
            self._commands.clear()
        self._commands.append((stamp, command))
        self.newest = stamp

    def clear(self) -> None:
        """Forget all commands: the plant no longer follows them."""
        self._commands.clear()
        self._earlier.clear()
        self._applied = self.newest = None

    def applied_from(self, stamp: int) -> Sequence[float] | None:
        """The command in effect from the sample ``stamp`` on; None before the first."""
        while self._commands and self._commands[0][0] + self._lag <= stamp:
            if self._reach and self._applied is not None:
                self._earlier.append(self._applied)
            sent, self._applied = self._commands.popleft()
            self.since = sent + self._lag
        return self._applied

    def alternatives(self) -> list[Sequence[float]]:
        """The commands that jitter may have put in the place of the one last looked up."""
        return [*self._earlier, *(command for _, command in islice(self._commands, self._reach))]

    def applied_between(self, last: int, stamp: int) -> Sequence[float] | None:
        """The command in effect between two samples; over lost ones, that of the last period."""
        return self.applied_from(
            stamp - self._period if stamp - last > GAP * self._period else last
        )
