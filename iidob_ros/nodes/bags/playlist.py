"""What is played of a bag: the inputs of the nodes, and nothing else. Needs no ROS."""

import struct
from collections.abc import Iterator

from iidob_ros.core.errors import RecordingError
from iidob_ros.recordings import Bag
from iidob_ros.recordings.message_types import JOINT_STATE
from iidob_ros.recordings.storage import RawMessage
from iidob_ros.settings.run import nominal_source, topic_names
from iidob_ros.settings.samples import uses_effort
from iidob_ros.settings.values import Settings

_OBSTACLES = {
    "obstacles": "sensor_msgs/msg/MultiDOFJointState",
    "obstacle_shapes": "visualization_msgs/msg/MarkerArray",
}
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
        self._commands = self._find_commands(settings)
        if self._commands:
            self.types["applied_command"] = JOINT_STATE

    def __iter__(self) -> Iterator[RawMessage]:
        """One pass, in recorded order, but for the applied commands.

        DDS keeps no order between topics, so those go well ahead of their samples. The estimator
        keeps them until their stamps are due.
        """
        commands = self._read_commands()
        ahead, laps = next(commands, None), _Laps()
        for topic, received, data in self.bag.cdr_messages(self._names):
            if ahead and topic == self._states:
                lap, stamp = laps.place(data)
                while ahead and ahead[0] <= (lap, stamp + self._lead):
                    yield "applied_command", received, ahead[1]
                    ahead = next(commands, None)
            yield self._names[topic], received, data

    def _beside(self, name: str, kind: str) -> str:
        """The bag's topic for ``name``, in the nearest namespace above the joint states; or ""."""
        wanted, namespace = self._settings_names.get(name, name), self._states
        while namespace:
            namespace = namespace.rpartition("/")[0]
            topic = wanted if wanted.startswith("/") else f"{namespace}/{wanted}"
            if self.bag.topics.get(topic) == kind and topic != self._states:
                return topic
        return ""

    def _find_commands(self, settings: Settings) -> str:
        """What the bridge sent, or else what a simulated plant got. In shadow mode none got any."""
        needed = not uses_effort(settings)
        simulated = self._beside("true_disturbance", JOINT_STATE)
        for name in ["applied_command"] + ["safe_command"] * bool(needed or simulated):
            if (topic := self._beside(name, JOINT_STATE)) and next(
                self.bag.messages([topic]), None
            ):
                return topic
        if needed:
            remedy = " To use its efforts, set sensor.applied_input to 'effort'."
            raise RecordingError(
                f"The estimator needs the commands, but {self.bag.path} has no applied_command "
                f"beside {self._states}.{remedy * settings.interface.is_torque}"
            )
        return ""

    def _read_commands(self) -> Iterator[tuple[tuple[int, int], bytes]]:
        if self._commands:
            laps = _Laps()
            for _, _, data in self.bag.reopened().cdr_messages([self._commands]):
                yield laps.place(data), data


class _Laps:
    """Orders the messages of a topic whose stamps may jump back, as when a simulator is reset."""

    def __init__(self) -> None:
        self._lap = self._stamp = 0

    def place(self, data: bytes) -> tuple[int, int]:
        """How often the stamps have jumped back so far, and this message's stamp."""
        if stamp := header_stamp(data):
            self._lap += stamp < self._stamp - _JUMP
            self._stamp = stamp
        return self._lap, self._stamp


def header_stamp(data: bytes) -> int:
    """The stamp of a serialised message that begins with a header, in nanoseconds."""
    head = data[:12].ljust(12, b"\0")
    seconds, nanoseconds = struct.unpack("<4xiI" if head[1] else ">4xiI", head)
    return seconds * 10**9 + nanoseconds
