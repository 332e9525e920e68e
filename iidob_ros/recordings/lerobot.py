"""Joint states and commands from a LeRobot dataset, of format 2 or 3."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.core.system import Vector
from iidob_ros.recordings.angles import read_json
from iidob_ros.recordings.stream import FIRST_STAMP, JointStateStream, LeftOut, Row, Selection
from iidob_ros.recordings.tables.header import expand

_STATE, _ACTION = "observation.state", "action"
_CLOCK = ("episode_index", "frame_index", "timestamp")
_SUFFIXES = {"position": (".pos",), "velocity": (".vel",), "effort": (".torque", ".effort")}
_BARE = ("{name}", "main_{name}")  # Datasets from before mid 2025 name only the motor.
_BATCH = 4096

_Column = tuple[str, int]  # a feature, and a place in it


def is_dataset(path: Path) -> bool:
    return (path / "meta" / "info.json").is_file() or any(path.glob("data/chunk-*/*.parquet"))


class LeRobotStates(JointStateStream):
    """A state a frame. The formats differ in how many episodes a file holds, which is no matter."""

    place_name = "frame"

    def __init__(self, path: Path, layout: JointStateLayout, selection: Selection) -> None:
        self._path, self._layout, self._progress = path, layout, 0.0
        self._notes: list[str] = []
        self._info = info = read_json(path / "meta" / "info.json")
        version = str(info.get("codebase_version"))
        if not re.fullmatch(r"v?[23](\.\d+)*", version):
            raise RecordingError(f"{path} is a LeRobot dataset of format {version}, not 2 or 3.")
        try:
            self._period = 1 / float(info["fps"])
            self._features = dict(_columns(info["features"]))
        except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError):
            self._period = 0.0
        if not 0 < self._period < 1e3:
            raise RecordingError(f"{path / 'meta/info.json'} lacks valid 'fps' or 'features'.")
        self._files = sorted((path / "data").glob("*/[!.]*.parquet"))
        if not self._files:
            raise RecordingError(f"{path / 'data'} holds no Parquet file.")

        self._columns: dict[str, list[_Column]] = {}
        described = []
        for quantity in ("position", "velocity", *["effort"] * layout.has_effort, "command"):
            if (pattern := self._pattern(quantity, getattr(selection, quantity))) is not None:
                self._columns[quantity] = self._find(pattern, layout.positions)
                described.append(pattern)
                if quantity == "position":
                    self._locked = [
                        joint.name
                        for joint in layout.locked
                        if "{name}" in pattern and self._find(pattern, [joint.name])
                    ]
                    self._columns[quantity] += self._find(pattern, self._locked)
        self.has_commands = "command" in self._columns
        self.percent = [name for name in (*layout.positions, *self._locked) if "gripper" in name]
        self.description = f"LeRobot dataset {version}: {', '.join(described)}"
        self.left_out = LeftOut(self.place_name)

    @property
    def notes(self) -> list[str]:
        return self._notes

    @property
    def truncated(self) -> bool:
        return bool(self._notes)

    @property
    def progress(self) -> float:
        return self._progress

    def rows(self) -> Iterator[Row]:
        self.left_out, self._notes = LeftOut(self.place_name), []
        names, frames = [*self._layout.positions, *self._locked], 0
        blank: list[float] = [np.nan] * len(self._locked)
        for batch in self._batches():
            episodes, indices, times = (batch[name][:, 0] for name in _CLOCK)
            # The stamps are single floats, which blur the even steps that most of them stand for.
            even = indices * self._period
            times = np.where(np.isclose(times, even, rtol=1e-6, atol=1e-6), even, times)
            numbers: dict[str, list[list[float]]] = {
                quantity: np.column_stack([batch[name][:, i] for name, i in columns]).tolist()
                for quantity, columns in self._columns.items()
            }
            for row, (episode, time) in enumerate(zip(episodes, times, strict=True)):
                frames += 1
                if not abs(episode + time) < 1e12:
                    self.left_out.add("missing time", frames - 1)
                    continue
                found = {quantity: rows[row] for quantity, rows in numbers.items()}
                velocity, effort = (
                    found[name] + blank if name in found else [] for name in ("velocity", "effort")
                )
                state = FIRST_STAMP + round(time * 1e9), names, found["position"], velocity, effort
                yield Row(state, found.get("command"), frames - 1, episode=int(episode))
        if isinstance(total := self._info.get("total_frames"), int) and frames < total:
            self._notes.append(f"The dataset should have {total:,} frames, but has {frames:,}.")

    def _pattern(self, quantity: str, given: str | None) -> str | None:
        """The pattern that has a column for each joint, with its feature, as in ``action/...``."""
        feature = _ACTION if quantity == "command" else _STATE
        kind = self._layout.interface if quantity == "command" else quantity
        choices = [f"{feature}/{{name}}{suffix}" for suffix in _SUFFIXES[kind]]
        owner = f"observation.{kind}" if quantity in ("velocity", "effort") else feature
        choices += [f"{owner}/{name}" for name in _BARE]
        for pattern in choices if given is None else (given, f"{feature}/{given}"):
            if len(set(self._find(pattern, self._layout.positions))) == len(self._layout.positions):
                return pattern
        if given is None and quantity != "position":
            return None
        held = [name.partition("/")[2] for name in self._features if name.startswith(f"{feature}/")]
        raise RecordingError(
            f"{self._path} has no {quantity} for each of {', '.join(self._layout.positions)}. Its "
            f"{feature} names {', '.join(held) or 'nothing'}. Give a pattern, as in --{quantity} "
            f"'left_{{name}}.pos', or by place, as in --{quantity} '{feature}[{{i}}]'."
        )

    def _find(self, pattern: str, joints: Sequence[str]) -> list[_Column]:
        wanted = (expand(pattern, index, name) for index, name in enumerate(joints))
        return [self._features[name] for name in wanted if name in self._features]

    def _batches(self) -> Iterator[dict[str, Vector]]:
        """The features in use, a row a frame. A file that cannot be read is named and passed."""
        try:
            import pyarrow
            from pyarrow.parquet import ParquetFile
        except ImportError:
            raise RecordingError(
                "A LeRobot dataset is read with pyarrow. Install it with `pip install pyarrow`, or "
                "this package's extra 'lerobot'."
            ) from None
        widths = dict.fromkeys(_CLOCK, 1)
        for name, index in (column for columns in self._columns.values() for column in columns):
            widths[name] = max(widths.get(name, 0), index + 1)
        for number, file in enumerate(self._files):
            self._progress = number / len(self._files)
            try:
                for batch in ParquetFile(file).iter_batches(_BATCH, columns=list(widths)):
                    yield {name: _numbers(batch[name], width) for name, width in widths.items()}
            except (pyarrow.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
                with file.open("rb") as stream:
                    is_stub = stream.read(23) == b"version https://git-lfs"
                cause = "it is a Git LFS stub: run `git lfs pull`" if is_stub else error
                self._notes.append(f"{file.name} cannot be read ({cause}).")
        self._progress = 1.0


def _columns(features: dict[str, Any]) -> Iterator[tuple[str, _Column]]:
    """Each number of each vector, as ``feature[place]`` and as ``feature/name``."""
    for feature, facts in features.items():
        if len(shape := facts.get("shape") or []) == 1:
            names = facts.get("names") or []
            groups = names.values() if isinstance(names, dict) else names
            flat = [name for g in groups for name in (g if isinstance(g, list) else [g])]
            for place in range(width := min(int(shape[0]), _BATCH)):
                yield f"{feature}[{place}]", (feature, place)
                if len(flat) == width:
                    yield f"{feature}/{flat[place]}", (feature, place)


def _numbers(column: Any, width: int) -> Vector:
    """The first ``width`` numbers of each cell, and NaN for a cell that lacks them."""
    cells = (cell if isinstance(cell, list) else [cell] for cell in column.to_pylist())
    return np.array([c[:width] if len(c) >= width else [None] * width for c in cells], dtype=float)
