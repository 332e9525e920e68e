"""What is played of a bag: the inputs of the nodes, and nothing else. Needs no ROS."""

import struct
from collections.abc import Iterator

from iidob_ros.analysis.recordings import Bag
from iidob_ros.analysis.recordings.message_types import JOINT_STATE
from iidob_ros.analysis.recordings.storage import RawMessage
from iidob_ros.core.errors import RecordingError
from iidob_ros.settings.run import nominal_source, topic_names
from iidob_ros.settings.samples import uses_effort
from iidob_ros.settings.values import Settings

_OBSTACLES = {
    "obstacles": "sensor_msgs/msg/MultiDOFJointState",
    "obstacle_shapes": "visualization_msgs/msg/MarkerArray",
}
_COMMANDS = ("applied_command", "safe_command")  # What the bridge sent, or else a simulator got.
_COMMAND_LEAD = 128  # samples
_JUMP = 10**9


class Playlist:
    """The joint states of ``bag.path``, and the other inputs that were recorded beside them.

    Whatever the nodes compute, and whatever went to the motors, stays in the bag.

    Attributes:
        types: The type of each topic that is played, by the nodes' relative name for it.
    """

    def __init__(self, settings: Settings) -> None:
        self.bag = bag = Bag(settings.require("bag.path"))
        self._settings_names = topic_names(settings)
        try:
            self._states = bag.joint_state_topic(settings["bag.topic"])
        except RecordingError as error:
            raise RecordingError(str(error).replace("with --topic", "with bag.topic")) from None
        self._names = {self._states: "joint_states"}
        wanted = dict(_OBSTACLES)
        if nominal_source(settings) == "topic":
            wanted["nominal_command"] = JOINT_STATE
        for name, kind in wanted.items():
            if topic := self._beside(name, kind):
                self._names[topic] = name
        self.types = {name: bag.topics[topic] for topic, name in self._names.items()}
        self._lead = round(_COMMAND_LEAD * 1e9 / settings.require("rate"))
        self._commands = ""
        self._remedy = ""
        if settings["model.interface"] == "effort":
            self._remedy = " To use its efforts, set sensor.applied_input to 'effort'."
        if not uses_effort(settings):
            self._commands, self.types["applied_command"] = self._find_commands(), JOINT_STATE

    def __iter__(self) -> Iterator[RawMessage]:
        """One pass, in recorded order, but for the applied commands.

        DDS keeps no order between topics, so those go well ahead of their samples. The estimator
        keeps them until their stamps are due.
        """
        commands = self._read_commands()
        ahead = next(commands, None)
        for topic, received, data in self.bag.cdr_messages(self._names):
            while ahead and topic == self._states and ahead[0] <= header_stamp(data) + self._lead:
                yield "applied_command", received, ahead[1]
                ahead = next(commands, None)
            yield self._names[topic], received, data

    def _beside(self, name: str, kind: str) -> str:
        """The bag's topic for ``name``, in the nearest namespace above the joint states; or ""."""
        wanted, namespace = self._settings_names[name], self._states
        while namespace:
            namespace = namespace.rpartition("/")[0]
            topic = wanted if wanted.startswith("/") else f"{namespace}/{wanted}"
            if self.bag.topics.get(topic) == kind and topic != self._states:
                return topic
        return ""

    def _find_commands(self) -> str:
        for topic in filter(None, (self._beside(name, JOINT_STATE) for name in _COMMANDS)):
            if next(self.bag.messages([topic]), None):
                return topic
        raise RecordingError(
            f"The estimator needs the commands, but {self.bag.path} has no {_COMMANDS[0]} beside "
            f"{self._states}.{self._remedy}"
        )

    def _read_commands(self) -> Iterator[tuple[int, bytes]]:
        if not self._commands:
            return
        last = 0
        for _, _, data in Bag(self.bag.path).cdr_messages([self._commands]):
            if (stamp := header_stamp(data)) < last - _JUMP:
                raise RecordingError(
                    f"The stamps on {self._commands} jump back, so its commands cannot be matched "
                    f"to the states. Cut the bag there.{self._remedy}"
                )
            last = stamp
            yield stamp, data


def header_stamp(data: bytes) -> int:
    """The stamp of a serialised message that begins with a header, in nanoseconds."""
    head = data[:12].ljust(12, b"\0")
    seconds, nanoseconds = struct.unpack("<4xiI" if head[1] else ">4xiI", head)
    return seconds * 10**9 + nanoseconds
