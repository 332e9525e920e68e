"""The ROS 1 bag format, version 2.0 (http://wiki.ros.org/Bags/Format/2.0)."""

import os
import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from iidob_ros.core.errors import RecordingError
from iidob_ros.recordings.storage.base import (
    LARGEST_RECORD,
    Damage,
    RawMessage,
    Storage,
    decompress,
)

_START = len("#ROSBAG V2.0\n")
_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"
_LENGTH = struct.Struct("<I")
_TIME = struct.Struct("<II")

_Record = tuple[dict[bytes, bytes], bytes]


class Ros1Storage(Storage):
    serialisation = "ros1"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._connections: dict[bytes, tuple[str, str]] = {}

    def topics(self) -> dict[str, str]:
        """From the index, or by a scan where there is none."""
        expected = -1
        with suppress(Damage, struct.error, UnicodeDecodeError, KeyError, StopIteration):
            header, _ = next(self._records(_START))
            if header.get(b"encryptor"):
                raise RecordingError(f"{self.path} is encrypted. Run 'rosbag decrypt' on it.")
            if 0 < (index := int.from_bytes(header[b"index_pos"], "little")) < self.size:
                expected = int.from_bytes(header[b"conn_count"], "little")
                for header, data in self._records(index):
                    self._define(header, data)
        if len(self._connections) != expected:
            for _ in self.messages(()):
                pass
        return dict(self._connections.values())

    def _read(self, topics: Collection[str]) -> Iterator[RawMessage]:
        index = 0
        for header, data in self._records(_START):
            if (opcode := header[b"op"]) == _MESSAGE:
                if (topic := self._connections[header[b"conn"]][0]) in topics:
                    seconds, nanoseconds = _TIME.unpack(header[b"time"])
                    yield topic, seconds * 1_000_000_000 + nanoseconds, data
            elif opcode == _BAG_HEADER:
                index = int.from_bytes(header[b"index_pos"], "little")
            else:
                self._define(header, data)
        if not 0 < index <= self.size:
            raise Damage("is truncated")

    def _define(self, header: dict[bytes, bytes], data: bytes) -> None:
        if header[b"op"] == _CONNECTION:
            kind = _fields(data, 0, len(data))[b"type"].decode().replace("/", "/msg/", 1)
            self._connections[header[b"conn"]] = (header[b"topic"].decode(), kind)

    def _records(self, start: int) -> Iterator[_Record]:
        """The records from ``start`` on, with chunks opened."""
        with self.path.open("rb") as file:
            file.seek(start)
            while file.tell() < self.size:
                head = _read_at_most(file, length := _read_length(file))
                if len(head) < length or not length:
                    raise Damage("is truncated")
                header, length = _fields(head, 0, length), _read_length(file)
                is_chunk = header[b"op"] == _CHUNK
                if is_chunk and not length:  # rosbag fills in the sizes when it ends a chunk.
                    length, header[b"size"] = 2**26, _LENGTH.pack(2**26)
                data = _read_at_most(file, length)
                self.progress = file.tell() / self.size
                if is_chunk:
                    (size,) = _LENGTH.unpack(header[b"size"])
                    yield from _chunk_records(
                        decompress(header[b"compression"].decode(), data, size)
                    )
                if len(data) < length:
                    raise Damage("is truncated")
                if not is_chunk:
                    yield header, data


def _read_at_most(file: BinaryIO, length: int) -> bytes:
    """``length`` bytes or the rest of the file, without trusting ``length`` with memory."""
    if length > 2**24:
        length = min(length, os.fstat(file.fileno()).st_size - file.tell())
        if length > LARGEST_RECORD:
            raise Damage("is damaged (a record is larger than 1 GiB)")
    return file.read(length)


def _read_length(file: BinaryIO) -> int:
    if len(data := file.read(4)) < 4:
        raise Damage("is truncated")
    return int.from_bytes(data, "little")


def _chunk_records(chunk: bytes) -> Iterator[_Record]:
    at, end, length = 0, len(chunk), _LENGTH.unpack_from
    while at < end:
        if at + 4 > end or (middle := at + 4 + length(chunk, at)[0]) + 4 > end:
            raise Damage("is truncated")
        if (stop := middle + 4 + length(chunk, middle)[0]) > end:
            raise Damage("is truncated")
        yield _fields(chunk, at + 4, middle), chunk[middle + 4 : stop]
        at = stop


def _fields(data: bytes, at: int, end: int) -> dict[bytes, bytes]:
    """A run of ``name=value`` fields, each after its length."""
    fields = {}
    while at < end:
        start = at + 4
        at = start + _LENGTH.unpack_from(data, at)[0]
        name, _, value = data[start:at].partition(b"=")
        fields[name] = value
    return fields
