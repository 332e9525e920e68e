"""The one writer of configs: YAML that both PyYAML and ROS read alike."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from iidob_ros.settings.text.sections import UNSET
from iidob_ros.settings.values import FORMAT_VERSION

_WIDTH = 100
_ORDER = (
    *("format_version", "rate", "start", "model", "limits", "servo", "disturbance", "sensor"),
    *("observer", "safety", "", "barriers", "spheres", "reference", "plant"),  # "": all others
)
_ITEMS_A_LINE = {"cover": 4, "pairs": 2}
_NOT_TEXT = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")  # to YAML, unless quoted


class Example(NamedTuple):
    """A value that is written as a comment, for the user to switch on."""

    value: Any


def config_text(
    values: Mapping[str, Any],
    heading: Sequence[str] = (),
    comments: Mapping[str, str] | None = None,
    *,
    nested: bool = True,
) -> str:
    """A file with one ``/**`` section, for ``values`` by dotted key.

    Args:
        heading: Paragraphs of comment.
        comments: By key, or by the name of a group such as ``sensor``.
        nested: Sort the keys into their groups. Otherwise they stay dotted, and in their order.
    """
    values = {"format_version": FORMAT_VERSION, **values}
    tree = _grouped(values) if nested else values
    lines = [line for text in heading for line in _comment(text, "")]
    lines += ["/**:", "  ros__parameters:", *_lines(tree, "", "    ", comments or {}, nested)]
    return "\n".join(lines) + "\n"


def settings_lines(values: Mapping[str, Any]) -> list[str]:
    """Lines to paste under ``ros__parameters``. None unsets its key."""
    return list(_lines(values, "", "", {}, spaced=False))


def yaml_value(value: Any) -> str:
    """Text is always quoted and floats always have a point, as ROS's parser needs."""
    if value is None:
        return UNSET
    if isinstance(value, str):
        quoted = json.dumps(value, ensure_ascii=False)
        return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)
    if isinstance(value, int):
        return str(value).lower()
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_name(key)}: {yaml_value(x)}' for key, x in value.items())}}}"
    if np.ndim(value):
        return f"[{', '.join(map(yaml_value, value))}]"
    return np.format_float_positional(value + 0.0, trim="0").replace("inf", ".inf")


def _grouped(values: Mapping[str, Any]) -> dict[str, Any]:
    """An example opens no group, so that each of its lines can be switched on alone."""
    given = [key for key, value in values.items() if not isinstance(value, Example)]
    opened = {key[:end] for key in given for end, mark in enumerate(key) if mark == "."}
    opened -= {"limits", *given}

    def place(key: str) -> int:
        return _ORDER.index(group if (group := key.split(".")[0]) in _ORDER else "")

    tree: dict[str, Any] = {}
    for key in sorted(values, key=place):
        branch, parts, depth = tree, key.split("."), 0
        while depth < len(parts) - 1 and ".".join(parts[: depth + 1]) in opened:
            branch, depth = branch.setdefault(parts[depth], {}), depth + 1
        branch[".".join(parts[depth:])] = values[key]
    return tree


def _lines(
    tree: Mapping[str, Any], prefix: str, indent: str, comments: Mapping[str, str], spaced: bool
) -> Iterator[str]:
    last_group = ""
    for name, value in tree.items():
        group = name.split(".")[0] if isinstance(value, dict) or "." in name else ""
        if group != last_group:
            yield from [""] * spaced
            if group and group != name:
                yield from _comment(comments.get(prefix + group, ""), indent)
        last_group = group
        if isinstance(value, dict):
            inner = _lines(value, f"{prefix}{name}.", f"{indent}  ", comments, spaced=False)
            lines = [f"{indent}{_name(name)}:", *inner]
        elif isinstance(value, Example):
            lines = [f"{indent}# {line}" for line in _entry(name, value.value)]
        else:
            lines = [indent + line for line in _entry(name, value)]
        remark = _comment(comments.get(prefix + name, ""), indent)
        if len(remark) == 1 and len(beside := f"{lines[0]}  {remark[0].lstrip()}") <= _WIDTH:
            remark, lines[0] = [], beside
        yield from (*remark, *lines)


def _name(name: str) -> str:
    is_plain = name.replace(".", "_").isidentifier() and name.lower() not in _NOT_TEXT
    return name if is_plain else yaml_value(name)


def _entry(name: str, value: Any) -> list[str]:
    """A list of spheres or of pairs has a line for each."""
    key, width = f"{_name(name)}:", _ITEMS_A_LINE.get(name.rpartition(".")[2])
    if not (width and isinstance(value, list | tuple) and len(value) > width):
        return [f"{key} {yaml_value(value)}"]
    rows = [yaml_value(value[at : at + width])[1:-1] for at in range(0, len(value), width)]
    return [f"{key} [", *(f"  {row}," for row in rows[:-1]), f"  {rows[-1]}]"]


def _comment(text: str, indent: str) -> list[str]:
    plain = "".join(c if c.isprintable() else " " for c in text)
    return [f"{indent}# {line}" for line in textwrap.wrap(plain, _WIDTH - 2 - len(indent))]
