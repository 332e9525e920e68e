"""Commands in JointState messages, in the field that ``model.interface`` names."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from iidob_ros.core.errors import SampleError
from iidob_ros.core.interface import INTERFACES
from iidob_ros.core.samples.joint_messages import JointStateReader
from iidob_ros.core.system import Vector
from iidob_ros.nodes.messages.serialisation import JointStateWriter


class Command(NamedTuple):
    """``target`` is what the sender follows; empty if it did not say."""

    stamp: int
    values: Sequence[float]
    target: Sequence[float]


def _with_targets(names: Sequence[str]) -> list[str]:
    """The rows where a position command leaves no room for the target in its own."""
    return [*names, *(f"target/{name}" for name in names)]


class CommandReader:
    """Reads the command at ``names``. A message without names is in the model's order."""

    def __init__(self, names: Sequence[str], interface: str = "effort") -> None:
        self._names, self._interface = list(names), interface
        self._with_targets = _with_targets(names)
        self._reader, self._field = JointStateReader(), attrgetter(interface)

    def read(self, data: bytes) -> Command:
        """The command in the model's order.

        Raises:
            SampleError: A name is missing, or the command is not finite or of the wrong length.
        """
        joints = self._reader.unpack(data)
        names, values, target = joints.names, self._field(joints), joints.position
        if len(values) != (count := len(names or self._names)):
            hint = "" if len(values) else f" model.interface is {self._interface}."
            raise SampleError(
                f"Its {self._interface} has {len(values)} numbers, not {count}.{hint}"
            )
        if names == self._with_targets:
            values, target = values[: count // 2], target[count // 2 :]
        elif names and names != self._names:
            for name in self._names:
                if (count := names.count(name)) != 1:
                    raise SampleError(f"It names '{name}' {count} times.")
            values, target = [values[names.index(name)] for name in self._names], ()
        if not math.hypot(*values) < math.inf:
            raise SampleError(f"Its {self._interface} is not finite: {list(values)}.")
        return Command(joints.stamp, values, target)


class CommandWriter(JointStateWriter):
    """Write into `command`, and into `target` if it has one. Then publish ``pack(stamp)``."""

    def __init__(
        self, names: Sequence[str], interface: str = "effort", *, target: bool = False
    ) -> None:
        fields = {"position": target, "velocity": False, "effort": False} | {interface: True}
        shares_field = target and INTERFACES[interface].is_position
        super().__init__(_with_targets(names) if shares_field else names, **fields)
        self.command: Vector = getattr(self, interface)[: len(names)]
        self.target: Vector = self.position[-len(names) :] if target else self.position[:0]
