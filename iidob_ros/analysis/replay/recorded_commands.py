"""The commands in one of our own bags, for a driver whose efforts are of no use."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from iidob_ros.analysis.recordings import Bag
from iidob_ros.analysis.recordings.joint_states import BagJointStates
from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.command_history import CommandHistory
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import Vector

_TOPICS = ("applied_command", "safe_command")  # What the bridge sent, or else a simulator got.


class RecordedCommands:
    """Reads the commands beside ``state_topic`` in a pass of its own, as far as they are needed."""

    def __init__(
        self, path: Path, state_topic: str | None, inputs: Sequence[str], sampling: Sampling
    ) -> None:
        bag = Bag(path)
        namespace = bag.joint_state_topic(state_topic).rpartition("/")[0]
        for topic in (f"{namespace}/{name}" for name in _TOPICS):
            self._commands = _commands(bag, topic, inputs)
            self._next = next(self._commands, None)
            if self._next is not None:
                break
        else:
            raise RecordingError(
                f"sensor.applied_input is 'command', but {path} has no commands on "
                f"{namespace}/{_TOPICS[0]}. To use its efforts, --set sensor.applied_input=effort."
            )
        self._history = CommandHistory(sampling)

    def applied_from(self, stamp: int) -> Vector | None:
        """The command in effect from the sample ``stamp`` on; None before the first."""
        while self._next is not None and self._next[0] <= stamp:
            self._history.add(*self._next)
            self._next = next(self._commands, None)
        command = self._history.applied_from(stamp)
        return None if command is None else np.array(command)


def _commands(bag: Bag, topic: str, inputs: Sequence[str]) -> Iterator[tuple[int, list[float]]]:
    if topic not in bag.topics:
        return
    last = 0
    for stamp, names, _, _, effort in BagJointStates(bag, topic):
        if stamp < last - 10**9:
            raise RecordingError(
                f"The stamps on {topic} jump back, so its commands cannot be matched to the "
                "states. Cut the bag there, or --set sensor.applied_input=effort."
            )
        by_name, last = dict(zip(names, effort, strict=False)), stamp
        if all(name in by_name for name in inputs):
            yield stamp, [by_name[name] for name in inputs]
