"""Columns that say which joint each numbered column is about, as ``name[0]`` does."""

import re
from collections.abc import Collection, Sequence

from iidob_ros.recordings.tables.header import Header

_NUMBERED = re.compile(r"(.*?)([0-9]+)([^0-9]*)")
_SAYS_NAME = re.compile(r"(^|[^a-z]|joint)names?($|[^a-z])")


class NameColumns:
    """The sets of such columns, known by their titles, or by holding the name of a joint.

    Args:
        rows: The first of the table.
        joints: Those of the model.
    """

    def __init__(self, header: Header, rows: Sequence[list[str]], joints: Collection[str]) -> None:
        words = {name for name in joints if not name.isdigit()}
        numbered: dict[tuple[str, str], list[tuple[int, int]]] = {}
        for index, title in enumerate(header.cells):
            if parts := _NUMBERED.fullmatch(title.lower()):
                numbered.setdefault((parts[1], parts[3]), []).append((int(parts[2]), index))
        self._by_folder: dict[str, list[int]] = {}
        for (before, after), members in numbered.items():
            indices = [index for _, index in sorted(members)]
            cells = {name_in(row[index]) for row in rows for index in indices if index < len(row)}
            if cells & words or (any(cells) and _SAYS_NAME.search(f"{before} {after}")):
                folder = re.sub(r"[^./]*[./]?$", "", before)
                self._by_folder[folder] = indices

    def __bool__(self) -> bool:
        return bool(self._by_folder)

    def of(self, pattern: str, *, is_measured: bool) -> list[int]:
        """Those that name the joints of the columns ``pattern``: the ones from the same topic."""
        title = pattern.lower()
        if "{name}" in title:
            return []
        near = [f for f in self._by_folder if title.startswith(f) and (f or "/" not in title)]
        if not near and is_measured and len(self._by_folder) == 1:
            near = list(self._by_folder)
        return self._by_folder[max(near, key=len)] if near else []


def name_in(cell: str) -> str:
    return cell.strip(" \t'\"")
