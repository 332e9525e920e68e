"""Joint states from a recording of any kind."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from iidob_ros.analysis.recordings.bag import Bag, is_bag
from iidob_ros.analysis.recordings.csv_columns import ColumnPatterns
from iidob_ros.analysis.recordings.csv_states import CsvJointStates
from iidob_ros.analysis.recordings.message_types import JOINT_STATE, typestore
from iidob_ros.analysis.recordings.stream import JointState, JointStateStream
from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.validation import JointStateLayout


def open_joint_states(
    path: Path | str,
    layout: JointStateLayout,
    *,
    topic: str | None = None,
    columns: ColumnPatterns | None = None,
    needs_velocity: bool = True,
) -> JointStateStream:
    """The joint states of a bag's ``topic``, or of a CSV file's ``columns``.

    Either is found by itself where only one choice fits.
    """
    path, columns = Path(path), columns or ColumnPatterns()
    if is_bag(path):
        if columns != ColumnPatterns():
            raise RecordingError(f"{path} is a bag, which has no columns. Use --topic instead.")
        return BagJointStates(Bag(path), topic)
    if topic is not None:
        raise RecordingError(f"{path} is no bag, so it has no topic '{topic}'.")
    return CsvJointStates(path, layout, columns, needs_velocity)


class BagJointStates:
    """The messages of one JointState topic, stamped by their headers."""

    def __init__(self, bag: Bag, topic: str | None = None) -> None:
        self._bag = bag
        self._topic = bag.joint_state_topic(topic)
        self._undecoded = 0
        self.description = f"topic {self._topic}"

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
        shapes: list[_Shape] = []
        self._undecoded = 0
        for _, _, data in self._bag.messages([self._topic]):
            for shape in shapes:
                if len(data) == shape.size and shape.fixed.unpack_from(data) == shape.expected:
                    break
            else:
                try:
                    shape = _Shape(data, self._bag.serialisation)
                except Exception:  # The generated decoders raise whatever they run into.
                    self._undecoded += 1
                    continue
                shapes = [shape, *shapes[:7]]
            numbers = shape.numbers.unpack_from(data)
            yield (
                numbers[0] * 1_000_000_000 + numbers[1],
                shape.names,
                numbers[shape.position],
                numbers[shape.velocity],
                numbers[shape.effort],
            )


class _Shape:
    """Where the numbers lie in a serialised JointState with given names and array lengths.

    ``rosbags`` decodes the first message of each shape. The rest differ from it only in their
    numbers, and one ``struct`` call takes those out, several times faster.
    """

    def __init__(self, data: bytes, serialisation: str) -> None:
        is_cdr, store = serialisation == "cdr", typestore(serialisation)
        decode = store.deserialize_cdr if is_cdr else store.deserialize_ros1
        message: Any = decode(data, JOINT_STATE)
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
