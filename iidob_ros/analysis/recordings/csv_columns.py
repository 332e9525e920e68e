"""Which column of a table holds what."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.models.tables.header import Header, expand

_STEMS = {
    "position": "q pos position positions angle theta pos_meas q_meas actual_q joint_pos",
    "velocity": "dq qd qdot q_dot vel velocity velocities vel_meas dq_meas actual_qd joint_vel",
    "effort": "tau tau_j effort efforts torque torques tau_meas joint_torque u",
    "command": "command commands cmd",
}
_FORMS = (
    *("{stem}{i}", "{stem}_{i}", "{stem}[{i}]", "{stem}/{i}", "{stem}.{i}"),
    *("{stem}{n}", "{stem}_{n}", "{stem}[{n}]", "joint{n}_{stem}", "j{n}_{stem}"),
    *("{stem}_{name}", "{stem}/{name}", "{stem}.{name}"),
    *("{name}_{stem}", "{name}/{stem}", "{name}.{stem}"),
    *("field.{stem}{i}", "joint_{stem}{i}", "joint_{stem}_{i}", "/joint_states/{name}/{stem}"),
)
_UNITS = {
    "position": {"rad": 1.0, "m": 1.0, "deg": math.pi / 180, "°": math.pi / 180, "mm": 1e-3},
    "velocity": {
        **{"rad/s": 1.0, "m/s": 1.0, "deg/s": math.pi / 180, "°/s": math.pi / 180},
        **{"mm/s": 1e-3, "rpm": math.tau / 60},
    },
    "effort": {"nm": 1.0, "n m": 1.0, "n*m": 1.0, "n.m": 1.0, "n·m": 1.0, "n": 1.0},
}


@dataclass(frozen=True)
class ColumnPatterns:
    """The columns to read; what is None is looked for under its usual names.

    In a pattern, ``{i}`` counts joints from 0, ``{n}`` from 1, and ``{name}`` is the joint's name.
    """

    time: str | None = None
    position: str | None = None
    velocity: str | None = None
    effort: str | None = None
    time_unit: str | None = None
    command: str | None = None


@dataclass
class Columns:
    """The columns that were found.

    Attributes:
        numbers: The indices of the positions, velocities, efforts and commands, in that order.
        scales: The factor from each of those to SI units.
        parts: Where in ``numbers`` each quantity lies that the table has.
        names: The columns that say which joint each position is, as ``rostopic echo -p`` has.
        is_ours: A ``trajectory.csv``, in which a row's input is applied up to the next row.
    """

    time: int
    time_unit: str | None
    numbers: list[int] = field(default_factory=list)
    scales: list[float] = field(default_factory=list)
    parts: dict[str, slice] = field(default_factory=dict)
    names: list[int] = field(default_factory=list)
    is_ours: bool = False
    description: str = ""


class _Absent(RecordingError):
    """No columns look like a quantity."""


def find_columns(
    cells: Sequence[str],
    layout: JointStateLayout,
    patterns: ColumnPatterns,
    required: Collection[str],
) -> Columns:
    """The columns of ``layout`` in a header row, whatever their order, letter case and padding."""
    header = _Header(cells)
    columns = Columns(*header.time(patterns.time))
    columns.names = header.numbered("field.name{i}")
    own = header.own_trajectory(layout)
    described = [header.cells[columns.time]]
    unread = {"velocity": not layout.has_velocity, "effort": layout.interface != "effort"}
    for quantity in ("position", "velocity", "effort", "command"):
        names: Sequence[object] = columns.names or layout.positions
        if quantity == "command" or (quantity == "effort" and not columns.names):
            names = layout.inputs
        if unread.get(quantity):
            continue
        try:
            if (pattern := getattr(patterns, quantity)) is not None:
                found = header.named(quantity, pattern, names)
            else:
                found = own.get(quantity) or header.detected(quantity, names)
        except _Absent:
            if quantity in ("position", *required):
                raise
            continue
        kind = layout.interface if quantity == "command" else quantity
        columns.parts[quantity] = slice(len(columns.numbers), len(columns.numbers) + len(found))
        columns.numbers += found
        columns.scales += [header.scale(kind, index) for index in found]
        columns.is_ours |= quantity in ("effort", "command") and found == own.get(quantity)
        described.append(" to ".join(dict.fromkeys(header.cells[i] for i in (found[0], found[-1]))))
    measured = columns.numbers[: columns.parts.get("command", slice(None)).start]
    if len({columns.time, *measured}) <= len(measured):
        raise RecordingError(f"One column is chosen for two quantities: {', '.join(described)}.")
    columns.description = "columns " + ", ".join(described)
    return columns


class _Header(Header):
    def detected(self, quantity: str, names: Sequence[object]) -> list[int]:
        """The one usual pattern that has a column for each of ``names``, and no more."""
        stems = _STEMS[quantity].split()
        usual = [form.replace("{stem}", stem) for stem in stems for form in _FORMS]
        fitting = [
            pattern
            for pattern in usual
            if all(expand(pattern, index, name) in self for index, name in enumerate(names))
        ]
        if not fitting:
            remedy = ", or set sensor.velocity to 'estimated'" if quantity == "velocity" else ""
            raise _Absent(
                f"No columns look like the {quantity} of {len(names)} joints. Give their pattern, "
                f"as in --{quantity} '{stems[0]}{{i}}'{remedy}. {self.listing()}"
            )
        if len(fitting) > 1:
            options = " or ".join(f"--{quantity} '{pattern}'" for pattern in fitting)
            raise RecordingError(f"Several sets of columns could be the {quantity}. Say {options}.")
        if "{name}" not in fitting[0] and (beyond := expand(fitting[0], len(names))) in self:
            raise RecordingError(
                f"The model has {len(names)} joints, but there is a column '{beyond}' too. If the "
                f"first {len(names)} are the right ones, say --{quantity} '{fitting[0]}'."
            )
        return self.named(quantity, fitting[0], names)

    def own_trajectory(self, layout: JointStateLayout) -> dict[str, list[int]]:
        """The columns of a ``trajectory.csv`` of this model; empty for any other table."""
        states = [i for i, cell in enumerate(self.cells) if cell.lower().startswith("x/")]
        inputs = [f"u/{name}" for name in layout.inputs]
        count = len(layout.positions)
        if len(states) != count * (1 + layout.has_velocity) or not all(u in self for u in inputs):
            return {}
        return {
            "position": self.named("position", "x/{name}", layout.positions),
            "velocity": states[count:],
            "effort" if layout.interface == "effort" else "command": [
                self.index(name) for name in inputs
            ],
        }

    def scale(self, quantity: str, index: int) -> float:
        unit = self.units[index]
        if unit is not None and unit not in _UNITS[quantity]:
            raise RecordingError(
                f"The unit of '{self.cells[index]}' is not one of {', '.join(_UNITS[quantity])}. "
                f"Convert the {quantity}, and rename the column."
            )
        return 1.0 if unit is None else _UNITS[quantity][unit]
