"""What every reader of joint states offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

JointState = tuple[int, list[str], Sequence[float], Sequence[float], Sequence[float]]
"""The stamp in nanoseconds, the names, positions, velocities and efforts."""

Row = tuple[JointState, Sequence[float] | None]
"""A state, and the last command sent before the next state, in the model's order, if known."""


class CommandSource(NamedTuple):
    """``is_ours``: this package wrote them, so they hold gravity even where the robot adds it."""

    is_ours: bool = False


class JointStateStream(ABC):
    """Joint states in recorded order, read as they are asked for.

    Attributes:
        description: The topics or the columns that are read.
        commands: None if the recording has none.
        efforts_are_scaled: Ours are logged after ``sensor.effort_scale``.
        received: When a bag's recorder got the state that `rows` gave last.
    """

    description: str
    commands: CommandSource | None = None
    efforts_are_scaled = False
    received = 0

    @property
    @abstractmethod
    def notes(self) -> list[str]:
        """What the user should know about the file. Complete once it has been read."""

    @property
    def left_out(self) -> dict[str, int]:
        """How many rows held no state, by cause. Complete once it has been read."""
        return {}

    @property
    @abstractmethod
    def truncated(self) -> bool:
        """Whether reading stopped short of the recording's end."""

    @property
    @abstractmethod
    def progress(self) -> float:
        """The part read so far, from 0 to 1."""

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """The states with their commands."""

    def messages(self, topics: Mapping[str, str]) -> Iterator[tuple[int, Any]]:
        """A bag's messages on other ``topics``, which are given with their types.

        Each comes after the time at which it was received, and is None if it does not decode.
        """
        return iter(())

    def __iter__(self) -> Iterator[JointState]:
        return (state for state, _ in self.rows())
