"""Read the folder that ``iidob simulate``, ``run`` or ``replay`` wrote."""

import csv
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from iidob_ros.core.errors import IidobError, RecordingError
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.runs.digest import Digest, Digester
from iidob_ros.runs.run_log import FORMAT_VERSION
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings

_BLOCK_BYTES = 2**22


@dataclass
class Run:
    """What a folder holds. A run that was killed has no summary, and its URDF may have moved.

    Attributes:
        notes: What is missing from the folder, as sentences.
    """

    folder: Path
    digest: Digest
    summary: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    settings: Settings | None = None
    model: Model | None = None

    @property
    def is_replay(self) -> bool:
        return self.summary.get("kind") == "replay"


def read_run(folder: Path, on_progress: Callable[[float], object]) -> Run:
    """``on_progress`` gets the part of a long table that has been read."""
    if not folder.is_dir():
        raise RecordingError(f"{folder} is no folder. Give the --out of simulate, run or replay.")
    summary, notes = _summary(folder / "summary.json"), []
    if summary.get("kind") == "replay":
        digest = Digest.load(folder / Digest.FILE_NAME)
    elif (table := folder / "trajectory.csv").is_file():
        digest = _digest(table, on_progress)
        if (samples := summary.get("samples", digest.envelope.rows)) != digest.envelope.rows:
            notes.append(f"trajectory.csv has {digest.envelope.rows} of the run's {samples} rows.")
    else:
        raise RecordingError(f"{folder} holds no results of iidob simulate, run or replay.")

    run = Run(folder, digest, summary, notes)
    try:
        run.settings = load_settings(folder / "config.yaml")
        # Building a Python model runs its file, which reading someone's results must not do.
        if run.settings["model.type"] != "python":
            model = build_model(run.settings)
            if list(model.system.state_names) != digest.members("x"):
                raise RecordingError("config.yaml describes other states than the run has.")
            run.model = model
            if not (model.interface.is_torque or run.is_replay):
                arm = model.servo_arm
                for joint, inertia in zip(arm.joints, arm.inertia.tolist(), strict=True):
                    digest.add_scaled(f"deflection/{joint}", f"d_hat/{joint}_velocity", inertia)
    except IidobError as error:
        notes.append(
            f"The model cannot be loaded, so the arm and its limits are not drawn. {error}"
        )
    return run


def _summary(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    try:
        summary = json.loads(path.read_bytes())
        is_newer = summary["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise RecordingError(f"{path} is not a summary that iidob wrote.") from error
    if is_newer:
        raise RecordingError(
            f"{path} has format_version {summary['format_version']}, but this release reads up to "
            f"{FORMAT_VERSION}. Upgrade iidob_ros."
        )
    return summary


def _digest(path: Path, on_progress: Callable[[float], object]) -> Digest:
    size = path.stat().st_size
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        try:
            names = next(csv.reader(file), [])
        except csv.Error:
            names = []
        groups = {name.partition("/")[0] for name in names}
        if names[:1] != ["t"] or not {"x", "u", "h"} <= groups:
            raise RecordingError(
                f"{path} lacks the header t, x/..., u/..., h/... that iidob writes."
            )
        digester, line, done, last = Digester(names), 2, 0, -np.inf
        while lines := file.readlines(_BLOCK_BYTES):
            if not lines[-1].endswith("\n"):  # The run was killed as it wrote this row.
                lines.pop()
            if len(rows := _numbers(path, lines, line, len(names))):
                if not (np.diff(rows[:, 0], prepend=last) >= 0).all():
                    raise RecordingError(f"The time in {path} does not rise from line {line} on.")
                digester.add(rows)
                last = rows[-1, 0]
            line, done = line + len(lines), done + sum(map(len, lines))
            on_progress(min(done / size, 1.0))
    return digester.finish()


def _numbers(path: Path, lines: list[str], first: int, width: int) -> Vector:
    if not any(line.strip() for line in lines):
        return np.empty((0, width))
    try:
        rows = np.loadtxt(lines, delimiter=",", comments=None, ndmin=2)
    except ValueError:
        rows = np.empty((0, 0))
    if rows.shape[1] == width:
        return rows
    if len(lines) == 1:
        raise RecordingError(f"{path}, line {first}: the row is not {width} numbers.")
    return np.concatenate([_numbers(path, [x], first + i, width) for i, x in enumerate(lines)])
