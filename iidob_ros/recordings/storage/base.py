"""What the three formats of a bag's files have in common."""

import bz2
import struct
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from pathlib import Path

import lz4.frame
import zstandard

from iidob_ros.core.errors import RecordingError

RawMessage = tuple[str, int, bytes]
"""The topic, the time of recording in nanoseconds, and the serialised message."""

LARGEST_RECORD = 2**30


class Damage(Exception):
    """Nothing can be read from here on."""


class Storage(ABC):
    """The base of the three file formats.

    Attributes:
        progress: The part that ``messages`` has read, from 0 to 1.
        damage: Why ``messages`` stopped early, or "".
        writer: The program that wrote the file, where it says.
    """

    serialisation = "cdr"

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = path.stat().st_size
        self.progress = 0.0
        self.damage = ""
        self.writer = ""

    @abstractmethod
    def topics(self) -> dict[str, str]:
        """Each topic's type, as ``package/msg/Name``."""

    @abstractmethod
    def _read(self, topics: Collection[str]) -> Iterator[RawMessage]: ...

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """The messages of ``topics`` in file order, up to the end or the first damage."""
        self.progress, self.damage = 0.0, ""
        try:
            yield from self._read(topics)
        except Damage as damage:
            self.damage = str(damage)
        except (struct.error, UnicodeDecodeError, KeyError):
            self.damage = "is damaged (a record is malformed)"
        self.progress = 1.0


def decompress(compression: str, data: bytes, size: int) -> bytes:
    """Up to ``size`` bytes of a chunk; fewer if ``data`` was cut short."""
    if compression in ("", "none"):
        return data
    if size > LARGEST_RECORD:
        raise Damage("is damaged (a chunk is larger than 1 GiB)")
    try:
        if compression == "zstd":
            return zstandard.ZstdDecompressor().stream_reader(data).read(size)
        if compression == "lz4":
            return lz4.frame.LZ4FrameDecompressor().decompress(data, max_length=size)
        if compression == "bz2":
            return bz2.BZ2Decompressor().decompress(data, max_length=size)
    except (zstandard.ZstdError, RuntimeError, OSError) as error:
        raise Damage(f"is damaged (a chunk does not decompress: {error})") from error
    raise RecordingError(f"The bag is compressed with {compression!r}. Use zstd, lz4 or bz2.")
