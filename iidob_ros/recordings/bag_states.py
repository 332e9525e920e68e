"""Joint states, and the commands that went with them, from a bag."""

import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from iidob_ros.core.errors import RecordingError, suggest
from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.recordings.bag import Bag
from iidob_ros.recordings.message_types import JOINT_STATE, NUMBERS, decode
from iidob_ros.recordings.stream import CommandSource, JointState, JointStateStream, Row

_FIELDS = ("position", "velocity", "effort")
_SECOND = 10**9
_MOST_REPEATS = 1000

_Command = tuple[int, int, Sequence[float]]  # when it was received, its stamp, and its values


class BagJointStates(JointStateStream):
    """The messages of one JointState topic, stamped by their headers.

    A command belongs to the last state before it. Their stamps say which that is; where the
    commands have none, or another clock's, the times at which the recorder received them do.
    """

    def __init__(
        self,
        bag: Bag,
        layout: JointStateLayout,
        topic: str | None = None,
        command_topic: str | None = None,
    ) -> None:
        self._bag, self._layout = bag, layout
        self._topic = bag.joint_state_topic(topic)
        self._undecoded = 0
        self.description = f"topic {self._topic}"
        self._command_topic = self._named(command_topic) if command_topic else self._own_topic()
        if self._command_topic:
            own = self._command_topic.endswith(("/applied_command", "/safe_command"))
            self.commands = CommandSource(is_ours=own)
            self.description += f", commands on {self._command_topic}"

    @property
    def notes(self) -> list[str]:
        skipped = f"Skipped {self._undecoded} messages that do not decode as JointState."
        return self._bag.notes + ([skipped] if self._undecoded else [])

    @property
    def truncated(self) -> bool:
        return bool(self._bag.notes)

    @property
    def progress(self) -> float:
        return self._bag.progress

    def __iter__(self) -> Iterator[JointState]:
        self._undecoded = 0
        return (state for _, state in self._states(self._bag, self._topic))

    def rows(self) -> Iterator[Row]:
        self._undecoded = 0
        if self.commands is None:
            for received, state in self._states(self._bag, self._topic):
                self.received = received
                yield state, None
            return
        commands = self._commands(self._command_topic)
        waiting, command = next(commands, None), None
        held: list[JointState] = []  # a state and its repeats, until the next shows their command
        by_stamp, joint = self.commands.is_ours, self._layout.positions[0]
        for received, state in self._states(self._bag, self._topic):
            if joint not in state[1]:
                yield state, None
                continue
            if not held:
                lag = received - state[0]
                by_stamp |= waiting is not None and abs(waiting[0] - waiting[1] - lag) < _SECOND
            elif state[0] == held[0][0] and len(held) < _MOST_REPEATS:
                held.append(state)
                continue
            else:
                # Across a jump of the stamps, only the order of arrival still holds.
                steady = by_stamp and abs(state[0] - held[0][0]) < _SECOND
                while waiting is not None and (
                    waiting[1] < max(state[0], held[0][0] + 1)
                    if steady and abs(waiting[1] - state[0]) < _SECOND
                    else waiting[0] < received
                ):
                    command, waiting = waiting[2], next(commands, None)
                yield from ((one, command) for one in held)
            held, self.received = [state], received
        command = command if waiting is None or command is None else waiting[2]
        yield from ((one, command) for one in held)

    def messages(self, topics: Mapping[str, str]) -> Iterator[tuple[int, Any]]:
        bag = self._bag.reopened()
        found = {self._beside(name.rpartition("/")[2]): kind for name, kind in topics.items()}
        if found := {name: kind for name, kind in found.items() if bag.topics.get(name) == kind}:
            self.description += f", {' and '.join(found)}"
            for topic, received, data in bag.messages(found):
                yield received, decode(data, found[topic], bag.serialisation)

    def _named(self, wanted: str) -> str:
        choices = [n for n, kind in self._bag.topics.items() if kind in (JOINT_STATE, NUMBERS)]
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
            f"{self._bag.path} has no JointState or Float64MultiArray topic '{wanted}'. "
            f"{suggest(wanted, choices)}"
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
        place = _FIELDS.index(self._layout.interface)
        for received, (stamp, names, *fields) in self._states(bag, topic):
            by_name = dict(zip(names or inputs, fields[place], strict=False))
            values = [by_name.get(name, math.nan) for name in inputs]
            if math.hypot(*values) < math.inf:
                yield received, stamp, values

    def _states(self, bag: Bag, topic: str) -> Iterator[tuple[int, JointState]]:
        """Each message that decodes, after the time at which it was received."""
        shapes: list[_Shape] = []
        for _, received, data in bag.messages([topic]):
            for shape in shapes:
                if len(data) == shape.size and shape.fixed.unpack_from(data) == shape.expected:
                    break
            else:
                if (message := decode(data, JOINT_STATE, bag.serialisation)) is None:
                    self._undecoded += 1
                    continue
                shape = _Shape(message, data, bag.serialisation)
                shapes = [shape, *shapes[:7]]
            numbers = shape.numbers.unpack_from(data)
            stamp = numbers[0] * _SECOND + numbers[1]
            fields = numbers[shape.position], numbers[shape.velocity], numbers[shape.effort]
            yield received, (stamp, shape.names, *fields)


class _Shape:
    """Where the numbers lie in a serialised JointState with given names and array lengths.

    ``rosbags`` decodes the first message of each shape. The rest differ from it only in their
    numbers, and one ``struct`` call takes those out, several times faster.
    """

    def __init__(self, message: Any, data: bytes, serialisation: str) -> None:
        is_cdr = serialisation == "cdr"
        self.size, self.names = len(data), list(message.name)
        self._is_cdr = is_cdr
        order = ">" if is_cdr and data[1] == 0 else "<"
        # CDR begins with four bytes that give the byte order, and ROS 1 with a sequence number.
        self._fixed = order + ("2s2x8x" if is_cdr else "4x8x")
        self._numbers = order + ("4xiI" if is_cdr else "4xII")
        self._at = 8

        self._add_text(message.header.frame_id)
        self._add_count()
        for name in self.names:
            self._add_text(name)
        spans, first = [], 2
        for count in map(len, (message.position, message.velocity, message.effort)):
            self._add_count()
            if count:
                self._add(8, f"{8 * count}x", f"{count}d")
            spans.append(slice(first, first + count))
            first += count

        self.position, self.velocity, self.effort = spans
        self.fixed, self.numbers = struct.Struct(self._fixed), struct.Struct(self._numbers)
        self.expected = self.fixed.unpack_from(data)

    def _add_count(self) -> None:
        self._add(4, "4s", "4x")

    def _add_text(self, text: str) -> None:
        size = 4 + len(text.encode()) + self._is_cdr
        self._add(4, f"{size}s", f"{size}x")

    def _add(self, alignment: int, fixed: str, numbers: str) -> None:
        padding = -self._at % alignment if self._is_cdr else 0
        self._fixed += f"{padding}x{fixed}"
        self._numbers += f"{padding}x{numbers}"
        self._at += padding + struct.calcsize(f"<{fixed}")
