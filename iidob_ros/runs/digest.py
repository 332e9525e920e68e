"""A run of any length, cut down to what its report shows."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import ClassVar
from zipfile import BadZipFile

import numpy as np

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.safety.decision import Status
from iidob_ros.core.safety.status import STATUSES
from iidob_ros.core.system import Vector
from iidob_ros.runs.envelope import Envelope
from iidob_ros.runs.episodes import Episode, Episodes
from iidob_ros.runs.verdict import LAPSES, Reasons

_ARRAYS = ("first", "low", "high", "low_time", "high_time")
_EVENTS = ("crossing", "intervention", "beyond_bounds", "infeasible", "solver_failed", "lost")


@dataclass
class Event:
    """What `Episodes` found. A cause is a place among the barriers, or -1 for none."""

    samples: int
    count: int
    first_time: float | None
    largest: list[Episode]


@dataclass
class Digest:
    """The envelope of the signals ``names``, the run's events by kind, and recorded obstacles."""

    FILE_NAME: ClassVar[str] = "digest.npz"

    names: list[str]
    envelope: Envelope
    events: dict[str, Event]
    obstacles: list[tuple[float, list[list[float]]]] = field(default_factory=list)

    def members(self, group: str) -> list[str]:
        """The names that follow ``group/``."""
        return _members(self.names, group)

    def add_scaled(self, name: str, source: str, factor: float) -> None:
        """A new signal, which is ``source`` times a ``factor`` above zero."""
        column = self.names.index(source)
        for part in _ARRAYS:
            values = getattr(self.envelope, part)
            new = values[..., column : column + 1] * (1.0 if part.endswith("time") else factor)
            setattr(self.envelope, part, np.concatenate([values, new], axis=-1))
        self.names.append(name)

    def reasons(self, reasons: Reasons) -> Reasons:
        """``reasons``, with the events added that are lapses of the guarantee."""
        for kind, event in self.events.items():
            if kind in LAPSES and event.first_time is not None:
                reasons.count(kind, event.first_time, event.samples)
        return reasons

    def save(self, path: Path) -> None:
        facts = {
            "names": self.names,
            "events": {kind: asdict(event) for kind, event in self.events.items()},
            "counts": [self.envelope.stride, self.envelope.rows],
            "obstacles": self.obstacles,
        }
        with path.open("wb") as file:
            np.savez(
                file, facts=json.dumps(facts), **{k: getattr(self.envelope, k) for k in _ARRAYS}
            )

    @classmethod
    def load(cls, path: Path) -> "Digest":
        try:
            with np.load(path, allow_pickle=False) as saved:
                facts = json.loads(str(saved["facts"]))
                envelope = Envelope(*(saved[name] for name in _ARRAYS), *facts["counts"])
            events = {kind: Event(**event) for kind, event in facts["events"].items()}
        except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as error:
            raise RecordingError(f"{path} cannot be read. Replay the recording again.") from error
        for event in events.values():
            event.largest = [Episode(*episode) for episode in event.largest]
        return cls(facts["names"], envelope, events, facts.get("obstacles", []))


class Digester:
    """Takes rows with columns named as in ``trajectory.csv``, the time first.

    Signals that combine columns are formed here, row by row, since the extremes of a difference
    cannot be had from those of its terms.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self._index = {name: column for column, name in enumerate(names)}
        # A simulation also knows the least h between two samples, which then stands for h.
        self._h = "h_least" if _members(names, "h_least") else "h"
        hidden = ("h/", "h_least/", "target/", "u_sent/", "u_measured/")
        self._kept = [name for name in names if not name.startswith(hidden)]
        self._names: list[str] = []
        self._envelope: Envelope | None = None
        self._events = {kind: Episodes() for kind in _EVENTS}
        self._last_time = np.nan

    def add(self, rows: Vector) -> None:
        time, barriers = rows[:, 0], self._group(rows, self._h)
        known = np.where(np.isnan(barriers), np.inf, barriers)
        least, nearest = known.min(axis=1), known.argmin(axis=1)
        status = self._column(rows, "status")
        signals = {
            "dt": np.diff(time, prepend=self._last_time),
            "least": np.where(np.isfinite(least), least, np.nan),
            "intervention": np.zeros(len(rows)),
        }
        self._last_time = time[-1]
        if (nominal := self._group(rows, "u_nominal")).size:
            change = np.linalg.norm(self._group(rows, "u") - nominal, axis=1)
            signals["intervention"] = np.where(status > 0, change, 0.0)
        for name, values in zip(_members(self._index, self._h), barriers.T, strict=True):
            signals[f"h/{name}"] = values
        for name in _members(self._index, "d_bound"):
            estimate, bound = (
                self._column(rows, f"{part}/{name}") for part in ("d_hat", "d_bound")
            )
            signals |= {f"d_low/{name}": estimate - bound, f"d_high/{name}": estimate + bound}
            if f"d/{name}" in self._index:
                signals[f"d_error/{name}"] = np.abs(estimate - self._column(rows, f"d/{name}"))

        causes = self._column(rows, "active") if "active" in self._index else nearest
        self._events["crossing"].add(time, -least, nearest)
        for kind, sizes in (
            ("intervention", signals["intervention"]),
            ("beyond_bounds", self._column(rows, "beyond_bounds")),
            ("infeasible", status == STATUSES.index(Status.INFEASIBLE)),
            ("solver_failed", status == STATUSES.index(Status.SOLVER_FAILED)),
            ("lost", self._column(rows, "lost")),
        ):
            self._events[kind].add(time, sizes, causes)

        kept = rows[:, [self._index[name] for name in self._kept]]
        if self._envelope is None:
            self._names = [*self._kept, *signals]
            self._envelope = Envelope.empty(len(self._names))
        self._envelope.add(np.column_stack([kept, *signals.values()]))

    def finish(self) -> Digest:
        if self._envelope is None:
            raise RecordingError("The run has no samples.")
        events = {
            kind: Event(found.samples, found.count, found.first_time, found.largest())
            for kind, found in self._events.items()
        }
        return Digest(self._names, self._envelope, events)

    def _column(self, rows: Vector, name: str) -> Vector:
        return rows[:, self._index[name]] if name in self._index else np.zeros(len(rows))

    def _group(self, rows: Vector, group: str) -> Vector:
        return rows[:, [self._index[f"{group}/{name}"] for name in _members(self._index, group)]]


def _members(names: Sequence[str] | dict[str, int], group: str) -> list[str]:
    return [name[len(group) + 1 :] for name in names if name.startswith(f"{group}/")]
