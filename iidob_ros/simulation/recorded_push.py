"""Pushes from a recording: joint torques in a CSV file, played again and again."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.system import Vector
from iidob_ros.recordings.tables.header import Header
from iidob_ros.recordings.tables.table import Table
from iidob_ros.recordings.tables.timed_rows import TimedRows
from iidob_ros.settings.values import Settings

_FADE = 0.2  # seconds in which the recording's end leads back to its start


def recorded_push(settings: Settings, names: Sequence[str]) -> Callable[[Vector], Vector]:
    """A column of times -> the recorded channel of each of ``names``, a row a time."""
    times, values = _read(settings, names)
    if settings["plant.push.remove_median"]:
        values -= np.median(values, axis=0)
    values *= settings.vector("plant.push.scale", len(names))
    times, values = np.append(times, times[-1] + _FADE), np.vstack([values, values[0]])
    slopes = np.diff(values, axis=0) / np.diff(times)[:, None]

    def push(when: Vector) -> Vector:
        when = when % times[-1]
        rows = np.searchsorted(times, when[:, 0], side="right") - 1
        return values[rows] + slopes[rows] * (when - times[rows, None])

    return push


def _read(settings: Settings, names: Sequence[str]) -> tuple[Vector, Vector]:
    """Seconds from the first row, and the values. Of rows with one time, the first counts."""
    path, pattern = Path(settings["plant.push.recording"]), settings["plant.push.columns"]

    def understand(cells: list[str], _: object) -> tuple[tuple[int, str | None], list[int]]:
        header = Header(cells)
        try:
            return header.time(None), header.named("columns", pattern, names)
        except RecordingError as error:
            text = str(error).replace("--columns", "plant.push.columns")
            raise RecordingError(text.replace("Name it with --time", "Call it 'time'")) from None

    table = Table(path, understand)
    (time, unit), columns = table.columns
    try:
        timed = TimedRows(table, time, columns, unit)
    except RecordingError as error:
        remedy = "Give it in the header, as in 'time (s)'"
        raise RecordingError(str(error).replace("Give --time-unit", remedy)) from None
    stamps: list[int] = []
    rows, untimed = [], 0
    for stamp, numbers, _ in timed:
        if stamp is None:
            untimed += 1
            continue
        if not np.isfinite(numbers).all():
            raise table.error("a push is missing or not finite.")
        if stamps and stamp < stamps[-1]:
            raise table.error("the time goes back.")
        if not stamps or stamp > stamps[-1]:
            stamps.append(stamp)
            rows.append(numbers)
    if untimed:
        logging.getLogger("iidob_ros").warning(
            f"{path}: rows without a time are left out of the push ({untimed} in all)."
        )
    if len(rows) < 2:
        raise RecordingError(f"{path} needs rows at two times or more to be a push.")
    return np.array([stamp - stamps[0] for stamp in stamps]) / 1e9, np.array(rows)
