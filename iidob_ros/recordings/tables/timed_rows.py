"""A table's rows as a time and numbers."""

from collections.abc import Iterator, Sequence
from itertools import islice
from operator import itemgetter
from typing import Any

from iidob_ros.core.errors import RecordingError
from iidob_ros.recordings.tables.table import MISSING, Table, to_number
from iidob_ros.recordings.tables.times import time_parser

_ROWS_TO_INFER_FROM = 200


class TimedRows:
    """Each row's time in nanoseconds, its numbers in the columns ``numbers``, and its cells.

    A cell that is empty or says "n/a" is NaN, and any other that is no number is an error.

    Attributes:
        unit: That of the column ``time``: as given, or else as its first rows show.
        untimed: How many rows the last reading left out because their time is missing.
    """

    def __init__(
        self, table: Table[Any], time: int, numbers: Sequence[int], unit: str | None = None
    ) -> None:
        self._table, self._time, self._numbers = table, time, numbers
        self._pick = (
            itemgetter(time, *numbers) if numbers else lambda row: row[time : time + 1] or [""]
        )
        self._comma_line = self._point_line = self.untimed = 0
        first = [self._cells(row)[0] for row in islice(table.rows(), _ROWS_TO_INFER_FROM)]
        if not first:
            raise RecordingError(f"{table.path} has a header but no rows.")
        try:
            self._parse_time, self.unit = time_parser(first, self._name(time), unit)
        except RecordingError as error:
            raise RecordingError(f"{table.path}: {error}") from None

    def __iter__(self) -> Iterator[tuple[int, list[float], list[str]]]:
        self.untimed = 0
        for row in self._table.rows():
            cells = self._cells(row)
            try:
                stamp = self._parse_time(cells[0])
            except (ArithmeticError, ValueError):
                if cells[0].strip().lower() not in MISSING:
                    raise self._not_a("time", self._time, row) from None
                self.untimed += 1
                continue
            try:
                numbers = list(map(float, cells[1:]))
            except ValueError:
                numbers = self._with_gaps(cells[1:], row)
            yield stamp, numbers, row

    def _cells(self, row: list[str]) -> Sequence[str]:
        """The time and the numbers, with decimal points. A file has one kind of decimal mark."""
        cells: Sequence[str] = self._pick(row)
        joined = "\n".join(cells)
        if "." in joined:
            self._point_line = self._table.line
        if "," in joined:
            self._comma_line = self._table.line
            cells = joined.replace(",", ".").split("\n")
        if self._comma_line and self._point_line:
            raise self._table.error(
                f"numbers have commas (line {self._comma_line}) and points (line "
                f"{self._point_line}), so one of them may separate thousands. Save the file with "
                "one decimal mark and no thousands separator."
            )
        return cells

    def _with_gaps(self, cells: Sequence[str], row: list[str]) -> list[float]:
        numbers = []
        for index, cell in zip(self._numbers, cells, strict=True):
            try:
                numbers.append(to_number(cell))
            except ValueError:
                raise self._not_a("number", index, row) from None
        return numbers

    def _not_a(self, kind: str, index: int, row: list[str]) -> RecordingError:
        cell = row[index].strip()[:40]
        return self._table.error(f"{cell!r} in column '{self._name(index)}' is not a {kind}.")

    def _name(self, index: int) -> str:
        return self._table.header[index].strip()
