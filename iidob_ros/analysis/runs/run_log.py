"""Write a run's folder: trajectory.csv, summary.json, config.yaml and plot.png."""

import csv
import json
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from iidob_ros.analysis.runs.folder import CONFIG, claim, save_config
from iidob_ros.analysis.runs.metrics import STATUSES, Metrics
from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.errors import RecordingError
from iidob_ros.core.system import Vector
from iidob_ros.core.tracking import tracked_size
from iidob_ros.models.model import Model
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.loop import Step

FORMAT_VERSION = 1

_KEPT_ROWS = 20_000
_FILES = ("trajectory.csv", "summary.json", "plot.png")
_STATUS_CODES = {status: float(code) for code, status in enumerate(STATUSES)}


class RunLog:
    """Takes a run's steps as they come. With no ``folder`` it only gathers the figures.

    Rows are written ``block`` at a time: many for speed, or few for short pauses.
    """

    def __init__(
        self, settings: Settings, model: Model, folder: Path | None = None, block: int = 256
    ) -> None:
        system, self._model, self._folder = model.system, model, folder
        states, inputs, barriers = system.state_names, system.input_names, model.barrier_names
        named = {"x": states, "u": inputs, "d": states, "d_hat": states, "h": barriers}
        named |= {"h_least": barriers, "d_bound": states, "u_nominal": inputs}
        named |= {"target": states[: tracked_size(system)]}
        flags = ("status", "beyond_bounds", "lost")
        sizes = {group: len(names) for group, names in named.items()}
        self._layout = Layout(t=1, **sizes, **dict.fromkeys(flags, 1))
        self._block, self._filled = np.zeros((block, self._layout.size)), 0
        self._kept: list[Vector] = []
        self._stride, self._rows = 1, 0
        self._metrics = Metrics(model)
        if folder is not None:
            header = ["t", *(f"{g}/{name}" for g, names in named.items() for name in names), *flags]
            try:
                _clear(folder)
                save_config(folder, settings)
                with (folder / "trajectory.csv").open("w", newline="", encoding="utf-8") as file:
                    csv.writer(file, lineterminator="\n").writerow(header)
            except OSError as error:
                raise RecordingError(f"Cannot write to {folder}: {error.strerror}.") from None

    def add(self, step: Step) -> None:
        parts = (
            (step.time,),
            step.state,
            step.applied,
            step.disturbance,
            step.estimate,
            step.barriers,
            step.least,
            step.error_bound,
            step.nominal,
            step.target,
            (_STATUS_CODES[step.status], step.beyond_bounds, step.lost),
        )
        np.concatenate(parts, out=self._block[self._filled])
        self._filled += 1
        if self._filled == len(self._block):
            self._flush()

    def columns(self) -> SimpleNamespace:
        """The run so far by column group, a row a sample. A long run is thinned evenly."""
        self._flush()
        return self._groups(np.concatenate([np.zeros((0, self._layout.size)), *self._kept]))

    def finish(self, **extra: Any) -> dict[str, Any]:
        """Write what is left, and return the summary, with ``extra`` in it."""
        self._flush()
        summary = {"format_version": FORMAT_VERSION, **self._metrics.summary(), **extra}
        if self._folder is not None:
            from iidob_ros.analysis.runs.plot import plot_run

            (self._folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
            plot_run(self._model, self.columns(), self._folder / "plot.png")
        return summary

    def _groups(self, rows: Vector) -> SimpleNamespace:
        return SimpleNamespace(**{k: rows[:, part] for k, part in self._layout.slices.items()})

    def _flush(self) -> None:
        rows, self._filled = self._block[: self._filled], 0
        if not len(rows):
            return
        self._metrics.add(self._groups(rows))
        if len(thinned := rows[-self._rows % self._stride :: self._stride]):
            self._kept.append(thinned.copy())
        self._rows += len(rows)
        if self._rows > _KEPT_ROWS * self._stride:
            self._kept, self._stride = [np.concatenate(self._kept)[::2].copy()], 2 * self._stride
        if self._folder is not None:
            with (self._folder / "trajectory.csv").open("a") as file:
                file.writelines(",".join(map(repr, row)) + "\n" for row in rows.tolist())


def _clear(folder: Path) -> None:
    """Make ``folder`` ready, and remove an earlier run from it."""
    earlier = False
    if (table := folder / "trajectory.csv").is_file():
        with table.open("rb") as file:
            earlier = file.read(5).startswith((b"t,x/", b't,"x/'))
    claim(folder, [*_FILES, CONFIG], earlier, "run")
    for name in _FILES:
        (folder / name).unlink(missing_ok=True)
