"""Joint states from a CSV file."""

import math
from collections.abc import Collection, Iterator, Sequence
from operator import itemgetter, mul
from pathlib import Path

from iidob_ros.analysis.recordings.csv_columns import ColumnPatterns, find_columns
from iidob_ros.analysis.recordings.stream import CommandSource, JointStateStream, Row
from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.models.tables.table import Table
from iidob_ros.models.tables.timed_rows import TimedRows

_FIRST_STAMP = 10**9  # A table may start at zero or before it, where a stamp may not.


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
        unit = patterns.time_unit or columns.time_unit
        self._rows = TimedRows(self._table, columns.time, columns.numbers, unit)
        self.description = f"{columns.description}; time in {self._rows.unit}"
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
        for stamp, numbers, row in self._rows:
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


def _spread(values: list[float], owners: Sequence[str], names: list[str]) -> list[float]:
    by_name = dict(zip(owners, values, strict=False))
    return [by_name.get(name, math.nan) for name in names]
