"""Joint states from a CSV file."""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from operator import itemgetter, mul
from pathlib import Path

from iidob_ros.analysis.recordings.csv_columns import ColumnPatterns, find_columns
from iidob_ros.analysis.recordings.csv_table import Table
from iidob_ros.analysis.recordings.csv_time import time_parser
from iidob_ros.analysis.recordings.stream import CommandSource, JointStateStream, Row
from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.layout import JointStateLayout

_FIRST_STAMP = 10**9  # A table may start at zero or before it, where a stamp may not.
_ROWS_TO_INFER_FROM = 200
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}


class CsvJointStates(JointStateStream):
    """One joint state a row. An empty cell is NaN, and any other that is no number is an error."""

    def __init__(
        self,
        path: Path,
        layout: JointStateLayout,
        patterns: ColumnPatterns,
        required: Collection[str],
    ) -> None:
        self._layout = layout
        self._table = Table(path, lambda row: find_columns(row, layout, patterns, required))
        columns = self._columns = self._table.columns
        self._pick = itemgetter(columns.time, *columns.numbers)
        self._comma_line = self._point_line = 0

        first = [self._cells(row)[0] for row in islice(self._table.rows(), _ROWS_TO_INFER_FROM)]
        if not first:
            raise RecordingError(f"{path} has a header but no rows.")
        name, unit = self._name(columns.time), patterns.time_unit or columns.time_unit
        try:
            self._parse_time, unit = time_parser(first, name, unit)
        except RecordingError as error:
            raise RecordingError(f"{path}: {error}") from None
        self.description = f"{columns.description}; time in {unit}"
        if "command" in columns.parts:
            self.commands = CommandSource(columns.is_ours, is_delayed=columns.is_ours)

    @property
    def notes(self) -> list[str]:
        cut = f"{self._table.path.name} is truncated in its last row; read as far as it goes."
        return [cut] if self.truncated else []

    @property
    def truncated(self) -> bool:
        return self._table.truncated

    @property
    def progress(self) -> float:
        return self._table.progress

    def rows(self) -> Iterator[Row]:
        columns, layout = self._columns, self._layout
        names = list(layout.names)
        quantities = ("position", "velocity", "effort", "command")
        parts = itemgetter(*(columns.parts.get(name, slice(0)) for name in quantities))
        command = None
        is_ragged = not columns.names and layout.inputs != layout.positions
        is_scaled = any(scale != 1 for scale in columns.scales)
        offset: int | None = None
        held: list[float] = []
        for row in self._table.rows():
            cells = self._cells(row)
            try:
                stamp = self._parse_time(cells[0])
            except (ArithmeticError, ValueError):
                raise self._not_a("time", columns.time, row) from None
            try:
                numbers = list(map(float, cells[1:]))
            except ValueError:
                numbers = self._with_gaps(cells[1:], row)
            if is_scaled:
                numbers = list(map(mul, numbers, columns.scales))
            if offset is None:
                offset = _FIRST_STAMP - stamp
            position, velocity, effort, sent = parts(numbers)
            if sent and math.hypot(*sent) < math.inf:
                command = sent
            if columns.is_ours:
                effort, held = held or [0.0] * len(effort), effort
            if columns.names:
                names = [row[index].strip() for index in columns.names]
            if is_ragged:
                position = _spread(position, layout.positions, names)
                effort = _spread(effort, layout.inputs, names)
            yield (stamp + offset, names, position, velocity, effort), command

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
        for index, cell in zip(self._columns.numbers, cells, strict=True):
            text = cell.strip().replace("\N{MINUS SIGN}", "-")
            try:
                numbers.append(math.nan if text.lower() in _MISSING else float(text))
            except ValueError:
                raise self._not_a("number", index, row) from None
        return numbers

    def _not_a(self, kind: str, index: int, row: list[str]) -> RecordingError:
        cell = row[index].strip()[:40]
        return self._table.error(f"{cell!r} in column '{self._name(index)}' is not a {kind}.")

    def _name(self, index: int) -> str:
        return self._table.header[index].strip()


def _spread(values: list[float], owners: Sequence[str], names: list[str]) -> list[float]:
    by_name = dict(zip(owners, values, strict=False))
    return [by_name.get(name, math.nan) for name in names]
