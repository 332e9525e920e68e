"""Which command moved the plant between two samples. It travels on another topic than they do."""

import math
import time
from collections.abc import Callable, Sequence

from sensor_msgs.msg import JointState

from iidob_ros.core.errors import SampleError
from iidob_ros.core.samples.command_history import CommandHistory
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.backlog import take_backlog
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.messages.commands import CommandReader
from iidob_ros.settings.run import is_simulated

#: A bridge that has been armed for this many seconds must have been heard to send.
_SILENCE = 0.5


class AppliedCommands:
    """What a simulated plant was sent, or else what the bridge says that it sent.

    Args:
        arrived: Called after each command.
    """

    def __init__(self, node: IidobNode, arrived: Callable[[], None]) -> None:
        self._node, self._arrived = node, arrived
        self._hardware = node.settings["plant.type"] == "hardware"
        self._played = bool(node.settings["bag.path"])
        self._timeout = node.settings["hardware.timeout"]
        self.topic = topics.SAFE_COMMAND if is_simulated(node.settings) else topics.APPLIED_COMMAND
        self._reader = CommandReader(node.model.system.input_names, node.model.interface)
        self._history = CommandHistory(node.stages.sampling)
        self._heard = self._disarmed = -math.inf
        quality = topics.RELIABLE if self._played else topics.SENSOR
        self._subscription = node.listen(JointState, self.topic, self._on_command, quality)

    @property
    def newest(self) -> int | None:
        """The stamp of the last command."""
        return self._history.newest

    def catch_up(self) -> None:
        """Take the commands that have come, although the executor chose to serve a state first."""
        for data in take_backlog(self._subscription):
            self._add(data)

    def between(self, last: int, stamp: int) -> Sequence[float] | None:
        """The command between two samples; None if the plant is not following ours.

        Raises:
            SampleError: The bridge is armed, but does not say what it sends.
        """
        command = self._history.applied_between(last, stamp)
        if self._played and (last - self._history.since) * 1e-9 > self._timeout + _SILENCE:
            return None  # The recorded bridge had stopped sending.
        if not self._hardware:
            return command
        now = time.monotonic()
        if not self._node.followed:
            self._disarmed = now
        if now - self._heard < self._timeout + _SILENCE * self._node.followed:
            return command
        self._history.clear()
        if now - self._disarmed > _SILENCE:
            raise SampleError(
                f"The bridge is armed, but no command comes on {self._node.topic_name(self.topic)}"
                ". The disturbance cannot be estimated without it."
            )
        return None

    def alternatives(self) -> list[Sequence[float]]:
        """The commands that jitter may have put in the place of the one that `between` gave."""
        return self._history.alternatives()

    def _on_command(self, data: bytes) -> None:
        self._add(data)
        self._arrived()

    def _add(self, data: bytes) -> None:
        try:
            command = self._reader.read(data)
        except SampleError as error:
            self._node.health.warn("command", f"An applied command was rejected. {error}")
            return
        self._history.add(command.stamp, command.values)
        self._heard = time.monotonic()
