"""Joint states, and the commands that went with them, from a bag."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise
from statistics import median
from typing import Any

from iidob_ros.core.errors import RecordingError, suggest
from iidob_ros.core.samples.joint_messages import SECOND, ControllerStateReader, JointStateReader
from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.core.samples.sampling import GAP
from iidob_ros.recordings.bag import Bag
from iidob_ros.recordings.message_types import CONTROLLER_STATE, JOINT_STATE, NUMBERS, decode
from iidob_ros.recordings.stream import FIELDS, JointState, JointStateStream, LeftOut, Row

_MOST_REPEATS = 1000
_MESSAGES_TO_TIME = 100

_Command = tuple[int, int, Sequence[float]]  # when it was received, its stamp, and its values


class BagJointStates(JointStateStream):
    """The messages of one topic of joint states, stamped by their headers.

    A command belongs to the last state before it. Their stamps say which that is; where the
    commands have none, or another clock's, the times at which the recorder received them do.
    """

    place_name = "message"

    def __init__(
        self,
        bag: Bag,
        layout: JointStateLayout,
        topic: str | None = None,
        command_topic: str | None = None,
    ) -> None:
        self._bag, self._layout = bag, layout
        self._topic = bag.joint_state_topic(topic, controllers=True)
        self._notes: list[str] = []
        self.left_out = LeftOut(self.place_name)
        self.description = f"topic {self._topic}"
        sent = self._named(command_topic) if command_topic else self._own_topic()
        self._command_topic = sent = sent or self._controller_topic()
        if sent:
            self.has_commands = True
            self.commands_are_ours = sent.endswith(("/applied_command", "/safe_command"))
            self.description += f", commands on {sent}"
            if bag.topics[sent] == CONTROLLER_STATE:
                self._compare_rates()

    @property
    def notes(self) -> list[str]:
        return self._bag.notes + self._notes

    @property
    def truncated(self) -> bool:
        return bool(self._bag.notes)

    @property
    def progress(self) -> float:
        return self._bag.progress

    def rows(self) -> Iterator[Row]:
        if not self.has_commands:
            for place, received, state in self._states():
                yield Row(state, None, place, received)
            return
        commands = self._commands(self._command_topic)
        waiting, command = next(commands, None), None
        # A state, its repeats and its other parts wait until the next state shows their command.
        held: list[tuple[int, int, JointState]] = []
        by_stamp, joint, last = self.commands_are_ours, self._layout.positions[0], None
        for place, received, state in self._states():
            stamp = state[0]
            if len(held) < _MOST_REPEATS and (joint not in state[1] or stamp == last):
                held.append((place, received, state))
                continue
            if last is None:
                lag = received - stamp
                by_stamp |= waiting is not None and abs(waiting[0] - waiting[1] - lag) < SECOND
            else:
                # Across a jump of the stamps, only the order of arrival still holds.
                steady = by_stamp and abs(stamp - last) < SECOND
                while waiting is not None and (
                    waiting[1] < max(stamp, last + 1)
                    if steady and abs(waiting[1] - stamp) < SECOND
                    else waiting[0] < received
                ):
                    command, waiting = waiting[2], next(commands, None)
            yield from (Row(one, command, where, when) for where, when, one in held)
            held, last = [(place, received, state)], stamp
        command = command if waiting is None or command is None else waiting[2]
        yield from (Row(one, command, where, when) for where, when, one in held)

    def messages(self, topics: Mapping[str, str]) -> Iterator[tuple[int, Any]]:
        bag = self._bag.reopened()
        found = {self._beside(name.rpartition("/")[2]): kind for name, kind in topics.items()}
        if found := {name: kind for name, kind in found.items() if bag.topics.get(name) == kind}:
            self.description += f", {' and '.join(found)}"
            for topic, received, data in bag.messages(found):
                yield received, decode(data, found[topic], bag.serialisation)

    def _named(self, wanted: str) -> str:
        choices = self._bag.topics_of(JOINT_STATE, NUMBERS, CONTROLLER_STATE)
        for name in choices:
            if name.lstrip("/") == wanted.lstrip("/"):
                if next(self._commands(name), None) is None:
                    layout = self._layout
                    raise RecordingError(
                        f"No message on {name} holds a finite {layout.interface} for each of "
                        f"{', '.join(layout.inputs)}."
                    )
                return name
        raise RecordingError(
            f"{self._bag.path} has no topic '{wanted}' of a type that holds commands: JointState, "
            f"Float64MultiArray or JointTrajectoryControllerState. {suggest(wanted, choices)}"
        )

    def _own_topic(self) -> str:
        """What the bridge sent; or, where there was none, what a simulated plant was sent."""
        topics, namespace = self._bag.topics, self._topic.rpartition("/")[0]
        topic = self._beside("applied_command")
        # Our loop without a simulated arm, or on a played bag, only watched: nothing followed it.
        truths = {f"{namespace}/true_wrench", f"{namespace}/true_disturbance"}
        no_plant = f"{namespace}/estimate" in topics and truths.isdisjoint(topics)
        watched = f"{namespace}/logged" in topics or (no_plant and self._layout.has_velocity)
        if not (topic or watched) and f"{namespace}/safe_command" in topics:
            topic = f"{namespace}/safe_command"
        return topic if topic and next(self._commands(topic), None) else ""

    def _controller_topic(self) -> str:
        """The state of the trajectory controller that commanded all of the joints, or ""."""
        found = [t for t in self._bag.topics_of(CONTROLLER_STATE) if next(self._commands(t), None)]
        # Humble's controller publishes twice, and only its controller_state holds the output.
        found = [t for t in found if t.removesuffix("state") + "controller_state" not in found]
        if self._topic in found:
            return self._topic
        if len(found) > 1:
            self._notes.append(f"Name the commands with --command: {' or '.join(found)}.")
        return found[0] if len(found) == 1 else ""

    def _compare_rates(self) -> None:
        """A controller may publish its state less often than it commands."""
        joint = self._layout.positions[0]
        states = (state[0] for _, _, state in self._states() if joint in state[1])
        commands = (stamp for _, stamp, _ in self._commands(self._command_topic))
        measured, sent = (
            median([b - a for a, b in pairwise(islice(stamps, _MESSAGES_TO_TIME))] or [0])
            for stamps in (states, commands)
        )
        if sent > GAP * measured > 0:
            self._notes.append(
                f"{self._command_topic} comes at {SECOND / sent:.3g} Hz, and the states at "
                f"{SECOND / measured:.3g}. The commands between are missing, so the arm seems to "
                "follow sooner than it does. Raise the controller's state_publish_rate."
            )

    def _beside(self, name: str) -> str:
        """The topic ``name`` in the states' namespace; or else the only one in any; or ""."""
        found = [topic for topic in self._bag.topics if topic.rpartition("/")[2] == name]
        near = f"{self._topic.rpartition('/')[0]}/{name}"
        return near if near in found else found[0] if len(found) == 1 else ""

    def _commands(self, topic: str) -> Iterator[_Command]:
        """The finite commands on ``topic``, read in a pass of their own."""
        bag, inputs = self._bag.reopened(), self._layout.inputs
        if bag.topics[topic] == NUMBERS:
            for _, received, data in bag.messages([topic]):
                message = decode(data, NUMBERS, bag.serialisation)
                values = [] if message is None else message.data.tolist()
                if len(values) == len(inputs) and math.hypot(*values) < math.inf:
                    yield received, 0, values
            return
        reader, field = self._reader(topic, commands=True), FIELDS.index(self._layout.interface)
        for _, received, data in bag.messages([topic]):
            try:
                stamp, names, *fields = reader.unpack(data)
            except ValueError:
                continue
            by_name = dict(zip(names or inputs, fields[field], strict=False))
            values = [by_name.get(name, math.nan) for name in inputs]
            if math.hypot(*values) < math.inf:
                yield received, stamp, values

    def _states(self) -> Iterator[tuple[int, int, JointState]]:
        """Each message that decodes, after its number and the time at which it was received."""
        self.left_out = LeftOut(self.place_name)
        unpack = self._reader(self._topic, commands=False).unpack
        for place, (_, received, data) in enumerate(self._bag.messages([self._topic]), 1):
            try:
                yield place, received, unpack(data)
            except ValueError:
                self.left_out.add("bytes that do not decode", place)

    def _reader(self, topic: str, *, commands: bool) -> JointStateReader:
        if self._bag.topics[topic] == CONTROLLER_STATE:
            return ControllerStateReader(self._bag.serialisation, commands=commands)
        return JointStateReader(self._bag.serialisation)
