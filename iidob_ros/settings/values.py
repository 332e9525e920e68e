"""A validated set of parameter values."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from iidob_ros.core.errors import SettingsError, suggest
from iidob_ros.core.interface import INTERFACES, Interface
from iidob_ros.core.system import Vector
from iidob_ros.settings.declarations import PARAMETERS
from iidob_ros.settings.parameter import Parameter

FORMAT_VERSION = 1

_PATTERNS = [(*name.split("*"), p) for name, p in PARAMETERS.items() if "*" in name]


def declaration(key: str) -> Parameter:
    """The parameter that ``key`` names. An unknown key is an error that offers the nearest."""
    if key in PARAMETERS and "*" not in key:
        return PARAMETERS[key]
    candidates = [name for name in PARAMETERS if "*" not in name]
    for head, tail, parameter in _PATTERNS:
        if key.startswith(head):
            name = key[len(head) :].split(".")[0]
            if name and key == head + name + tail:
                return parameter
            candidates.append(head + name + tail)
    raise SettingsError(f"There is no parameter '{key}'. {suggest(key, candidates)}")


class Settings:
    """Values by dotted key, as in ``settings["observer.eta"]``; None for one that is unset.

    Args:
        values: What the user gave.
        folder: What relative paths start from; the working directory by default.

    Attributes:
        given: ``values``, typed, with absolute paths.
    """

    def __init__(self, values: Mapping[str, Any], folder: Path | None = None) -> None:
        version = PARAMETERS["format_version"].read(
            "format_version", values.get("format_version", 1)
        )
        if version > FORMAT_VERSION:
            raise SettingsError(
                f"The config has format_version {version}, but this release reads up to "
                f"{FORMAT_VERSION}. Upgrade iidob_ros."
            )
        self.given = {key: _read(key, value, folder or Path.cwd()) for key, value in values.items()}

    def __getitem__(self, key: str) -> Any:
        return self.given[key] if key in self.given else declaration(key).default

    def changed(self, values: Mapping[str, Any]) -> "Settings":
        """A copy with ``values`` in place of its own. None unsets a key."""
        for key in values:
            declaration(key)
        merged = {**self.given, **values}
        return Settings({key: value for key, value in merged.items() if value is not None})

    @property
    def interface(self) -> Interface:
        """What a command is."""
        return INTERFACES[self["model.interface"]]

    def require(self, key: str) -> Any:
        """The value of a parameter that has no default."""
        if (value := self[key]) is None:
            raise SettingsError(f"{key} is not set. {declaration(key).description}")
        return value

    def vector(self, key: str, size: int, unset: Any = None) -> Vector:
        """``size`` numbers, for which one may stand; ``unset`` where the key has no value."""
        numbers = np.ravel(self.require(key) if unset is None or self[key] is not None else unset)
        if numbers.size not in (1, size):
            raise SettingsError(f"{key} has {numbers.size} numbers; give 1 or {size}.")
        return np.broadcast_to(numbers, size).astype(float)

    def under(self, prefix: str) -> dict[str, Any]:
        """The given values whose keys start with ``prefix`` and a dot, by the rest of the key."""
        start = f"{prefix}."
        return {
            key[len(start) :]: value for key, value in self.given.items() if key.startswith(start)
        }


def _read(key: str, value: Any, folder: Path) -> Any:
    parameter = declaration(key)
    value = parameter.read(key, value)
    if parameter.kind == "path" and value:
        return str(folder / Path(value).expanduser())
    if key == "model.factory" and value.rpartition(":")[0].endswith(".py"):
        return str(folder / Path(value).expanduser())
    return value
