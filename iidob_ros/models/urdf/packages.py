"""Find ROS packages, for ``$(find NAME)`` and ``package://``, with or without a workspace."""

import os
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from iidob_ros.core.errors import ModelError

_NAME = re.compile(rb"<name>\s*([^<\s]+)\s*</name>")
_SEARCH_DEPTH = 4


class Packages:
    """The packages that ``file`` may name.

    They are looked for in ``folders``, then in the sourced workspaces, and then around the file:
    its own package, the packages beside that, and the rest of a ``src`` folder above it.
    """

    def __init__(self, file: Path, folders: Sequence[str | Path] = ()) -> None:
        self._file = file.absolute()
        self._folders = [Path(folder).expanduser().absolute() for folder in folders]
        self._found: dict[str, Path] = {}

    def find(self, name: str) -> Path:
        """The package's folder."""
        if name not in self._found:
            found = next(chain(self._given(name), _sourced(name), self._nearby(name)), None)
            if found is None:
                raise ModelError(
                    f"The ROS package '{name}' was not found. Source its workspace, or name a "
                    "folder that holds it with --package-path (model.package_path in a config)."
                )
            self._found[name] = found
        return self._found[name]

    def resolve(self, address: str) -> Path:
        """The file at a ``package://`` or ``file://`` address, or at a path from the URDF."""
        scheme, separator, rest = address.partition("://")
        if not separator:
            return self._file.parent / address
        if scheme == "file":
            return self._file.parent / rest
        if scheme not in ("package", "model"):
            raise ModelError(f"{scheme}:// is not read. Use package://, file:// or a path.")
        name, _, inside = rest.partition("/")
        return self.find(name) / inside.lstrip("/")

    def _given(self, name: str) -> Iterator[Path]:
        for folder in self._folders:
            yield from _below(folder, name)
            plain = (folder / name, folder / "share" / name, folder)
            yield from (path for path in plain if path.name == name and path.is_dir())

    def _nearby(self, name: str) -> Iterator[Path]:
        above = list(dict.fromkeys([*self._file.parents, *self._file.resolve().parents]))
        yield from (folder for folder in above if _package_name(folder) == name)
        yield from (folder for folder in above if folder.name == name)
        for folder in above:
            if _package_name(folder):
                yield from _below(folder.parent, name, depth=1)
            elif folder.name == "src":
                yield from _below(folder, name)
        # A download often has the package's folder, without its package.xml, beside the file.
        yield from (folder / name for folder in above[:3] if (folder / name).is_dir())


def _sourced(name: str) -> Iterator[Path]:
    for variable, inside in (("AMENT_PREFIX_PATH", "share"), ("ROS_PACKAGE_PATH", "")):
        for prefix in filter(None, os.environ.get(variable, "").split(os.pathsep)):
            if (folder := Path(prefix, inside, name)).is_dir():
                yield folder


def _below(folder: Path, name: str, depth: int = _SEARCH_DEPTH) -> Iterator[Path]:
    """Packages are known by their package.xml, since a clone's folder may have another name."""
    if _package_name(folder) == name:
        yield folder
    elif depth:
        try:
            children = sorted(path for path in folder.iterdir() if path.is_dir())
        except OSError:
            return
        for child in children:
            if not child.name.startswith("."):
                yield from _below(child, name, depth - 1)


def _package_name(folder: Path) -> str:
    try:
        found = _NAME.search((folder / "package.xml").read_bytes())
    except OSError:
        return ""
    return found[1].decode(errors="replace") if found else ""
