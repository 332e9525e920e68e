"""The declaration of one parameter, which feeds validation, the ROS descriptors and the docs."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from iidob_ros.core.errors import SettingsError, suggest

Kind = Literal["bool", "int", "float", "floats", "text", "texts", "path"]

_EXPECTED = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "floats": "a number or a list of numbers",
    "text": "text",
    "texts": "a list of names",
    "path": "a path",
}


@dataclass(frozen=True)
class Parameter:
    """One parameter. In ``name``, ``*`` stands for a name of the user's.

    Attributes:
        default: None for a parameter that stays unset unless given.
        above, least, most: The range of each number: > ``above``, >= ``least``, <= ``most``.
        infinite: Whether ``.inf`` is allowed, to mean no limit.
        tunable: Whether it is safe to change while the nodes run.
    """

    name: str
    kind: Kind
    default: Any
    description: str
    unit: str = ""
    above: float | None = None
    least: float | None = None
    most: float | None = None
    infinite: bool = False
    choices: tuple[str, ...] = ()
    tunable: bool = False

    @property
    def allowed(self) -> str:
        """The range or the choices, in words."""
        bounds = ((">", self.above), (">=", self.least), ("<=", self.most))
        parts = [f"{sign} {bound:g}" for sign, bound in bounds if bound is not None]
        return ", ".join([*self.choices, *parts, *(["or .inf"] if self.infinite and parts else [])])

    def read(self, key: str, value: Any) -> Any:
        """``value`` as this parameter's type; lists become tuples. ``key`` is for the error."""
        try:
            return self._read(key, value)
        except (TypeError, ValueError, OverflowError):
            shown = repr(value)
            raise SettingsError(
                f"{key} must be {_EXPECTED[self.kind]}, but is {shown[:80]}."
            ) from None

    def _read(self, key: str, value: Any) -> Any:
        if self.kind in ("floats", "texts"):
            single = isinstance(value, str) or not hasattr(value, "__iter__")
            if isinstance(value, dict):
                raise TypeError
            read = self._number if self.kind == "floats" else self._text
            items = tuple(read(key, item) for item in ([value] if single else value))
            if not items:
                raise SettingsError(f"{key} is an empty list, which ROS cannot read. Leave it out.")
            return items
        if self.kind == "bool":
            if not isinstance(value, bool):
                raise TypeError
            return value
        if self.kind in ("text", "path"):
            return self._text(key, value)
        number = self._number(key, value)
        if self.kind == "int" and not number.is_integer():
            raise ValueError
        return number if self.kind == "float" else int(value if isinstance(value, int) else number)

    def _text(self, key: str, value: Any) -> str:
        if not isinstance(value, str):
            raise TypeError
        if self.choices and value not in self.choices:
            raise SettingsError(f"{key} cannot be '{value}'. {suggest(value, self.choices)}")
        return value

    def _number(self, key: str, value: Any) -> float:
        if isinstance(value, bool):
            raise TypeError
        # PyYAML reads 1e-3 as text, and so does rcl a quoted number.
        number = float(value.lower().replace(".inf", "inf") if isinstance(value, str) else value)
        if math.isnan(number) or (math.isinf(number) and not self.infinite):
            raise SettingsError(f"{key} must be finite, but is {number}.")
        if (
            (self.above is not None and number <= self.above)
            or (self.least is not None and number < self.least)
            or (self.most is not None and number > self.most)
        ):
            raise SettingsError(f"{key} must be {self.allowed}, but is {number:g}.")
        return number
