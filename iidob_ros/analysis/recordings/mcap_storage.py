"""The MCAP format (https://mcap.dev/spec), the default storage of rosbag2."""

import struct
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from enum import IntEnum
from pathlib import Path

from iidob_ros.analysis.recordings.storage import (
    Damage,
    RawMessage,
    Storage,
    decompress,
    read_at_most,
)

MAGIC = b"\x89MCAP0\r\n"
RECORD = struct.Struct("<BQ")  # opcode, length
FOOTER = struct.Struct("<BQQQI8s")  # opcode, length, summary start, offsets start, CRC, magic
_MESSAGE = struct.Struct("<H4xQ8x")  # channel, log time
_CHUNK = struct.Struct("<16xQI")  # uncompressed size, CRC


class Opcode(IntEnum):
    HEADER = 0x01
    FOOTER = 0x02
    SCHEMA = 0x03
    CHANNEL = 0x04
    MESSAGE = 0x05
    CHUNK = 0x06
    DATA_END = 0x0F
    PRIVATE = 0x80


class McapStorage(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schemas: dict[int, str] = {}
        self._channels: dict[int, tuple[str, str]] = {}

    def topics(self) -> dict[str, str]:
        """From the summary, or by a scan where there is none."""
        with suppress(Damage, struct.error, UnicodeDecodeError):
            self._define(*next(self._records(len(MAGIC))))
            if summary := self._summary_start():
                for opcode, body in self._records(summary):
                    self._define(opcode, body)
        if not (self._channels and self._schemas):
            for _ in self.messages(()):
                pass
        return dict(self._channels.values())

    def _read(self, topics: Collection[str]) -> Iterator[RawMessage]:
        channels, message, unpack = self._channels, int(Opcode.MESSAGE), _MESSAGE.unpack_from
        for opcode, body in self._records(len(MAGIC)):
            if opcode == message:
                channel, time = unpack(body)
                if channel in channels and (topic := channels[channel][0]) in topics:
                    yield topic, time, body[_MESSAGE.size :]
            else:
                self._define(opcode, body)

    def _summary_start(self) -> int:
        with self.path.open("rb") as file:
            file.seek(max(self.size - FOOTER.size, 0))
            opcode, _, start, _, _, magic = FOOTER.unpack(file.read(FOOTER.size))
        return start if (opcode, magic) == (Opcode.FOOTER, MAGIC) and start < self.size else 0

    def _define(self, opcode: int, body: bytes) -> None:
        if opcode == Opcode.HEADER:
            self.writer = _strings(body, 0, 2)[1]
        elif opcode == Opcode.SCHEMA:
            self._schemas[struct.unpack_from("<H", body)[0]] = _strings(body, 2, 1)[0]
        elif opcode == Opcode.CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            topic, encoding = _strings(body, 4, 2)
            kind = self._schemas.get(schema, "unknown")
            if encoding == "ros1":
                self.serialisation, kind = "ros1", kind.replace("/", "/msg/", 1)
            self._channels[channel] = (topic, kind)

    def _records(self, start: int) -> Iterator[tuple[int, bytes]]:
        """The records from ``start`` to the footer, with chunks opened."""
        with self.path.open("rb") as file:
            file.seek(start)
            while len(head := file.read(RECORD.size)) == RECORD.size:
                opcode, length = RECORD.unpack(head)
                if opcode == Opcode.FOOTER:
                    return
                if opcode == 0:
                    raise Damage("is truncated (it goes on with zeros)")
                body = read_at_most(file, length)
                self.progress = file.tell() / self.size
                whole = len(body) == length
                if opcode == Opcode.CHUNK and (whole or len(body) > 64):
                    yield from _chunk_records(body, whole)
                elif whole:
                    yield opcode, body
        raise Damage("is truncated")


def _chunk_records(body: bytes, whole: bool) -> Iterator[tuple[int, bytes]]:
    size, crc = _CHUNK.unpack_from(body)
    (compression,) = _strings(body, _CHUNK.size, 1)
    start = _CHUNK.size + 4 + len(compression) + 8
    (stored,) = struct.unpack_from("<Q", body, start - 8)
    data = decompress(compression, body[start : start + stored], size)
    if whole and (len(data) != size or (crc and zlib.crc32(data) != crc)):
        raise Damage("is damaged (a chunk fails its checksum)")
    at, end, unpack = 0, len(data), RECORD.unpack_from
    while (first := at + 9) <= end:
        opcode, length = unpack(data, at)
        at = first + length
        if at > end or not opcode:
            raise Damage("is damaged (a chunk is malformed)" if whole else "is truncated")
        yield opcode, data[first:at]


def _strings(body: bytes, at: int, count: int) -> list[str]:
    found = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", body, at)
        at += 4 + length
        found.append(body[at - length : at].decode())
    return found
