"""A table's rows as a time and numbers."""

from collections.abc import Iterator, Sequence
from itertools import islice
from operator import itemgetter
from typing import Any

from iidob_ros.core.errors import RecordingError
from iidob_ros.recordings.tables.table import MISSING, Table, to_number
from iidob_ros.recordings.tables.times import time_parser

FIRST_ROWS = 200  # These show a table's form.


class TimedRows:
    """Each row's time in nanoseconds, its numbers in the columns ``numbers``, and its cells.

    A cell that is empty or says "n/a" is NaN, or None for a time. A row with any other cell that is
    no number is garbled, and so is one with the decimal mark that most rows do not have.

    Attributes:
        unit: That of the column ``time``: as given, or else as its first rows show.
    """

    def __init__(
        self, table: Table[Any], time: int, numbers: Sequence[int], unit: str | None = None
    ) -> None:
        self._table, self._indices = table, (time, *numbers)
        self._pick = (
            itemgetter(time, *numbers) if numbers else lambda row: row[time : time + 1] or [""]
        )
        first = [self._pick(row) for row in islice(table.rows(), FIRST_ROWS)]
        if not first:
            raise RecordingError(f"{table.path} has a header but no rows.")
        commas, points = (sum(mark in "".join(cells) for cells in first) for mark in ",.")
        self._has_commas = commas > points
        self._is_marked = bool(commas or points)
        times = [cells[0].replace(",", ".") for cells in first]
        try:
            self._parse_time, self.unit = time_parser(times, table.header[time].strip(), unit)
        except RecordingError as error:
            raise RecordingError(f"{table.path}: {error}") from None

    def __iter__(self) -> Iterator[tuple[int | None, list[float], list[str]]]:
        for row in self._table.rows():
            cells: Sequence[str] = self._pick(row)
            joined = "\n".join(cells)
            if self._is_marked and ("." if self._has_commas else ",") in joined:
                self._table.skip(
                    "the numbers have both commas and points, so one of them may separate "
                    "thousands. Save the file with one decimal mark and no thousands separator."
                )
                continue
            if "," in joined:
                cells = joined.replace(",", ".").split("\n")
            try:
                stamp, numbers = self._parse_time(cells[0]), list(map(float, cells[1:]))
            except (ArithmeticError, ValueError):
                if (parsed := self._with_gaps(cells, row)) is not None:
                    yield parsed[0], parsed[1:], row
            else:
                yield stamp, numbers, row

    def _with_gaps(self, cells: Sequence[str], row: list[str]) -> list[Any] | None:
        parsed: list[Any] = []
        for index, cell in zip(self._indices, cells, strict=True):
            try:
                if parsed:
                    parsed.append(to_number(cell))
                else:
                    parsed.append(
                        None if cell.strip().lower() in MISSING else self._parse_time(cell)
                    )
            except (ArithmeticError, ValueError):
                kind, name = "number" if parsed else "time", self._table.header[index].strip()
                self._table.skip(f"{row[index].strip()[:40]!r} in column '{name}' is not a {kind}.")
                return None
        return parsed
