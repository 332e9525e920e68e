"""Values as YAML that both PyYAML and ROS read alike."""

import json
from typing import Any

import numpy as np


def yaml_value(value: Any) -> str:
    """Text is always quoted and floats always have a point, as ROS's parser needs."""
    if isinstance(value, str):
        quoted = json.dumps(value, ensure_ascii=False)
        return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)
    if isinstance(value, int):
        return str(value).lower()
    if np.ndim(value):
        return f"[{', '.join(map(yaml_value, value))}]"
    return np.format_float_positional(value + 0.0, trim="0").replace("inf", ".inf")


def settings_text(values: dict[str, Any]) -> list[str]:
    """Lines of YAML for ``ros__parameters``, whose numbers every YAML reader takes as floats."""

    def text(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(text, value))}]"
        if value is None or isinstance(value, str):
            return value or "null"
        digits, _, exponent = repr(float(value)).partition("e")
        return f"{float(digits)}e{exponent}" if exponent else digits

    return [f"{key}: {text(value)}" for key, value in values.items()]
