"""Which column of a table holds what."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.recordings.stream import FIELDS, Selection
from iidob_ros.recordings.tables.header import Header, expand
from iidob_ros.recordings.tables.name_columns import NameColumns

QUANTITIES = (*FIELDS, "command")

_STEMS = {
    "position": "q pos position positions angle theta pos_meas q_meas actual_q joint_pos",
    "velocity": "dq qd qdot q_dot vel velocity velocities vel_meas dq_meas actual_qd joint_vel",
    "effort": "tau tau_j effort efforts torque torques tau_meas joint_torque u actual_current",
    "command": "command commands cmd u_sent",
}
#: What UR's RTDE calls the commands, by their kind. Its target_current is no command of the user's.
_TARGETS = {"position": "target_q", "velocity": "target_qd"}
_EPISODES = ("episode_index", "episode")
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


@dataclass
class Columns:
    """The columns that were found.

    Attributes:
        numbers: The indices of all that are read but the time.
        scales: The factor from each of those to SI units.
        parts: Where in ``numbers`` each quantity lies that the table has, and the ``locked``.
        episode: The column that numbers the episodes, if there is one.
        titles: Each quantity's first and last, for the user.
        names: The columns that name the joints of a quantity's columns, where there are such.
        stated_units: The quantities whose columns give their units.
        locked: The locked joints whose positions the table has.
        is_ours: A ``trajectory.csv``.
        effort_leads: A row's effort is applied up to the next row, as that file's ``u`` is.
    """

    time: int
    time_unit: str | None
    numbers: list[int] = field(default_factory=list)
    scales: list[float] = field(default_factory=list)
    parts: dict[str, slice] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    names: dict[str, list[int]] = field(default_factory=dict)
    stated_units: set[str] = field(default_factory=set)
    locked: list[str] = field(default_factory=list)
    episode: int | None = None
    is_ours: bool = False
    effort_leads: bool = False

    def add(self, part: str, indices: list[int], scales: list[float]) -> None:
        self.parts[part] = slice(len(self.numbers), len(self.numbers) + len(indices))
        self.numbers += indices
        self.scales += scales


def find_columns(
    header: "JointHeader", layout: JointStateLayout, selection: Selection, named: NameColumns
) -> Columns:
    """The columns of ``layout``, whatever their order, letter case and padding."""
    columns = Columns(*header.time(selection.time))
    if "success_rate" in header and "state.q[0]" in header:  # libfranka's log
        columns.time_unit = columns.time_unit or "ms"
    columns.episode = next((header.index(name) for name in _EPISODES if name in header), None)
    own = header.own_trajectory(layout)
    columns.is_ours = bool(own)
    columns.titles["time"] = header.cells[columns.time]
    unread = {"velocity": not layout.has_velocity, "effort": not layout.has_effort}
    for quantity in (name for name in QUANTITIES if not unread.get(name)):
        joints = layout.inputs if quantity in ("effort", "command") else layout.positions
        kind = layout.interface if quantity == "command" else quantity
        pattern, found = getattr(selection, quantity), own.get(quantity)
        if pattern is not None or not found:
            pattern = pattern or header.detected(quantity, kind, joints, may_be_more=bool(named))
            if pattern is None:
                continue
            if indices := named.of(pattern, is_measured=quantity != "command"):
                columns.names[quantity] = indices
            found = header.named(quantity, pattern, indices or joints)
        columns.add(quantity, found, [header.scale(kind, index) for index in found])
        if any(header.units[index] for index in found):
            columns.stated_units.add(quantity)
        columns.effort_leads |= bool(own) and header.cells[found[0]] == f"u/{layout.inputs[0]}"
        ends = dict.fromkeys(header.cells[index] for index in (found[0], found[-1]))
        columns.titles[quantity] = " to ".join(ends)
        if quantity == "position" and "{name}" in (pattern or ""):
            columns.locked = [j.name for j in layout.locked if expand(pattern, 0, j.name) in header]
            found = header.named(quantity, pattern, columns.locked)
            columns.add("locked", found, [header.scale(kind, index) for index in found])
    if any(
        columns.names.get(q) != columns.names.get("position") for q in {*FIELDS} & {*columns.parts}
    ):
        raise RecordingError("The joints of only some of the quantities are named by columns.")
    measured = columns.numbers[: columns.parts.get("command", slice(None)).start]
    if len({columns.time, *measured}) <= len(measured):
        titles = ", ".join(columns.titles.values())
        raise RecordingError(f"One column is chosen for two quantities: {titles}.")
    if selection.time is None and (stamp := header.stamp_beside(columns.numbers[0])) is not None:
        columns.time, columns.titles["time"] = stamp, header.cells[stamp]
    return columns


class JointHeader(Header):
    """Knows the usual names and units of a joint's quantities."""

    def stamp_beside(self, index: int) -> int | None:
        """The column of the header's stamp in the topic of the column ``index``."""
        title = self.cells[index].lower()
        for other, cell in enumerate(self.cells):
            topic = re.fullmatch(r"(.+[./])header[./]stamp", cell.lower())
            if topic and title.startswith(topic[1]):
                return other
        return None

    def detected(
        self, quantity: str, kind: str, names: Sequence[str], *, may_be_more: bool = False
    ) -> str | None:
        """The one usual pattern that has a column for each of ``names``, and no more."""
        stems = _STEMS[quantity].split()
        usual = [form.replace("{stem}", stem) for stem in stems for form in _FORMS]
        fitting = self._fitting(usual, names) or self._fitting(
            [prefix + pattern for prefix in self._prefixes() for pattern in usual], names
        )
        if not fitting and quantity == "command" and kind in _TARGETS:
            fitting = self._fitting([f"{_TARGETS[kind]}{s}{{i}}" for s in ("_", "")], names)
        if may_be_more:
            fitting = [
                p for p in fitting if "{n}" not in p or p.replace("{n}", "{i}") not in fitting
            ]
        if not fitting and quantity != "position":
            return None
        if not fitting:
            raise RecordingError(
                f"No columns look like the position of {len(names)} joints ({', '.join(names)}). "
                f"Give their pattern, as in --position 'q{{i}}'. {self.listing()}"
            )
        if len(fitting) > 1:
            options = " or ".join(f"--{quantity} '{pattern}'" for pattern in fitting)
            raise RecordingError(f"Several sets of columns could be the {quantity}. Say {options}.")
        beyond = expand(fitting[0], len(names))
        if "{name}" not in fitting[0] and beyond in self and not may_be_more:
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
