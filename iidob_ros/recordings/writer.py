"""Write a rosbag2 that is whole at every instant, so that a killed recorder leaves one."""

import os
import struct
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC, CompressionType, Writer

from iidob_ros.core.errors import RecordingError
from iidob_ros.recordings.message_types import typestore
from iidob_ros.recordings.storage.mcap import RECORD

WRITER_NAME = "iidob_ros"

_METADATA_VERSION = 5  # Humble's, which later distros read too.
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_PRIVATE = 0x80  # the opcode of a record that readers skip
_FOOTER = struct.Struct("<BQQQI8s")  # opcode, length, summary start, offsets start, CRC, magic
_DATA_END = RECORD.pack(Opcode.DATA_END, 4) + struct.pack("<I", 0)
_FOOTER_WITHOUT_SUMMARY = _FOOTER.pack(Opcode.FOOTER, 20, 0, 0, 0, MCAP0_MAGIC)


@dataclass
class _Channel:
    key: int
    type_name: str
    qos: str
    count: int = 0


class BagWriter:
    """A new rosbag2 folder with MCAP storage, for messages that are already serialised as CDR.

    Each ``flush`` leaves a complete MCAP file and a ``metadata.yaml`` to match; ``close`` adds the
    index. A kill loses only what came after the last flush. Use it from one thread.

    Args:
        flush_period: ``write`` flushes when this many seconds have passed. Call ``flush`` from a
            timer too, for when the messages stop.
    """

    def __init__(self, folder: Path | str, flush_period: float = 0.25) -> None:
        self.folder = Path(folder)
        self._file_name = f"{self.folder.resolve().name}_0.mcap"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if any(self.folder.iterdir()):
                raise RecordingError(f"{self.folder} is not empty. Record into a new folder.")
            self._file = _WholeFile(self.folder / self._file_name)
        except OSError as error:
            raise RecordingError(f"Cannot record into {self.folder}: {error.strerror}.") from error
        sink: Any = self._file
        self._mcap = Writer(sink, compression=CompressionType.NONE)
        self._mcap.start(profile="ros2", library=WRITER_NAME)
        self._schemas: dict[str, int] = {}
        self._channels: dict[str, _Channel] = {}
        self._first_time = self._last_time = self._count = 0
        self._flush_period, self._flush_due = flush_period, 0.0
        self._is_stale = True
        self.flush()

    def add_topic(
        self, topic: str, type_name: str, *, reliable: bool = True, transient_local: bool = False
    ) -> None:
        """Declare a topic of a standard type, with the QoS that its publisher offers."""
        if topic in self._channels:
            raise RecordingError(f"The topic {topic} is being recorded already.")
        if type_name not in self._schemas:
            if type_name not in typestore().types:
                raise RecordingError(f"Cannot record {topic}: {type_name} is no standard type.")
            definition = typestore().generate_msgdef(type_name, ros_version=2)[0].encode()
            self._schemas[type_name] = self._mcap.register_schema(type_name, "ros2msg", definition)
        qos = _offered_qos(reliable, transient_local)
        key = self._mcap.register_channel(
            topic, "cdr", self._schemas[type_name], {"offered_qos_profiles": qos}
        )
        self._channels[topic] = _Channel(key, type_name, qos)

    def write(self, topic: str, received: int, data: bytes) -> None:
        """Add a message received at ``received`` ns, or with the one before if that is later."""
        channel = self._channels[topic]
        received = self._last_time = max(received, self._last_time)
        if not self._count:
            self._first_time = received
        self._mcap.add_message(channel.key, received, data, received)
        channel.count += 1
        self._count += 1
        self._is_stale = True
        if time.monotonic() >= self._flush_due:
            self.flush()

    def flush(self) -> None:
        """Hand what has been written to the operating system."""
        if self._is_stale:
            self._mcap.flush()
            self._commit(is_last=False)
        self._flush_due = time.monotonic() + self._flush_period

    def close(self) -> None:
        """Add the index. Closing again does nothing."""
        if not self._file.closed:
            try:
                self._mcap.finish()
                self._commit(is_last=True)
            finally:
                self._file.close()

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _commit(self, is_last: bool) -> None:
        self._is_stale = False
        draft = self.folder / ".metadata.yaml"
        try:
            self._file.commit(is_last)
            draft.write_text(yaml.dump(self._metadata(), Dumper=_DUMPER, sort_keys=False))
            draft.replace(self.folder / "metadata.yaml")
        except OSError as error:
            raise RecordingError(f"Cannot record into {self.folder}: {error.strerror}.") from error

    def _metadata(self) -> dict[str, Any]:
        def extent() -> dict[str, Any]:
            return {
                "starting_time": {"nanoseconds_since_epoch": self._first_time},
                "duration": {"nanoseconds": self._last_time - self._first_time},
                "message_count": self._count,
            }

        topics = [
            {
                "topic_metadata": {
                    "name": name,
                    "type": channel.type_name,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": channel.qos,
                },
                "message_count": channel.count,
            }
            for name, channel in self._channels.items()
        ]
        return {
            "rosbag2_bagfile_information": {
                "version": _METADATA_VERSION,
                "storage_identifier": "mcap",
                **extent(),
                "topics_with_message_count": topics,
                "compression_format": "",
                "compression_mode": "",
                "relative_file_paths": [self._file_name],
                "files": [{"path": self._file_name, **extent()}],
            }
        }


class _WholeFile:
    """A stream for the MCAP writer whose file always ends in a footer.

    A kill can cut a long write short, so new records go in under cover: the old ending becomes a
    private record as long as they are, which readers skip; the new ending is written beyond it; the
    records are filled in; and one short write uncovers them.
    """

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self._pending = bytearray()
        self._end = 0

    @property
    def closed(self) -> bool:
        return self._file.closed

    def write(self, data: bytes) -> None:
        self._pending += data

    def tell(self) -> int:
        return self._end + len(self._pending)

    def flush(self) -> None:
        """Nothing: only ``commit`` touches the file."""

    def commit(self, is_last: bool) -> None:
        """Append the pending records. The last ones bring their own footer."""
        records, ending = bytes(self._pending), _DATA_END + _FOOTER_WITHOUT_SUMMARY
        if is_last:
            records, ending = records[: -_FOOTER.size], _FOOTER_WITHOUT_SUMMARY
        start, end = self._end, self._end + len(records)
        if start:
            self._put(start, RECORD.pack(_PRIVATE, len(records) - RECORD.size))
            self._put(end, ending)
            self._put(start + RECORD.size, records[RECORD.size :])
            self._put(start, records[: RECORD.size])
        else:
            self._put(start, records + ending)
        if is_last:
            self._put(end, bytes(self._pending[-_FOOTER.size :]))
        self._end = end
        self._pending.clear()

    def close(self) -> None:
        self._file.close()

    def _put(self, offset: int, data: bytes) -> None:
        while data:
            written = os.pwrite(self._file.fileno(), data, offset)
            offset, data = offset + written, data[written:]


def _offered_qos(reliable: bool, transient_local: bool) -> str:
    """A QoS profile as rosbag2 writes it, in the numbers of ``rmw/types.h``."""
    forever = {"sec": 9223372036, "nsec": 854775807}
    profile = {
        "history": 1,
        "depth": 10,
        "reliability": 1 if reliable else 2,
        "durability": 1 if transient_local else 2,
        "deadline": dict(forever),
        "lifespan": dict(forever),
        "liveliness": 1,
        "liveliness_lease_duration": dict(forever),
        "avoid_ros_namespace_conventions": False,
    }
    return yaml.dump([profile], Dumper=_DUMPER, sort_keys=False).strip()
