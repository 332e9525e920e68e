"""Tables whose rows name their joints, and so may each be about other joints."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter, mul
from pathlib import Path
from typing import Any, NamedTuple

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.recordings.stream import FIELDS, FIRST_STAMP, Row, Selection
from iidob_ros.recordings.tables.columns import QUANTITIES, JointHeader
from iidob_ros.recordings.tables.header import Header
from iidob_ros.recordings.tables.states import TableStream
from iidob_ros.recordings.tables.table import OtherForm, Table, to_number
from iidob_ros.recordings.tables.timed_rows import TimedRows

_NAME_COLUMNS = ("joint", "joint_name", "joint_names", "name", "names")
_LIST_ITEM = re.compile(r"[^\s,;'\"()\[\]]+")
_WHOLE_NUMBER = re.compile(r"\s*([0-9]{1,10})([.,]0)?\s*")
_PYTHON_ARRAY = re.compile(r"^array\('d',?")


class _Echo(NamedTuple):
    """The fields of a message; and, from a header, the time's column and those of the rest."""

    fields: Sequence[str]
    time: tuple[int, str | None] | None = None
    columns: Sequence[int] = (3,)


class EchoedStates(TableStream):
    """A message a row: the names, then all positions, velocities and efforts.

    ``rostopic echo -p`` writes a header, which fits its first message only, and leaves an empty
    field out. ``ros2 topic echo --csv`` writes none, begins with the stamp's seconds and
    nanoseconds and the frame, and leaves one empty cell for an empty field.
    """

    def __init__(self, path: Path, layout: JointStateLayout, selection: Selection) -> None:
        self._known = {*layout.names, *(joint.name for joint in layout.locked)}
        self._table = Table(
            path, lambda row, _: self._form(row, selection), loose=True, lenient=True
        )
        self._echo: _Echo = self._table.columns
        self._rows: TimedRows | None = None
        self.description = "the output of ros2 topic echo --csv"
        if self._echo.time:
            column, unit = self._echo.time
            self._rows = TimedRows(self._table, column, (), selection.time_unit or unit)
            self.description = f"the output of rostopic echo -p; time in {self._rows.unit}"

    def rows(self) -> Iterator[Row]:
        offset = None
        for stamp, row in self._stamped():
            columns = self._echo.columns
            fits = self._echo.time and len(row) == len(self._table.header)
            cells = [row[column] for column in columns] if fits else row[columns[0] :]
            if (message := self._message(cells, self._echo.fields)) is None:
                self.left_out.add("no joint state", self._table.line)
                continue
            offset = FIRST_STAMP - stamp if offset is None else offset
            yield Row((stamp + offset, *message), None, self._table.line)

    def _stamped(self) -> Iterator[tuple[int, list[str]]]:
        if self._rows is not None:
            yield from _timed(self._table, self._rows)
            return
        for row in self._table.rows(from_top=True):
            if (stamp := _stamp(row)) is not None:
                yield stamp, row
            elif not row[0].startswith("WARNING"):  # The tool's own words as it waits for a topic
                self.left_out.add("no joint state", self._table.line)

    def _form(self, cells: list[str], selection: Selection) -> _Echo:
        header = Header(cells)
        if "field.name0" in header and "field.position0" in header:
            fields = [name for name in QUANTITIES if f"field.{name}0" in header]
            if all(getattr(selection, q) in (None, f"field.{q}{{i}}") for q in QUANTITIES):
                columns = [i for q in ("name", *fields) for i in header.numbered(f"field.{q}{{i}}")]
                return _Echo(fields, header.time(selection.time), columns)
        elif _stamp(cells) is not None and not selection.flags("time", *QUANTITIES):
            message = self._message(cells[3:], FIELDS)
            if message and (_number(cells[3]) is None or cells[3].strip() in self._known):
                return _Echo(FIELDS)
        raise OtherForm

    def _message(
        self, cells: list[str], fields: Sequence[str]
    ) -> tuple[list[str], list[float], list[float], list[float]] | None:
        """The names, positions, velocities and efforts in ``cells``, if they are that."""
        names: list[str] = []
        for cell in map(str.strip, cells):
            is_name = _number(cell) is None or (cell in self._known and cell not in names)
            if not is_name:  # A joint may be named by a number, as the SO-101's are.
                break
            names.append(cell)
        rest, found = cells[len(names) :], {}
        for field in fields:
            count = len(names) if rest and rest[0].strip() else 1
            values, rest = [_number(cell) for cell in rest[:count] if cell.strip()], rest[count:]
            if values and (len(values) < len(names) or None in values):
                return None
            found[field] = [value for value in values if value is not None]
        if not names or not found["position"] or "".join(rest).strip():
            return None
        return names, found["position"], found.get("velocity", []), found.get("effort", [])


class NamedRowStates(TableStream):
    """A table with a column of joint names: a row a joint, or lists of all joints in the cells."""

    def __init__(self, path: Path, layout: JointStateLayout, selection: Selection) -> None:
        self._layout = layout
        self._table = Table(
            path, lambda row, _: self._find(JointHeader(row), selection), lenient=True
        )
        column, unit = self._table.columns
        self._rows = TimedRows(self._table, column, (), selection.time_unit or unit)
        named = (column, self._name, *self._columns.values())
        self.description = (
            f"columns {', '.join(self._table.header[index].strip() for index in named)}; "
            f"time in {self._rows.unit}"
        )
        self.has_commands = "command" in self._columns

    def _find(self, header: JointHeader, selection: Selection) -> tuple[int, str | None]:
        name = next((name for name in _NAME_COLUMNS if name in header), None)
        if name is None or header.single("position", selection.position) is None:
            raise OtherForm
        self._columns = {}
        for quantity in QUANTITIES:
            if (
                index := header.single(quantity, given := getattr(selection, quantity))
            ) is not None:
                self._columns[quantity] = index
            elif given:
                raise RecordingError(
                    f"No column holds the {quantity}. Name it with --{quantity}. {header.listing()}"
                )
        self._name = header.index(name)
        kinds = {"command": self._layout.interface}
        self._scales = [header.scale(kinds.get(q, q), i) for q, i in self._columns.items()]
        self.stated_units = [q for q, index in self._columns.items() if header.units[index]]
        return header.time(selection.time)

    def rows(self) -> Iterator[Row]:
        offset, command = None, None
        for stamp, rows in groupby(_timed(self._table, self._rows), itemgetter(0)):
            line = self._table.line
            joints = [joint for _, row in rows for joint in self._joints(row)]
            names = [name for name, _ in joints]
            fields = {q: [values[i] for _, values in joints] for i, q in enumerate(self._columns)}
            by_name = dict(zip(names, fields.get("command", ()), strict=False))
            sent = [by_name.get(name, math.nan) for name in self._layout.inputs]
            if math.hypot(*sent) < math.inf:
                command = sent
            offset = FIRST_STAMP - stamp if offset is None else offset
            position, velocity, effort = (fields.get(name, ()) for name in FIELDS)
            yield Row((stamp + offset, names, position, velocity, effort), command, line)

    def _joints(self, row: list[str]) -> Iterator[tuple[str, list[float]]]:
        """Each joint that ``row`` is about, with its numbers."""
        names, cells = [row[self._name].strip()], [[row[i]] for i in self._columns.values()]
        if names[0].startswith(("[", "(")):
            names = _LIST_ITEM.findall(names[0])
            lists = (_LIST_ITEM.findall(_PYTHON_ARRAY.sub("", cell)) for (cell,) in cells)
            cells = [items if len(items) == len(names) else [""] * len(names) for items in lists]
        for name, *texts in zip(names, *cells, strict=True):
            numbers = [_number(text) for text in texts]
            if None in numbers:
                self._table.skip(f"{texts[numbers.index(None)][:40]!r} is not a number.")
                return
            yield name, list(map(mul, numbers, self._scales))


def _timed(table: Table[Any], rows: TimedRows) -> Iterator[tuple[int, list[str]]]:
    for stamp, _, cells in rows:
        if stamp is None:
            table.left_out.add("missing time", table.line)
        else:
            yield stamp, cells


def _stamp(cells: Sequence[str]) -> int | None:
    """The stamp, if ``cells`` begin with one in whole seconds and nanoseconds."""
    parts = [_WHOLE_NUMBER.fullmatch(cell) for cell in cells[:2]]
    if len(cells) > 4 and parts[0] and parts[1]:
        return int(parts[0][1]) * 10**9 + int(parts[1][1])
    return None


def _number(cell: str) -> float | None:
    try:
        return to_number(cell.replace(",", "."))
    except ValueError:
        return None
