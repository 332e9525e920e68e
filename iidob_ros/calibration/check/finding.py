"""One result of ``iidob check``."""

from dataclasses import dataclass
from enum import Enum

from iidob_ros.core.conditions import Condition


class Level(Enum):
    OK = "ok"
    WARNING = "warning"  #: It runs, but with less than the full guarantee.
    FAIL = "FAIL"


@dataclass(frozen=True)
class Finding:
    level: Level
    text: str


def from_condition(condition: Condition, otherwise: Level = Level.FAIL) -> Finding:
    return Finding(Level.OK if condition.holds else otherwise, str(condition))
