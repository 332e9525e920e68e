"""The MCAP format (https://mcap.dev/spec), the default storage of rosbag2."""

import struct
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path

from mcap.data_stream import ReadDataStream
from mcap.exceptions import EndOfFile, McapError
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Chunk, Message, Schema
from mcap.stream_reader import StreamReader

from iidob_ros.recordings.storage.base import (
    LARGEST_RECORD,
    Damage,
    RawMessage,
    Storage,
    decompress,
)

RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<H4xQ8x")  # channel, log time


class McapStorage(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schemas: dict[int, str] = {}
        self._channels: dict[int, tuple[str, str]] = {}

    def topics(self) -> dict[str, str]:
        """From the summary, or by a scan where there is none."""
        flaws = (McapError, struct.error, ValueError, OverflowError, OSError, MemoryError)
        with self.path.open("rb") as file, suppress(*flaws):
            reader = SeekingReader(file, record_size_limit=LARGEST_RECORD)
            self.writer = reader.get_header().library
            if summary := reader.get_summary():
                for record in (*summary.schemas.values(), *summary.channels.values()):
                    self._define(record)
        if not (self._channels and self._schemas):
            for _ in self.messages(()):
                pass
        return dict(self._channels.values())

    def _read(self, topics: Collection[str]) -> Iterator[RawMessage]:
        with self.path.open("rb") as file:
            reader, end = StreamReader(file, emit_chunks=True, record_size_limit=LARGEST_RECORD), 0
            try:
                for record in reader.records:
                    end = file.tell()
                    self.progress = end / self.size
                    if isinstance(record, Chunk):
                        yield from self._chunk(record, topics)
                    elif not isinstance(record, Message):
                        self._define(record)
                    elif (topic := self._topic(record.channel_id)) in topics:
                        yield topic, record.log_time, record.data
            except (EndOfFile, struct.error):
                file.seek(end)
                with suppress(EndOfFile, struct.error):  # The library drops a chunk that is cut.
                    if RECORD.unpack(file.read(RECORD.size))[0] == Opcode.CHUNK:
                        yield from self._chunk(Chunk.read(ReadDataStream(file)), topics, False)
                raise Damage("is truncated") from None
            except (McapError, ValueError, OverflowError, MemoryError) as error:
                raise Damage("is damaged (a record is malformed)") from error

    def _chunk(
        self, chunk: Chunk, topics: Collection[str], whole: bool = True
    ) -> Iterator[RawMessage]:
        """Only those of ``topics``, where the library would build an object for every message."""
        data = decompress(chunk.compression, chunk.data, chunk.uncompressed_size)
        crc = chunk.uncompressed_crc
        if whole and (len(data) != chunk.uncompressed_size or (crc and zlib.crc32(data) != crc)):
            raise Damage("is damaged (a chunk fails its checksum)")
        at, message = 0, int(Opcode.MESSAGE)
        while at < len(data):
            opcode, length = RECORD.unpack_from(data, at)
            start, body, at = at, at + RECORD.size, at + RECORD.size + length
            if at > len(data) or not opcode:
                raise Damage("is damaged (a chunk is malformed)" if whole else "is truncated")
            if opcode == message:
                channel, time = _MESSAGE.unpack_from(data, body)
                if (topic := self._topic(channel)) in topics:
                    yield topic, time, data[body + _MESSAGE.size : at]
            elif opcode in (Opcode.SCHEMA, Opcode.CHANNEL):
                self._define(next(StreamReader(BytesIO(data[start:at]), skip_magic=True).records))

    def _topic(self, channel: int) -> str:
        return self._channels[channel][0] if channel in self._channels else ""

    def _define(self, record: object) -> None:
        if isinstance(record, Schema):
            self._schemas[record.id] = record.name
        elif isinstance(record, Channel):
            kind = self._schemas.get(record.schema_id, "unknown")
            if record.message_encoding == "ros1":
                self.serialisation, kind = "ros1", kind.replace("/", "/msg/", 1)
            self._channels[record.id] = (record.topic, kind)
