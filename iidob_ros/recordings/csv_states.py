"""Joint states from a table with a row a sample, and a column for each joint's each quantity."""

import math
from collections.abc import Collection, Iterator, Sequence
from operator import itemgetter, mul
from pathlib import Path
from typing import Any

from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.recordings.csv_columns import QUANTITIES, ColumnPatterns, find_columns
from iidob_ros.recordings.stream import CommandSource, JointStateStream, Row
from iidob_ros.recordings.tables.table import Table
from iidob_ros.recordings.tables.timed_rows import TimedRows

FIRST_STAMP = 10**9  # A table may start at zero or before it, where a stamp may not.


class TableStream(JointStateStream):
    """What the forms of table have in common."""

    _table: Table[Any]
    _rows: TimedRows | None = None

    @property
    def notes(self) -> list[str]:
        cut = f"{self._table.path.name} is truncated in its last row; read as far as it goes."
        return [cut] if self.truncated else []

    @property
    def left_out(self) -> dict[str, int]:
        return {"missing time": self._rows.untimed} if self._rows and self._rows.untimed else {}

    @property
    def truncated(self) -> bool:
        return self._table.truncated

    @property
    def progress(self) -> float:
        return self._table.progress


class CsvJointStates(TableStream):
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
        self.efforts_are_scaled = columns.is_ours
        if "command" in columns.parts:
            self.commands = CommandSource(is_ours=columns.is_ours)

    def rows(self) -> Iterator[Row]:
        columns, layout = self._columns, self._layout
        names = [*layout.names, *columns.locked]
        parts = itemgetter(*(columns.parts.get(name, slice(0)) for name in (*QUANTITIES, "locked")))
        is_ragged = not tuple(names) == layout.inputs == layout.positions
        is_scaled = any(scale != 1 for scale in columns.scales)
        offset, command = None, None
        held: list[float] = []
        for stamp, numbers, _ in self._rows or ():
            if is_scaled:
                numbers = list(map(mul, numbers, columns.scales))
            if offset is None:
                offset = FIRST_STAMP - stamp
            position, velocity, effort, sent, locked = parts(numbers)
            if sent and math.hypot(*sent) < math.inf:
                command = sent
            elif columns.is_ours:  # The robot was not following; elsewhere, nothing new was sent.
                command = None
            if columns.effort_leads:
                effort, held = held or [0.0] * len(effort), effort
            if is_ragged:
                position = _spread(position + locked, [*layout.positions, *columns.locked], names)
                velocity = velocity and _spread(velocity, layout.positions, names)
                effort = effort and _spread(effort, layout.inputs, names)
            yield (stamp + offset, names, position, velocity, effort), command


def _spread(values: list[float], owners: Sequence[str], names: list[str]) -> list[float]:
    by_name = dict(zip(owners, values, strict=True))
    return [by_name.get(name, math.nan) for name in names]
