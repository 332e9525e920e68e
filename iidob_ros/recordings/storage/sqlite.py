"""The SQLite storage of rosbag2, the default up to Humble."""

import os
import shutil
import sqlite3
import struct
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from iidob_ros.core.errors import RecordingError
from iidob_ros.recordings.storage.base import Damage, RawMessage, Storage

_HEADER = struct.Struct(">16xH10xI")  # page size, page count


class SqliteStorage(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            page, pages = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
        page = page if page >= 512 else 65536
        self._is_cut = self.size < page * pages
        self._database = path
        if self.size % page:
            # SQLite would fill the last page up with zeros, and return them as part of a message.
            self._scratch = TemporaryDirectory(prefix="iidob-")
            self._database = Path(shutil.copyfile(path, Path(self._scratch.name, path.name)))
            os.truncate(self._database, self.size - self.size % page)

    def topics(self) -> dict[str, str]:
        try:
            with closing(self._connect()) as database:
                return dict(database.execute("SELECT name, type FROM topics"))
        except sqlite3.Error as error:
            cause = "is truncated before its first message" if self._is_cut else "is no rosbag2"
            raise RecordingError(f"{self.path} {cause}: {error}.") from error

    def _read(self, topics: Collection[str]) -> Iterator[RawMessage]:
        try:
            with closing(self._connect()) as database:
                rows = database.execute("SELECT id, name FROM topics")
                names = {key: name for key, name in rows if name in topics}
                last = self._last_row(database)
                for row, key, time, data in database.execute(
                    "SELECT id, topic_id, timestamp, data FROM messages "
                    f"WHERE +topic_id IN ({','.join('?' * len(names))}) ORDER BY id",
                    list(names),
                ):
                    if not isinstance(data, bytes):
                        raise Damage("is damaged (a row holds no message)")
                    self.progress = row / last if last else 0.0
                    yield names[key], time, data
        except sqlite3.Error as error:
            raise Damage("is truncated" if self._is_cut else f"is damaged ({error})") from error
        if self._is_cut:
            raise Damage("is truncated")

    def _connect(self) -> sqlite3.Connection:
        # A killed recorder may leave its last messages in a write-ahead log. Without one, open the
        # file as immutable, which creates nothing beside it.
        has_log = Path(f"{self._database}-wal").exists()
        address = f"{self._database.resolve().as_uri()}?{'mode=ro' if has_log else 'immutable=1'}"
        database = sqlite3.connect(address, uri=True, check_same_thread=False)
        database.execute("PRAGMA writable_schema=ON")  # Tolerates a file shorter than it says.
        return database

    @staticmethod
    def _last_row(database: sqlite3.Connection) -> int:
        try:
            return database.execute("SELECT max(id) FROM messages").fetchone()[0] or 0
        except sqlite3.DatabaseError:
            return 0
