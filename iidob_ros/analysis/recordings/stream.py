"""What every reader of joint states offers."""

from collections.abc import Iterator, Sequence
from typing import Protocol

JointState = tuple[int, list[str], Sequence[float], Sequence[float], Sequence[float]]
"""The stamp in nanoseconds, the names, positions, velocities and efforts."""


class JointStateStream(Protocol):
    """Joint states in recorded order, read as they are asked for."""

    @property
    def description(self) -> str:
        """The topic or the columns that are read."""

    @property
    def notes(self) -> list[str]:
        """What the user should know about the file. Complete once it has been read."""

    @property
    def truncated(self) -> bool:
        """Whether reading stopped short of the recording's end."""

    @property
    def progress(self) -> float:
        """The part read so far, from 0 to 1."""

    def __iter__(self) -> Iterator[JointState]: ...
