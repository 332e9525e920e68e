"""Joint states from a table with a row a sample, and a column for each joint's each quantity."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from operator import itemgetter, mul
from pathlib import Path
from typing import Any

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.recordings.stream import (
    FIELDS,
    FIRST_STAMP,
    JointState,
    JointStateStream,
    LeftOut,
    Row,
    Selection,
)
from iidob_ros.recordings.tables.columns import QUANTITIES, Columns, JointHeader, find_columns
from iidob_ros.recordings.tables.name_columns import NameColumns, name_in
from iidob_ros.recordings.tables.table import Table
from iidob_ros.recordings.tables.timed_rows import FIRST_ROWS, TimedRows


class TableStream(JointStateStream):
    """What the forms of table have in common."""

    _table: Table[Any]

    @property
    def left_out(self) -> LeftOut:  # type: ignore[override]
        return self._table.left_out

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


class CsvJointStates(TableStream):
    """One joint state a row, in which an empty cell is NaN.

    A row that holds no state is from another topic, as in PlotJuggler's export. Its command answers
    the state before it.
    """

    def __init__(self, path: Path, layout: JointStateLayout, selection: Selection) -> None:
        self._layout = layout

        def understand(cells: list[str], rows: Iterable[list[str]]) -> Columns:
            header = JointHeader(cells)
            header.time(selection.time)  # Most lines that are no header fail this, and quickly.
            names = NameColumns(header, list(rows), layout.names)
            return find_columns(header, layout, selection, names)

        self._table = table = Table(path, understand, lenient=True)
        self._columns = columns = table.columns
        unit = selection.time_unit or columns.time_unit
        self._rows = TimedRows(table, columns.time, columns.numbers, unit)
        self._notes = list(self._drop_empty(selection))
        self.description = (
            f"columns {', '.join(columns.titles.values())}; time in {self._rows.unit}"
        )
        self.is_our_table = self.commands_are_ours = columns.is_ours
        self.has_commands = "command" in columns.parts
        self.stated_units = columns.stated_units

    @property
    def notes(self) -> list[str]:
        return self._notes + super().notes

    def rows(self) -> Iterator[Row]:
        columns, table = self._columns, self._table
        parts = itemgetter(*(columns.parts.get(name, slice(0)) for name in (*QUANTITIES, "locked")))
        is_scaled = any(scale != 1 for scale in columns.scales)
        offset, command, episode = None, None, None
        before: list[float] = []
        held: list[
            tuple[JointState, int, int | None]
        ] = []  # a state and its repeats, until the next state
        for stamp, numbers, cells in self._rows:
            if is_scaled:
                numbers = list(map(mul, numbers, columns.scales))
            position, velocity, effort, sent, locked = parts(numbers)
            has_state = not (math.isnan(position[0]) and self._is_of_another_topic(cells))
            if has_state and stamp is None:
                table.left_out.add("missing time", table.line)
            elif has_state and stamp is not None:
                offset = FIRST_STAMP - stamp if offset is None else offset
                if held and (stamp + offset != held[0][0][0] or len(held) > FIRST_ROWS):
                    yield from (
                        Row(state, command, line, 0, number) for state, line, number in held
                    )
                    held = []
                if columns.effort_leads:
                    effort, before = before or [0.0] * len(effort), effort
                state = self._state(stamp + offset, cells, position + locked, velocity, effort)
                number = (
                    ""
                    if columns.episode is None
                    else cells[columns.episode].strip().removesuffix(".0")
                )
                episode = int(number) if number.isdecimal() and len(number) < 10 else episode
                held.append((state, table.line, episode))
            if sent:
                command = self._command(command, sent, cells)
        yield from (Row(state, command, line, 0, number) for state, line, number in held)

    def _state(self, stamp: int, cells: list[str], *fields: list[float]) -> JointState:
        layout, columns = self._layout, self._columns
        if indices := columns.names.get("position"):
            names = [name_in(cells[index]) for index in indices]
            position, velocity, effort = (list(compress(field, names)) for field in fields)
            return stamp, list(filter(None, names)), position, velocity, effort
        names = [*layout.names, *columns.locked]
        position, velocity, effort = fields
        if not len(names) == len(layout.inputs) == len(layout.positions):
            position = _spread(position, [*layout.positions, *columns.locked], names)
            velocity = velocity and _spread(velocity, layout.positions, names)
            effort = effort and _spread(effort, layout.inputs, names)
        return stamp, names, position, velocity, effort

    def _command(
        self, last: list[float] | None, sent: list[float], cells: list[str]
    ) -> list[float] | None:
        """An empty cell means that nothing new was sent; in our own table, that none was obeyed."""
        if indices := self._columns.names.get("command"):
            sent = _spread(sent, [name_in(cells[i]) for i in indices], self._layout.inputs)
        if math.hypot(*sent) < math.inf:
            return sent
        if last is None or self._columns.is_ours:
            return None
        return [new if math.isfinite(new) else old for new, old in zip(sent, last, strict=True)]

    def _is_of_another_topic(self, cells: list[str]) -> bool:
        columns = self._columns
        measured = (
            i for name in FIELDS for i in columns.numbers[columns.parts.get(name, slice(0))]
        )
        filled = sum(bool(cell.strip()) for cell in cells)
        return filled > 1 and not any(cells[index].strip() for index in measured)

    def _drop_empty(self, selection: Selection) -> Iterator[str]:
        """Leave the quantities unread of which a column holds no number in any row."""
        columns = self._columns
        quantities = {
            place: name
            for name in QUANTITIES
            if name in columns.parts and name not in columns.names
            for place in range(len(columns.numbers))[columns.parts[name]]
        }
        for _, numbers, _ in self._rows:
            quantities = {p: name for p, name in quantities.items() if math.isnan(numbers[p])}
            if not quantities:
                return
        for place, name in quantities.items():
            empty = f"The column '{self._table.header[columns.numbers[place]].strip()}' is empty"
            if name == "position" or getattr(selection, name):
                raise RecordingError(f"{self._table.path}: {empty}.")
            if columns.parts.pop(name, None):
                del columns.titles[name]
                if not columns.is_ours:
                    yield f"{empty}, so no {name} is read."


def _spread(values: list[float], owners: Sequence[str], names: Sequence[str]) -> list[float]:
    by_name = dict(zip(owners, values, strict=True))
    return [by_name.get(name, math.nan) for name in names]
