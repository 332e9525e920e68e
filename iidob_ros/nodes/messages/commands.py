"""Reading commands from JointState messages."""

import math
from collections.abc import Sequence

from iidob_ros.core.errors import SampleError
from iidob_ros.nodes.messages.serialisation import JointStateReader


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
