"""The standard messages of the control loop, written and read in their serialised form.

rclpy spends more time turning a message into Python objects than a stage spends on its equations.
From one sample to the next only the numbers change, so the rest is laid out once, in little-endian
CDR. A message that does not fit the expected bytes is read by rclpy instead.
"""

import struct
from collections.abc import Sequence

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import WrenchStamped
from rclpy.serialization import deserialize_message
from std_msgs.msg import Float64MultiArray

from iidob_ros.core.samples.joint_messages import SECOND
from iidob_ros.core.system import Vector

_ENCAPSULATION = b"\x00\x01\x00\x00"
_STAMP = struct.Struct("<iI")
_STAMP_AS_NUMBERS = struct.Struct("<2d")


def to_time(stamp: int) -> Time:
    """Nanoseconds as the stamp of a header."""
    return Time(sec=stamp // SECOND, nanosec=stamp % SECOND)


def from_time(time: Time) -> int:
    """The stamp of a header, or a duration, in nanoseconds."""
    return time.sec * SECOND + time.nanosec


def stamp_of(data: bytes) -> int:
    """The stamp of a little-endian message that begins with a header, in nanoseconds."""
    seconds, nanoseconds = _STAMP.unpack_from(data, len(_ENCAPSULATION))
    return int(seconds * SECOND + nanoseconds)


def wrench_message(stamp: int, frame: str, wrench: Vector) -> WrenchStamped:
    """The message for a force and a torque, along the axes of ``frame``."""
    message = WrenchStamped()
    message.header.stamp, message.header.frame_id = to_time(stamp), frame
    force, torque = message.wrench.force, message.wrench.torque
    force.x, force.y, force.z, torque.x, torque.y, torque.z = wrench.tolist()
    return message


class Template:
    """The bytes of a message, and a ``struct`` format for its fixed parts."""

    def __init__(self) -> None:
        self.bytes = bytearray(_ENCAPSULATION)
        self.fixed = "<2s2x"

    def count(self, value: int) -> None:
        self._append(4, struct.pack("<I", value), "I")

    def text(self, value: str) -> None:
        data = value.encode() + b"\0"
        self.count(len(data))
        self._append(1, data, f"{len(data)}s")

    def stamp(self) -> None:
        self._append(4, bytes(8))

    def names(self, frame: str, names: Sequence[str]) -> None:
        """Add a header and a sequence of names, with which both kinds of joint state begin."""
        self.stamp()
        self.text(frame)
        self.count(len(names))
        for name in names:
            self.text(name)

    def numbers(self, count: int, width: int = 1) -> int:
        """Add a sequence of ``count`` items of ``width`` float64 each, and return its offset."""
        self.count(count)
        if size := count * width:
            self._append(8, bytes(8 * size))
        return len(self.bytes) - 8 * size

    def _append(self, alignment: int, data: bytes, fixed: str = "") -> None:
        padding = -(len(self.bytes) - len(_ENCAPSULATION)) % alignment
        self.bytes += bytes(padding) + data
        self.fixed += f"{padding}x" + (fixed or f"{len(data)}x")


class JointStateWriter:
    """A JointState with fixed names. Write into its three arrays, then publish ``pack(stamp)``."""

    def __init__(
        self,
        names: Sequence[str],
        *,
        position: bool = False,
        velocity: bool = False,
        effort: bool = True,
    ) -> None:
        sizes = [len(names) * used for used in (position, velocity, effort)]
        template = Template()
        template.names("", names)
        offsets = [template.numbers(size) for size in sizes]
        self._bytes = template.bytes
        self.position, self.velocity, self.effort = (
            np.frombuffer(self._bytes, "<f8", size, offset)
            for size, offset in zip(sizes, offsets, strict=True)
        )

    def pack(self, stamp: int) -> bytes:
        """The message, stamped with ``stamp`` nanoseconds."""
        _STAMP.pack_into(self._bytes, 4, *divmod(stamp, SECOND))
        return bytes(self._bytes)


class Packet:
    """A labelled Float64MultiArray: a stamp's seconds and nanoseconds, then ``size`` numbers."""

    def __init__(self, label: str, size: int) -> None:
        self.label, self.size = label, size
        template = Template()
        template.count(1)  # layout.dim has one entry: label, size, stride.
        template.text(label)
        template.count(size)
        template.count(size)
        template.count(2)  # layout.data_offset, which skips the stamp.
        self._start = template.numbers(2 + size)
        self._prefix = bytes(template.bytes[: self._start])
        self._length = len(template.bytes)

    def pack(self, stamp: int, numbers: Vector) -> bytes:
        """The message for ``size`` float64 numbers."""
        return self._prefix + _STAMP_AS_NUMBERS.pack(*divmod(stamp, SECOND)) + numbers.tobytes()

    def unpack(self, data: bytes) -> tuple[int, Vector] | None:
        """The stamp and a read-only array, or None for a message of another label or size."""
        if len(data) == self._length and data.startswith(self._prefix):
            seconds, nanoseconds = _STAMP_AS_NUMBERS.unpack_from(data, self._start)
            numbers = np.frombuffer(data, "<f8", self.size, self._start + 16)
        else:
            message = deserialize_message(data, Float64MultiArray)
            labels = [dimension.label for dimension in message.layout.dim]
            if labels != [self.label] or len(message.data) != 2 + self.size:
                return None
            seconds, nanoseconds = message.data[:2]
            numbers = np.array(message.data[2:])
        if not (abs(seconds) < 2**31 and 0 <= nanoseconds < SECOND):
            return None
        return int(seconds) * SECOND + int(nanoseconds), numbers
