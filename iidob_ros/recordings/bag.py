"""A bag of any kind as one stream of serialised messages."""

import copy
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import zstandard

from iidob_ros.core.errors import RecordingError, suggest
from iidob_ros.recordings.message_types import CONTROLLER_STATE, JOINT_STATE, typestore
from iidob_ros.recordings.storage import (
    LARGEST_RECORD,
    STORAGES,
    Damage,
    RawMessage,
    Storage,
)
from iidob_ros.recordings.writer import WRITER_NAME

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_FILE_NAME = re.compile(r"([^.].*?)(?:_(\d+))?\.(?:mcap|db3|bag|bag\.active)(\.zstd)?")


def is_bag(path: Path) -> bool:
    """Whether ``path`` is a folder, or a file that is named like a bag or begins like one."""
    if path.is_dir() or path.name == "metadata.yaml" or _FILE_NAME.fullmatch(path.name):
        return True
    return _first_bytes(path).startswith((*STORAGES, _ZSTD_MAGIC))


class Bag:
    """A rosbag2 (MCAP or SQLite) or a ROS 1 bag: one file, or a folder of numbered parts.

    The files say all that is needed, so ``metadata.yaml`` may be missing or stale.

    Attributes:
        topics: Each topic's type, as ``package/msg/Name``.
        serialisation: "cdr" or "ros1".
        notes: Where the last reading met a truncated, damaged or missing file.
    """

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self._scratch: TemporaryDirectory[str] | None = None
        self._flaws: list[str] = []
        self.topics: dict[str, str] = {}
        try:
            files = self._files()
            self._storages = [part for file in files if (part := self._open(file, len(files) > 1))]
            for storage in self._storages:
                self.topics.update(storage.topics())
        except OSError as error:
            raise RecordingError(f"Cannot read {self.path}: {error.strerror}.") from error
        if not self.topics:
            damage = next((part.damage for part in self._storages if part.damage), "is empty")
            raise RecordingError(f"{self.path} {damage}, and no topic can be read from it.")
        self.serialisation = self._storages[0].serialisation
        self.notes = list(self._flaws)

    @property
    def progress(self) -> float:
        """The part read so far, from 0 to 1."""
        done = sum(storage.size * storage.progress for storage in self._storages)
        return done / sum(storage.size for storage in self._storages)

    def reopened(self) -> "Bag":
        """The same files, to be read at the same time with a progress and notes of their own."""
        other = copy.copy(self)
        other._storages = [copy.copy(storage) for storage in self._storages]
        return other

    def joint_state_topic(self, wanted: str | None = None, *, controllers: bool = False) -> str:
        """``wanted``, checked; else the only JointState topic, or the plant's in our own bags.

        With ``controllers``, a trajectory controller's state may be wanted, or stand in.
        """
        choices = self.topics_of(JOINT_STATE)
        if controllers and (wanted or not choices):
            choices += self.topics_of(CONTROLLER_STATE)
        if not choices:
            held = ", ".join(f"{name} ({kind})" for name, kind in sorted(self.topics.items())[:30])
            raise RecordingError(f"{self.path} has no JointState topic. It holds: {held}.")
        if wanted is not None:
            for name in choices:
                if name.lstrip("/") == wanted.lstrip("/"):
                    return name
            raise RecordingError(
                f"{self.path} has no JointState topic '{wanted}'. {suggest(wanted, choices)}"
            )
        if self._storages[0].writer == WRITER_NAME:
            choices = [name for name in choices if name.split("/")[-1] == "joint_states"] or choices
        if len(choices) > 1:
            raise RecordingError(
                f"{self.path} has several JointState topics. Pick one with --topic: "
                f"{', '.join(choices)}."
            )
        return choices[0]

    def topics_of(self, *types: str) -> list[str]:
        return sorted(name for name, kind in self.topics.items() if kind in types)

    def messages(self, topics: Collection[str] | None = None) -> Iterator[RawMessage]:
        """The messages of ``topics`` (default: all) in recorded order, as they were serialised."""
        wanted = set(self.topics if topics is None else topics)
        self.notes = list(self._flaws)
        for storage in self._storages:
            storage.progress = 0.0
        may_be_compressed = self.serialisation == "cdr"  # CDR itself begins with a zero byte.
        for storage in self._storages:
            try:
                for message in storage.messages(wanted):
                    if may_be_compressed and message[2].startswith(_ZSTD_MAGIC):
                        message = (*message[:2], _unzipped(message[2]))
                    yield message
            except Damage as damage:
                storage.damage = str(damage)
            except OSError as error:
                raise RecordingError(f"Cannot read {storage.path}: {error.strerror}.") from error
            if storage.damage:
                self.notes.append(f"{storage.path.name} {storage.damage}; read as far as it goes.")

    def cdr_messages(self, topics: Collection[str] | None = None) -> Iterator[RawMessage]:
        """As ``messages``, but ready to publish in ROS 2: those of a ROS 1 bag are converted."""
        if self.serialisation == "cdr":
            yield from self.messages(topics)
            return
        for topic, time, data in self.messages(topics):
            try:
                converted = typestore().ros1_to_cdr(data, self.topics[topic])
            except Exception as error:  # The generated converters raise whatever they run into.
                raise RecordingError(f"A message on {topic} has no ROS 2 form: {error}") from error
            yield topic, time, bytes(converted)

    def _files(self) -> list[Path]:
        folder = self.path.parent if self.path.name == "metadata.yaml" else self.path
        if not folder.is_dir():
            return [self.path]
        matches = [_FILE_NAME.fullmatch(file.name) for file in sorted(folder.iterdir())]
        # Where a part is there both plain and compressed, the plain one comes first and is kept.
        parts = {(m[1], int(m[2] or 0)): folder / m[0] for m in reversed(matches) if m}
        if not parts:
            inner = sorted(file.parent for file in folder.glob("*/metadata.yaml"))
            if len(inner) == 1:
                self.path = inner[0]
                return self._files()
            hint = f" Name one of: {', '.join(map(str, inner[:20]))}." if inner else ""
            raise RecordingError(f"{folder} holds no .mcap, .db3 or .bag file.{hint}")
        if len({stem for stem, _ in parts}) > 1:
            names = ", ".join(sorted(file.name for file in parts.values())[:20])
            raise RecordingError(f"{folder} holds several bags. Name one of: {names}.")
        numbers = sorted(number for _, number in parts)
        if missing := numbers[-1] - numbers[0] + 1 - len(numbers):
            self._flaws.append(f"{folder} lacks {missing} of its numbered parts.")
        return [file for _, file in sorted(parts.items())]

    def _open(self, file: Path, has_siblings: bool) -> Storage | None:
        start = _first_bytes(file)
        if start.startswith(_ZSTD_MAGIC):
            file = self._unzip(file)
            start = _first_bytes(file)
        for magic, storage in STORAGES.items():
            if start.startswith(magic):
                return storage(file)
        if start:
            raise RecordingError(f"{file} is no MCAP, SQLite or ROS 1 (version 2.0) bag.")
        if has_siblings:
            self._flaws.append(f"{file.name} is truncated to nothing.")
        return None

    def _unzip(self, file: Path) -> Path:
        """A temporary plain copy of a part that was recorded with ``--compression-mode file``."""
        self._scratch = self._scratch or TemporaryDirectory(prefix="iidob-")
        plain = Path(self._scratch.name, file.stem)
        with file.open("rb") as source, plain.open("wb") as target:
            try:
                zstandard.ZstdDecompressor().copy_stream(source, target)
            except zstandard.ZstdError as error:
                self._flaws.append(f"{file.name} is damaged ({error}); read as far as it goes.")
        return plain


def _first_bytes(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(16)
    except OSError as error:
        raise RecordingError(f"Cannot read {file}: {error.strerror}.") from error


def _unzipped(data: bytes) -> bytes:
    """A message that was recorded with ``--compression-mode message``."""
    try:
        return zstandard.decompress(data, max_output_size=LARGEST_RECORD)
    except zstandard.ZstdError as error:
        raise Damage(f"is damaged (a message does not decompress: {error})") from error
