"""Reading commands from JointState messages, and working out which of them was applied."""

import math
from collections import deque
from collections.abc import Sequence

from iidob_ros.core.errors import SampleError
from iidob_ros.core.sampling import MAX_DELAY_STEPS, Sampling
from iidob_ros.nodes.wire import JointStateReader


class CommandReader:
    """Reads the ``effort`` at ``names``. A message without names is in the model's order."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = list(names)
        self._reader = JointStateReader()

    def read(self, data: bytes) -> tuple[int, Sequence[float], Sequence[float]]:
        """The stamp, the command, and the target in ``position``, which may be empty.

        Raises:
            SampleError: A name is missing, or the command is not finite or of the wrong length.
        """
        stamp, names, target, _, command = self._reader.unpack(data)
        if len(command) != len(names or self._names):
            count = len(names or self._names)
            raise SampleError(f"Its effort has {len(command)} numbers, not {count}.")
        if names and names != self._names:
            for name in self._names:
                if (count := names.count(name)) != 1:
                    raise SampleError(f"It names '{name}' {count} times.")
            rows = [names.index(name) for name in self._names]
            command, target = [command[row] for row in rows], ()
        if not math.hypot(*command) < math.inf:
            raise SampleError(f"Its effort is not finite: {list(command)}.")
        return stamp, command, target


class CommandHistory:
    """The commands that were sent, each stamped as the sample that it answers.

    Attributes:
        newest: The stamp of the last one.
    """

    def __init__(self, sampling: Sampling) -> None:
        self._lag = round((sampling.delay_steps - 0.5) * sampling.period * 1e9)
        self._commands: deque[tuple[int, Sequence[float]]] = deque(maxlen=4 * MAX_DELAY_STEPS)
        self._applied: Sequence[float] | None = None
        self.newest: int | None = None

    def add(self, stamp: int, command: Sequence[float]) -> None:
        if self.newest is not None and stamp < self.newest:  # time went back
            self._commands.clear()
        self._commands.append((stamp, command))
        self.newest = stamp

    def applied_from(self, stamp: int) -> Sequence[float] | None:
        """The command in effect from the sample ``stamp`` on; None before the first."""
        while self._commands and self._commands[0][0] + self._lag <= stamp:
            self._applied = self._commands.popleft()[1]
        return self._applied
