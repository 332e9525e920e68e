"""Reading a MultiDOFJointState from its serialised form. rclpy builds six objects for each row."""

import struct
from collections.abc import Callable

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import MultiDOFJointState

from iidob_ros.models.geometry.reports import Motions
from iidob_ros.nodes.messages.serialisation import Template, stamp_of

_KNOWN_SHAPES = 64


class MotionReader:
    """rclpy reads only the first message that has a given frame and names."""

    def __init__(self) -> None:
        self._readers: dict[int, Callable[[bytes], Motions | None]] = {}

    def unpack(self, data: bytes) -> Motions:
        if (read := self._readers.get(len(data))) and (motions := read(data)):
            return motions
        motions = Motions.of(deserialize_message(data, MultiDOFJointState))
        if len(self._readers) >= _KNOWN_SHAPES:
            self._readers.clear()
        self._readers[len(data)] = _reader_for(motions)
        return motions


def _reader_for(first: Motions) -> Callable[[bytes], Motions | None]:
    """A reader of the messages that differ from ``first`` in their numbers only."""
    template = Template()
    template.names(first.frame, first.names)
    shapes = (len(first.poses), 7), (len(first.twists), 6)
    offsets = [template.numbers(*shape) for shape in shapes]
    fixed = struct.Struct(template.fixed).unpack_from
    expected = fixed(template.bytes)

    def read(data: bytes) -> Motions | None:
        if len(data) < len(template.bytes) or fixed(data) != expected:
            return None
        poses, twists = (
            np.ndarray(shape, "<f8", data, offset).tolist()
            for shape, offset in zip(shapes, offsets, strict=True)
        )
        return first._replace(stamp=stamp_of(data), poses=poses, twists=twists)

    return read
