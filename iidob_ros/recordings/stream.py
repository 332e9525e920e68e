"""What every reader of joint states is asked for, and what it offers."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from iidob_ros.core.errors import RecordingError

FIELDS = ("position", "velocity", "effort")
FIRST_STAMP = 10**9  # A table may start at zero or before it, where a stamp may not.

_NAMED_PLACES = 3

JointState = tuple[int, list[str], Sequence[float], Sequence[float], Sequence[float]]
"""The stamp in nanoseconds, the names, positions, velocities and efforts."""


@dataclass(frozen=True)
class Selection:
    """What to read of a recording. Each field is a flag, and what is None is found by itself.

    In a pattern of columns, ``{i}`` counts joints from 0, ``{n}`` from 1, and ``{name}`` is the
    joint's name. For a bag, ``command`` is a topic.
    """

    topic: str | None = None
    time: str | None = None
    time_unit: str | None = None
    position: str | None = None
    velocity: str | None = None
    effort: str | None = None
    command: str | None = None
    episodes: str | None = None
    angle_unit: str | None = None
    motor_calibration: Path | None = None

    def flags(self, *names: str) -> list[str]:
        """Those that are given, of ``names`` or of all, as they are typed."""
        given = {name: getattr(self, name) for name in names or (f.name for f in fields(self))}
        return [f"--{name.replace('_', '-')}={x}" for name, x in given.items() if x is not None]

    def episode_ranges(self) -> list[range]:
        """Empty for all."""
        ranges = []
        for part in [] if self.episodes is None else self.episodes.split(","):
            match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:[-\N{EN DASH}]\s*([0-9]{1,9})\s*)?", part)
            if not (match and (numbers := range(int(match[1]), int(match[2] or match[1]) + 1))):
                raise RecordingError(
                    f"--episodes takes numbers and rising ranges, as in 0-2,5, but got '{part}'."
                )
            ranges.append(numbers)
        return ranges


class Row(NamedTuple):
    """A state, and what goes with it.

    Attributes:
        command: The last that was sent before the next state, in the model's order, if known.
        place: Where the state is in the recording, counted in the stream's ``place_name``.
        received: When a bag's recorder got the state.
        episode: Its number, where the recording gives one.
    """

    state: JointState
    command: Sequence[float] | None
    place: int
    received: int = 0
    episode: int | None = None


class LeftOut:
    """The rows that were not taken: how many for each cause, and where the first ones are."""

    def __init__(self, place_name: str) -> None:
        self.counts: Counter[str] = Counter()
        self._place_name = place_name
        self._places: dict[str, list[int]] = {}
        self._problems: dict[str, str] = {}

    def add(self, cause: str, place: int, problem: str = "") -> None:
        self.counts[cause] += 1
        if self.counts[cause] <= _NAMED_PLACES:
            self._places.setdefault(cause, []).append(place)
            self._problems.setdefault(cause, problem)

    def sentences(self) -> Iterator[str]:
        for cause, count in self.counts.items():
            places = ", ".join(map(str, self._places[cause])) + " and more" * (
                count > _NAMED_PLACES
            )
            rows = "1 sample was" if count == 1 else f"{count:,} samples were"
            where = f"{self._place_name}{'s' * (count > 1)} {places}"
            yield f"{rows} left out: {cause}, at {where}. {self._problems[cause]}".strip()


class JointStateStream(ABC):
    """Joint states in recorded order, read as they are asked for.

    Attributes:
        description: The topics or the columns that are read.
        left_out: The rows of the latest reading that held no state.
        has_commands: Whether the recording holds any.
        commands_are_ours: This package wrote them, so they hold gravity even if the robot adds it.
        is_our_table: A ``trajectory.csv``. Its efforts are logged after ``sensor.effort_scale``.
        stated_units: The quantities whose units the recording gives. They come in SI units.
        percent: The joints that run from 0 to 100, whatever the unit of the others.
    """

    description: str
    left_out: LeftOut
    place_name = "line"
    has_commands = commands_are_ours = is_our_table = False
    stated_units: Collection[str] = ()
    percent: Collection[str] = ()

    @property
    def notes(self) -> list[str]:
        """What the user should know about the file. Complete once it has been read."""
        return []

    @property
    def truncated(self) -> bool:
        """Whether reading stopped short of the recording's end."""
        return False

    @property
    @abstractmethod
    def progress(self) -> float:
        """The part read so far, from 0 to 1."""

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """From the start, each time."""

    def messages(self, topics: Mapping[str, str]) -> Iterator[tuple[int, Any]]:
        """A bag's messages on other ``topics``, which are given with their types.

        Each comes after the time at which it was received, and is None if it does not decode.
        """
        return iter(())

    def __iter__(self) -> Iterator[JointState]:
        return (row.state for row in self.rows())
