"""Settings as a commented config file, nested as ``iidob init`` nests them."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from iidob_ros.settings.text.yaml_text import yaml_value
from iidob_ros.settings.values import FORMAT_VERSION, Settings

_ORDER = ("format_version", "rate", "start", "model", "limits", "disturbance", "sensor", "observer")
_WIDTH = 100
_NOT_TEXT = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")  # to YAML, unless quoted


def config_text(settings: Settings, heading: Sequence[str], comments: Mapping[str, str]) -> str:
    """One ``/**`` section, which both `load_settings` and ROS read, under a comment."""
    tree: dict[str, Any] = {}
    for key, value in {"format_version": FORMAT_VERSION, **settings.given}.items():
        *groups, leaf = [key] if key.startswith("limits.") else key.split(".")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[leaf] = value

    def place(name: str) -> int:
        group = name.split(".")[0]
        return _ORDER.index(group) if group in _ORDER else len(_ORDER)

    lines = [f"# {line}" for text in heading for line in _wrapped(text, _WIDTH - 2)]
    ordered = {name: tree[name] for name in sorted(tree, key=place)}
    return "\n".join([*lines, "/**:", "  ros__parameters:", *_lines(ordered, "", comments)]) + "\n"


def _lines(tree: dict[str, Any], prefix: str, comments: Mapping[str, str]) -> Iterator[str]:
    indent = "  " * (2 + prefix.count("."))
    for name, value in tree.items():
        plain = name.replace(".", "_").isidentifier() and name.lower() not in _NOT_TEXT
        key = f"{indent}{name if plain else yaml_value(name)}:"
        if isinstance(value, dict):
            yield from ([key] if prefix else ["", key])
            yield from _lines(value, f"{prefix}{name}.", comments)
        elif comment := comments.get(prefix + name):
            line = f"{key} {yaml_value(value)}"
            fits = len(line) + len(comment) + 4 <= _WIDTH
            yield from [f"{line}  # {comment}"] if fits else [f"{indent}# {comment}", line]
        else:
            yield f"{key} {yaml_value(value)}"


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap("".join(c if c.isprintable() else " " for c in text), width)
