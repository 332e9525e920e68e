"""A table's header row: where a named column is, and what unit its name gives."""

import re
from collections.abc import Sequence

from iidob_ros.core.errors import RecordingError, suggest

_TIMES = (
    (
        "field.header.stamp",
        "header.stamp",
        "header/stamp",
    ),  # When it was measured, if that is known.
    ("t", "time", "timestamp", "time_stamp", "stamp", "seconds", "elapsed", "__time"),
)
_UNIT_SUFFIX = re.compile(r"(.+?)\s*[(\[]([^\d\s][^()\[\]]*)[)\]]")
_TIME_SUFFIX = re.compile(r"(.+)[_ ](s|sec|ms|us|ns)")


def expand(pattern: str, index: int, name: object = "") -> str:
    counted = pattern.replace("{i}", str(index)).replace("{n}", str(index + 1))
    return counted.replace("{name}", str(name))


def _key(name: str) -> str:
    return name.lower().replace(" ", "_")


class Header:
    """Finds columns whatever their letter case and padding, with or without a unit in brackets.

    In a pattern, ``{i}`` counts from 0, ``{n}`` from 1, and ``{name}`` is one of the given names.

    Attributes:
        units: Each column's, in lower case, or None.
    """

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = [cell.strip().strip('"').strip() for cell in cells]
        self.cells[0] = self.cells[0].lstrip("#% ")
        self.units: list[str | None] = []
        self._indices: dict[str, list[int]] = {}
        for index, cell in enumerate(self.cells):
            split = _UNIT_SUFFIX.fullmatch(cell.lower())
            self.units.append(split[2].strip() if split else None)
            for key in {cell.lower(), split[1] if split else cell.lower()}:
                self._indices.setdefault(_key(key), []).append(index)

    def __contains__(self, name: str) -> bool:
        return _key(name) in self._indices

    def index(self, name: str) -> int:
        found = self._indices[_key(name)]
        if len(found) > 1:
            exact = [index for index in found if self.cells[index] == name]
            if len(exact) != 1:
                places = " and ".join(str(index + 1) for index in found[:5])
                raise RecordingError(f"Columns {places} are both named '{name}'. Rename one.")
            return exact[0]
        return found[0]

    def time(self, name: str | None) -> tuple[int, str | None]:
        """The time column, and its unit if the name gives it."""
        if name is None:
            bare = {
                key: m[1] if (m := _TIME_SUFFIX.fullmatch(key)) else key for key in self._indices
            }
            groups = ([key for key in bare if bare[key] in names] for names in _TIMES)
            found = next(filter(None, groups), [])
            if len(found) != 1:
                problem = (
                    f"{' and '.join(found)} could each be" if found else "No column looks like"
                )
                raise RecordingError(f"{problem} the time. Name it with --time. {self.listing()}")
            name = found[0]
        elif name not in self:
            raise RecordingError(f"There is no time column '{name}'. {suggest(name, self.cells)}")
        index = self.index(name)
        suffix = _TIME_SUFFIX.fullmatch(self.cells[index].lower())
        return index, self.units[index] or (suffix[2] if suffix else None)

    def named(self, quantity: str, pattern: str, names: Sequence[object]) -> list[int]:
        wanted = [expand(pattern, index, name) for index, name in enumerate(names)]
        if len(set(wanted)) < len(wanted):
            raise RecordingError(f"--{quantity} '{pattern}' needs {{i}}, {{n}} or {{name}} in it.")
        for name in wanted:
            if name not in self:
                raise RecordingError(
                    f"There is no column '{name}' for --{quantity} '{pattern}' ({{i}} counts from "
                    f"0, {{n}} from 1). {suggest(name, self.cells)}"
                )
        return [self.index(name) for name in wanted]

    def numbered(self, pattern: str) -> list[int]:
        found: list[int] = []
        while (name := expand(pattern, len(found))) in self:
            found.append(self.index(name))
        return found

    def listing(self) -> str:
        shown = ", ".join(cell[:40] for cell in self.cells[:80])
        return f"The columns are: {shown}{', ...' if len(self.cells) > 80 else ''}."
