"""From the sections of a ROS parameter file to the one set of values that a run's nodes share."""

import difflib
import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from iidob_ros.core.errors import SettingsError
from iidob_ros.settings.declarations import PARAMETERS
from iidob_ros.settings.values import declaration

NODE_NAMES = (
    *("plant", "estimator", "disturbance_filter", "nominal_controller", "safety_filter"),
    *("bridge", "logger", "recorder", "player", "markers"),
)
#: The starts of the parameters that ROS gives every node.
ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")
#: What `ros2 param dump` writes for an unset parameter. ROS reads it back as text.
UNSET = "null"

#: The one node that acts on the keys with each start; the first match counts. None stands for
#: keys on which several nodes must agree, as they must on all that are not listed.
_USERS = {
    "plant.type": None,
    "plant.delay": None,
    "plant.": "plant",
    "run.speed": "plant",
    "run.timeout": "plant",
    "observer.max_bandwidth": "estimator",
    "controller.": "nominal_controller",
    "reference.": "nominal_controller",
    "safety.": "safety_filter",
    "nominal.timeout": "safety_filter",
    "hardware.check_stamps": None,
    "hardware.controller": None,
    "hardware.": "bridge",
    "record.exclude": "recorder",
    "bag.path": None,
    "bag.": "player",
}
_WILDCARDS = ("*", "**")
_GROUPS = {key.partition(".")[0] for key in PARAMETERS}
_NEAR_MISS = 0.8


@dataclass(frozen=True)
class Section:
    """The values under one ``ros__parameters``, and the name above them, such as ``/left/**``."""

    name: str
    values: dict[str, Any]

    @property
    def node(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def namespace(self) -> str:
        return self.name if self.node == "**" else self.name.rpartition("/")[0]

    @property
    def is_ours(self) -> bool:
        if self.node in _WILDCARDS and self.name.strip("/*"):  # as /camera/** need not be
            return any(key.partition(".")[0] in _GROUPS for key in self.values)
        return self.node in (*_WILDCARDS, *NODE_NAMES)

    def covers(self, namespace: str) -> bool:
        parts = self.namespace.split("/")[1:]
        patterns = ({"**": "(/[^/]+)*", "*": "/[^/]+"}.get(p, re.escape(f"/{p}")) for p in parts)
        return bool(re.fullmatch("".join(patterns), f"/{namespace.strip('/')}".rstrip("/")))


def read_sections(document: Any) -> list[Section]:
    """Every section of a parsed file, ours and other packages' alike."""
    if not isinstance(document, dict) or "ros__parameters" not in str(list(_flatten(document))):
        raise SettingsError(
            "is no ROS parameter file: it must start with '/**:' and 'ros__parameters:'."
        )
    sections: dict[str, dict[str, Any]] = defaultdict(dict)
    for path, value in _flatten(document):
        name, found, key = path.partition(".ros__parameters.")
        if not found:
            raise SettingsError(f"'{path}' is not under a node's 'ros__parameters:'.")
        values = sections[re.sub("[./]+", "/", f"/{name}")]
        if not key.startswith(ROS_OWN):
            if key in values and values[key] != value:
                raise SettingsError(f"{key} is both {values[key]} and {value} in '{name}'.")
            values[key] = value
    return [Section(name, values) for name, values in sections.items()]


def run_values(sections: list[Section], namespace: str | None = None) -> dict[str, Any]:
    """The values of a run. Where sections name its ``namespace``, other namespaces are left out."""
    ours = [section for section in sections if section.is_ours]
    for section in sections:
        if not section.is_ours:
            _refuse_near_miss(section)
    if not ours:
        names = ", ".join(section.name for section in sections)
        raise SettingsError(f"has no section for our nodes, such as '/**', but only {names}.")
    if namespace is None:
        return without_unset(merge(ours))
    here = [section for section in ours if section.covers(namespace) or not section.namespace]
    if any(section.namespace.strip("/*") for section in here):
        return without_unset(merge(here))
    # Sections written for another namespace may add values, but must not override any.
    elsewhere = merge([section for section in ours if section not in here])
    values = merge(here)
    for key in values.keys() & elsewhere.keys():
        if _typed(key, values[key]) != _typed(key, elsewhere[key]):
            raise SettingsError(
                f"{key} is {values[key]}, but {elsewhere[key]} in a section for another namespace "
                f"than this run's, '{namespace}'. Run it there, or give '{namespace}' a section."
            )
    return without_unset(elsewhere | values)


def merge(sections: list[Section]) -> dict[str, Any]:
    """One value for each key: that of the node which uses it, or the one on which all agree."""
    holders: dict[str, list[Section]] = defaultdict(list)
    for section in sections:
        for key, value in section.values.items():
            if value is None:
                raise SettingsError(f"{key} has no value.")
            holders[key].append(section)
    return {key: _choose(key, found) for key, found in holders.items()}


def without_unset(values: Mapping[str, Any]) -> dict[str, Any]:
    """What the user chose. A dump lists the unset parameters too, and every default."""
    if UNSET not in values.values():
        return dict(values)
    return {
        key: value
        for key, value in values.items()
        if value != UNSET and _typed(key, value) != declaration(key).default
    }


def _choose(key: str, sections: list[Section]) -> Any:
    user = next((node for start, node in _USERS.items() if key.startswith(start)), None)
    own = [section for section in sections if section.node == user]
    general = [section for section in sections if user and section.node in _WILDCARDS]
    first, *others = own or general or sections
    value = first.values[key]
    for other in sections:
        if other is first or _typed(key, other.values[key]) == _typed(key, value):
            continue
        if other in others:
            raise SettingsError(
                f"{key} is both {value} and {other.values[key]}, in '{first.name}' and "
                f"'{other.name}'. " + _remedy(first, other)
            )
        if not own:
            logging.getLogger("iidob_ros").warning(
                f"{key} in '{other.name}' has no effect: only the {user} node uses it."
            )
    return value


def _remedy(first: Section, other: Section) -> str:
    places = {section.namespace.strip("/*") for section in (first, other)}
    if len(places - {""}) > 1:
        return "Such a file for several robots needs the run's namespace."
    return "The nodes must agree on it, so give it once."


def _typed(key: str, value: Any) -> Any:
    return None if value == UNSET else declaration(key).read(key, value)


def _refuse_near_miss(section: Section) -> None:
    """A mistyped name must not pass for another package's node, and its values be lost."""
    if near := difflib.get_close_matches(section.node.lower(), NODE_NAMES, 1, _NEAR_MISS):
        raise SettingsError(f"There is no node '{section.node}'. Did you mean '{near[0]}'?")
    declared = [key for key in section.values if _is_declared(key)]
    grouped = [key for key in declared if "." in key]  # A `rate` could be anyone's.
    if grouped and len(declared) > len(section.values) / 2:
        raise SettingsError(
            f"There is no node '{section.node}', yet its section holds our {grouped[0]}. "
            f"Choose from: /**, {', '.join(NODE_NAMES)}."
        )


def _is_declared(key: str) -> bool:
    try:
        declaration(key)
    except SettingsError:
        return False
    return True


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
