"""The templates, and the escaping of what a config puts into them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import yaml

TEMPLATES = Path(__file__).parent / "templates"


def render(template: str, values: Mapping[str, Any]) -> str:
    """The file of this name under `TEMPLATES`, or its ``.jinja`` filled with ``values``."""
    if (path := TEMPLATES / template).exists():
        return path.read_text(encoding="utf-8")
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters |= {"yaml": _yaml, "c_string": c_string}
    text = (TEMPLATES / f"{template}.jinja").read_text(encoding="utf-8")
    return environment.from_string(text).render({"zip": zip, **values})


def render_folder(folder: str, values: Mapping[str, Any]) -> dict[str, str]:
    """Each file under this folder of `TEMPLATES`, by its path from there."""
    paths = (p.relative_to(TEMPLATES / folder) for p in sorted((TEMPLATES / folder).rglob("*.*")))
    names = (path.as_posix().removesuffix(".jinja") for path in paths)
    return {name: render(f"{folder}/{name}", values) for name in names}


def c_string(text: str) -> str:
    """``text`` as a literal of C. All that could end it or change it is in octal."""
    plain = (32 <= byte < 127 and byte not in b'"\\?' for byte in text.encode())
    pairs = zip(text.encode(), plain, strict=True)
    return '"' + "".join(chr(byte) if safe else f"\\{byte:03o}" for byte, safe in pairs) + '"'


def _yaml(value: object) -> str:
    text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=math.inf)
    return text.strip()[1:-1]
