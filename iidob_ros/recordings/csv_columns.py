"""Which column of a table holds what."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.recordings.tables.header import Header, expand

QUANTITIES = ("position", "velocity", "effort", "command")

_STEMS = {
    "position": "q pos position positions angle theta pos_meas q_meas actual_q joint_pos",
    "velocity": "dq qd qdot q_dot vel velocity velocities vel_meas dq_meas actual_qd joint_vel",
    "effort": "tau tau_j effort efforts torque torques tau_meas joint_torque u actual_current",
    "command": "command commands cmd u_sent",
}
_FORMS = (
    *("{stem}{i}", "{stem}_{i}", "{stem}[{i}]", "{stem}/{i}", "{stem}.{i}"),
    *("{stem}{n}", "{stem}_{n}", "{stem}[{n}]", "joint{n}_{stem}", "j{n}_{stem}"),
    *("{stem}_{name}", "{stem}/{name}", "{stem}.{name}"),
    *("{name}_{stem}", "{name}/{stem}", "{name}.{stem}", "joint_{stem}{i}", "joint_{stem}_{i}"),
)
_UNMEASURED = re.compile("cmd|command|desir|target|ref|goal|setpoint|error|action|estimat|nominal")
_LENGTHS = {
    **dict.fromkeys(("rad", "radian", "radians", "m"), 1.0),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), math.pi / 180),
    "mm": 1e-3,
}
_UNITS = {
    "position": _LENGTHS,
    "velocity": {
        **{f"{unit}/{second}": size for second in ("s", "sec") for unit, size in _LENGTHS.items()},
        "rpm": math.tau / 60,
    },
    # A current is taken in amperes. sensor.effort_scale makes a torque of it.
    "effort": {
        **dict.fromkeys(("nm", "n m", "n*m", "n.m", "n·m", "n-m", "n", "a"), 1.0),
        **dict.fromkeys(("mnm", "ma"), 1e-3),
    },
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
        numbers: The indices of all that are read but the time.
        scales: The factor from each of those to SI units.
        parts: Where in ``numbers`` each quantity lies that the table has, and the ``locked``.
        locked: The locked joints whose positions the table has.
        is_ours: A ``trajectory.csv``.
        effort_leads: A row's effort is applied up to the next row, as that file's ``u`` is.
    """

    time: int
    time_unit: str | None
    numbers: list[int] = field(default_factory=list)
    scales: list[float] = field(default_factory=list)
    parts: dict[str, slice] = field(default_factory=dict)
    locked: list[str] = field(default_factory=list)
    is_ours: bool = False
    effort_leads: bool = False
    description: str = ""

    def add(self, part: str, indices: list[int], scales: list[float]) -> None:
        self.parts[part] = slice(len(self.numbers), len(self.numbers) + len(indices))
        self.numbers += indices
        self.scales += scales


def find_columns(
    cells: Sequence[str],
    layout: JointStateLayout,
    patterns: ColumnPatterns,
    required: Collection[str],
) -> Columns:
    """The columns of ``layout`` in a header row, whatever their order, letter case and padding."""
    header = JointHeader(cells)
    columns = Columns(*header.time(patterns.time))
    if "success_rate" in header and "state.q[0]" in header:  # libfranka's log
        columns.time_unit = columns.time_unit or "ms"
    own = header.own_trajectory(layout)
    columns.is_ours = bool(own)
    described = [header.cells[columns.time]]
    unread = {"velocity": not layout.has_velocity, "effort": not layout.has_effort}
    for quantity in (name for name in QUANTITIES if not unread.get(name)):
        names = layout.inputs if quantity in ("effort", "command") else layout.positions
        pattern, found = getattr(patterns, quantity), own.get(quantity)
        if pattern is not None or not found:
            is_needed = quantity in ("position", *required)
            if (pattern := pattern or header.detected(quantity, names, is_needed)) is None:
                continue
            found = header.named(quantity, pattern, names)
        kind = layout.interface if quantity == "command" else quantity
        columns.add(quantity, found, [header.scale(kind, index) for index in found])
        columns.effort_leads |= bool(own) and header.cells[found[0]] == f"u/{layout.inputs[0]}"
        described.append(" to ".join(dict.fromkeys(header.cells[i] for i in (found[0], found[-1]))))
        if quantity == "position" and "{name}" in (pattern or ""):
            columns.locked = [j.name for j in layout.locked if expand(pattern, 0, j.name) in header]
            found = header.named(quantity, pattern, columns.locked)
            columns.add("locked", found, [header.scale(kind, index) for index in found])
    measured = columns.numbers[: columns.parts.get("command", slice(None)).start]
    if len({columns.time, *measured}) <= len(measured):
        raise RecordingError(f"One column is chosen for two quantities: {', '.join(described)}.")
    columns.description = "columns " + ", ".join(described)
    return columns


class JointHeader(Header):
    """Knows the usual names and units of a joint's quantities."""

    def detected(self, quantity: str, names: Sequence[str], is_needed: bool) -> str | None:
        """The one usual pattern that has a column for each of ``names``, and no more."""
        stems = _STEMS[quantity].split()
        usual = [form.replace("{stem}", stem) for stem in stems for form in _FORMS]
        fitting = self._fitting(usual, names) or self._fitting(
            [prefix + pattern for prefix in self._prefixes() for pattern in usual], names
        )
        if not fitting and not is_needed:
            return None
        if not fitting:
            remedy = ", or set sensor.velocity to 'estimated'" if quantity == "velocity" else ""
            raise RecordingError(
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
        return fitting[0]

    def single(self, quantity: str, name: str | None) -> int | None:
        """The one column of ``quantity`` in a table whose rows name their joints."""
        choices = [name] if name else _STEMS[quantity].split()
        return next((self.index(choice) for choice in choices if choice in self), None)

    def own_trajectory(self, layout: JointStateLayout) -> dict[str, list[int]]:
        """The columns of a ``trajectory.csv`` of this model; empty for any other table."""
        states = [i for i, cell in enumerate(self.cells) if cell.lower().startswith("x/")]
        inputs = [f"u/{name}" for name in layout.inputs]
        count = len(layout.positions)
        if len(states) != count * (1 + layout.has_velocity) or not all(u in self for u in inputs):
            return {}
        measured = "u_measured" if f"u_measured/{layout.inputs[0]}" in self else "u"
        return {
            "position": self.named("position", "x/{name}", layout.positions),
            "velocity": states[count:],
            "effort": self.named("effort", f"{measured}/{{name}}", layout.inputs),
        }

    def scale(self, quantity: str, index: int) -> float:
        """The factor to SI units."""
        unit = self.units[index]
        if unit is not None and unit not in _UNITS[quantity]:
            raise RecordingError(
                f"The unit of '{self.cells[index]}' is not one of {', '.join(_UNITS[quantity])}. "
                f"Convert the {quantity}, and rename the column."
            )
        return 1.0 if unit is None else _UNITS[quantity][unit]

    def _fitting(self, patterns: Sequence[str], names: Sequence[str]) -> list[str]:
        return [
            pattern
            for pattern in patterns
            if all(expand(pattern, index, name) in self for index, name in enumerate(names))
        ]

    def _prefixes(self) -> list[str]:
        """Such as ``state.`` or ``/arm/joint_states/``, but for those of what is not measured."""
        found = (cell[: m.end()].lower() for cell in self.cells for m in re.finditer("[./]", cell))
        return [p for p in dict.fromkeys(found) if not _UNMEASURED.search(p)][:50]
