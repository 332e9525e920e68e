"""The numbers of a serialised JointState, or of a trajectory controller's state, without ROS.

From one message of a publisher to the next only the numbers change. So the first is walked field
by field, and the others are each read by one ``struct`` call, many times faster than a decoder.
"""

import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

SECOND = 1_000_000_000

_KNOWN_SHAPES = 16
_MOST_POINTS = 6


class Joints(NamedTuple):
    """A JointState, in the order of the arguments of ``SampleValidator.accept``."""

    stamp: int
    names: list[str]
    position: Sequence[float]
    velocity: Sequence[float]
    effort: Sequence[float]


class _Shape:
    """Where the numbers lie in a message that begins with a header and a list of names.

    Attributes:
        spans: Those of each array that was walked, in what ``numbers`` gives after the stamp.
    """

    def __init__(self, data: bytes, is_cdr: bool) -> None:
        self._data, self._is_cdr = data, is_cdr
        self._order = ">" if is_cdr and data[1:2] == b"\0" else "<"
        # CDR begins with four bytes that give the byte order, and ROS 1 with a sequence number.
        self._fixed = self._order + ("2s2x8x" if is_cdr else "4x8x")
        self._numbers = self._order + ("4xiI" if is_cdr else "4xII")
        self._at, self._count = 12, 2
        self.spans: list[slice] = []
        self._text()
        self.names = [self._text() for _ in range(self._length())]

    def array(self) -> None:
        count = self._length()
        if count:
            self._take(8, 8 * count, numbers=f"{count}d")
        self.spans.append(slice(self._count, self._count + count))
        self._count += count

    def duration(self) -> None:
        self._take(4, 8)

    def finish(self) -> None:
        self.fixed = struct.Struct(self._fixed).unpack_from
        self.numbers = struct.Struct(self._numbers).unpack_from
        self.expected = self.fixed(self._data)

    def _length(self) -> int:
        return int(struct.unpack(self._order + "I", self._take(4, 4, fixed="4s"))[0])

    def _text(self) -> str:
        size = self._length()
        return self._take(1, size, fixed=f"{size}s").removesuffix(b"\0").decode()

    def _take(self, alignment: int, size: int, fixed: str = "", numbers: str = "") -> bytes:
        padding = -(self._at - 4) % alignment if self._is_cdr else 0
        if (end := self._at + padding + size) > len(self._data):
            raise ValueError("The message ends too soon.")
        self._fixed += f"{padding}x" + (fixed or f"{size}x")
        self._numbers += f"{padding}x" + (numbers or f"{size}x")
        self._at = end
        return self._data[end - size : end]


class JointStateReader:
    """Reads a ``sensor_msgs/JointState``, as "cdr" (ROS 2) or as "ros1"."""

    def __init__(self, serialisation: str = "cdr") -> None:
        self._is_cdr = serialisation == "cdr"
        self._shapes: dict[int, list[_Shape]] = {}

    def unpack(self, data: bytes) -> Joints:
        """The fields of the message. Raises `ValueError` for bytes that are no such message."""
        for shape in self._shapes.get(len(data), ()):
            if shape.fixed(data) == shape.expected:
                break
        else:
            shape = self._learn(data)
        numbers, (position, velocity, effort) = shape.numbers(data), shape.spans
        stamp = numbers[0] * SECOND + numbers[1]
        return Joints(stamp, shape.names, numbers[position], numbers[velocity], numbers[effort])

    def _learn(self, data: bytes) -> _Shape:
        shape = _Shape(data, self._is_cdr)
        self._walk(shape)
        shape.finish()
        if sum(map(len, self._shapes.values())) >= _KNOWN_SHAPES:
            self._shapes.clear()
        self._shapes.setdefault(len(data), []).append(shape)
        return shape

    def _walk(self, shape: _Shape) -> None:
        """Leave the spans of the position, the velocity and the effort."""
        for _ in range(3):
            shape.array()


class ControllerStateReader(JointStateReader):
    """Reads what a ``control_msgs/JointTrajectoryControllerState`` measured, or what it sent.

    The message holds a row of trajectory points, whose names depend on the release:

        ROS 1, early Humble: desired, actual, error
        Jazzy:               reference, feedback, error, output
        Humble:              those four, and then desired and actual for its topic ``state``

    What follows them is about other kinds of joint, and reads as empty points. The command is the
    output; or, where that has no positions, the reference's positions.
    """

    def __init__(self, serialisation: str, *, commands: bool) -> None:
        super().__init__(serialisation)
        self._commands = commands

    def _walk(self, shape: _Shape) -> None:
        points, empty = [], [slice(0, 0)] * 3
        with suppress(ValueError):
            for _ in range(_MOST_POINTS):
                for _ in range(4):
                    shape.array()
                shape.duration()
                position, velocity, _acceleration, effort = shape.spans[-4:]
                points.append([position, velocity, effort])
        if len(points) < 3:
            raise ValueError("The message ends too soon.")

        def is_filled(span: slice) -> bool:
            return bool(span.stop - span.start == len(shape.names))

        reference, feedback, _, output, desired, actual = [*points, *[empty] * 3][:_MOST_POINTS]
        if not is_filled(feedback[0]):
            reference, feedback = desired, actual
        sent = output if is_filled(output[0]) else [reference[0], *output[1:]]
        shape.spans = sent if self._commands else feedback
