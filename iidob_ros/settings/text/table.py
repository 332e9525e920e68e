"""The parameters as Markdown: ``python -m iidob_ros.settings.text.table docs/parameters.md``."""

import math
import sys
from pathlib import Path
from typing import Any

from iidob_ros.settings.declarations import PARAMETERS
from iidob_ros.settings.parameter import Parameter

MARK = "<!-- Generated from the declarations by `make docs`. -->\n"


def tables() -> str:
    """A table for each first part of the names."""
    groups: dict[str, list[Parameter]] = {}
    for name, parameter in PARAMETERS.items():
        groups.setdefault(name.partition(".")[0] if "." in name else "Top level", []).append(
            parameter
        )
    lines = []
    for group, parameters in groups.items():
        lines += ["", f"### {group}", "", "| Key | Type | Default | Unit | Range | Meaning |"]
        lines += ["|---" * 6 + "|", *map(_row, parameters)]
    return "\n".join(lines) + "\n"


def _row(parameter: Parameter) -> str:
    meaning = parameter.description + (" **Can change at run time.**" if parameter.tunable else "")
    default = "" if parameter.default in (None, "") else f"`{_yaml(parameter.default)}`"
    cells = (
        f"`{parameter.name}`",
        parameter.kind,
        default,
        parameter.unit,
        parameter.allowed,
        meaning,
    )
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _yaml(value: Any) -> str:
    if isinstance(value, tuple):
        return _yaml(value[0]) if len(value) == 1 else f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, float):
        return ".inf" if math.isinf(value) else f"{value:g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


if __name__ == "__main__":
    page = Path(sys.argv[1])
    page.write_text(page.read_text().partition(MARK)[0] + MARK + tables())
