"""Write the reference at the end of library.md, from the docstrings of the public names."""

import inspect
import re
from dataclasses import is_dataclass
from enum import EnumMeta
from pathlib import Path

import iidob_ros

PAGE = Path(__file__).with_name("library.md")
MARK = "<!-- Generated from the docstrings by `make docs`. -->\n"

#: Classes of which a user gets instances, but makes none.
RESULTS = ("Decision", "Estimate")

#: The methods and properties that are public. All others are internal.
MEMBERS = {
    "Decision": "standoff outside intervention active",
    "DisturbanceFilter": "step",
    "Estimate": "time beyond_bounds",
    "Loop": "run",
    "Observer": "step",
    "RunLog": "add columns finish",
    "SafetyFilter": "step resynchronise set_values",
    "Shield": "step note_sent reset verdict obstacles",
    "ShieldedRobot": "get_observation send_action",
    "Stages": "tune",
    "TrackingController": "step note_sent",
}


def call(name: str, item: object) -> str:
    """``name`` with its parameters, if it is called."""
    if isinstance(item, EnumMeta):
        return f"{name}.{', '.join(item.__members__)}"
    if isinstance(item, property) or name in RESULTS or name.endswith("Error"):
        return name
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(item).parameters.values()
        if parameter.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def markdown(item: object) -> str:
    """A docstring, with each of its sections as a list."""
    text = inspect.getdoc(item)
    if not text or (is_dataclass(item) and text.startswith(f"{item.__name__}(")):
        raise SystemExit(f"{item} is public, and needs a docstring.")
    blocks = []
    for block in text.replace("``", "`").split("\n\n"):
        head, _, body = block.partition("\n")
        if head in ("Args:", "Attributes:", "Raises:"):
            lead = "Raises " * (head == "Raises:")
            entries = re.sub(r"\n {8}", " ", body)
            block = re.sub(r"^ {4}([^:]+):", rf"- {lead}`\1`:", entries, flags=re.MULTILINE)
        blocks.append(block)
    return "\n\n".join(blocks)


def reference() -> str:
    parts = []
    for name in sorted(iidob_ros.__all__, key=str.lower):
        item = getattr(iidob_ros, name)
        parts += [f"### {name}", f"`{call(name, item)}`: {markdown(item)}"]
        for member in MEMBERS.get(name, "").split():
            attribute = getattr(item, member)
            parts.append(f"**`.{call(member, attribute)}`**: {markdown(attribute)}")
    return "\n" + "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text().partition(MARK)[0] + MARK + reference())
