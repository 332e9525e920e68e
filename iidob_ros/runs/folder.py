"""An ``--out`` folder: earlier results in it may be replaced, but nothing of the user's."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import orjson

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.system import Vector
from iidob_ros.settings.files import dump_settings
from iidob_ros.settings.values import Settings

CONFIG, REPORT = "config.yaml", "report.html"


def claim(folder: Path, names: Iterable[str], earlier: bool, kind: str) -> None:
    """Make ``folder``, unless ``names`` there are not of an ``earlier`` result of this ``kind``."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in (folder / name for name in names):
        if path.exists() and not earlier:
            raise RecordingError(f"{path} is not from an earlier {kind}. Choose another --out.")
    if (config := folder / CONFIG).exists():
        seal, _, text = config.read_bytes().partition(b"\n")
        if seal != _seal(text):
            raise RecordingError(
                f"{config} has been edited, and would be lost. Choose another --out."
            )


def save_config(folder: Path, settings: Settings) -> None:
    """Write the config of new results. A report of the old ones would now mislead, so it goes."""
    if is_report(folder / REPORT):
        (folder / REPORT).unlink()
    text = dump_settings(settings).encode()
    (folder / CONFIG).write_bytes(_seal(text) + b"\n" + text)


def csv_rows(rows: Vector) -> bytes:
    """Each number in the fewest digits that read back exactly, 30 times faster than ``repr``."""
    if np.isinf(rows).any():  # JSON would not tell it from NaN.
        return "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()).encode()
    text = orjson.dumps(np.ascontiguousarray(rows), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[2:-2].replace(b"],[", b"\n").replace(b"null", b"nan") + b"\n"


def is_report(path: Path) -> bool:
    """Whether ``path`` is a page that ``iidob report`` wrote."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b'<meta name="generator" content="iidob report">' in file.read(1000)


def _seal(text: bytes) -> bytes:
    checksum = hashlib.sha256(text).hexdigest()[:12]
    return f"# The settings of the results in this folder. Checksum: {checksum}".encode()
