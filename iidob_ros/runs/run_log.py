"""Write a run's folder: trajectory.csv, summary.json, config.yaml and plot.png."""

import csv
import json
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.errors import RecordingError
from iidob_ros.core.safety.status import STATUSES
from iidob_ros.core.system import Vector
from iidob_ros.core.tracking import tracked_size
from iidob_ros.models.model import Model
from iidob_ros.runs.barrier_columns import BarrierColumns
from iidob_ros.runs.folder import CONFIG, claim, csv_rows, save_config
from iidob_ros.runs.metrics import Metrics
from iidob_ros.runs.verdict import Reasons, config_reasons, judge
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.assumptions import broken_assumptions
from iidob_ros.simulation.loop import Step

FORMAT_VERSION = 1

_KEPT_ROWS = 20_000
_FILES = ("trajectory.csv", "summary.json", "plot.png")
_BLOCK_CELLS = 2**17


class RunLog:
    """Takes a run's steps as they come. With no ``folder`` it only gathers the figures.

    Rows are written ``block`` at a time: many for speed, or few for short pauses.

    Args:
        simulated: The steps come from the plant that ``settings`` describe.

    Attributes:
        reasons: Against the guarantee. Add those that the steps do not show.
    """

    def __init__(
        self,
        settings: Settings,
        model: Model,
        folder: Path | None = None,
        block: int = 256,
        *,
        simulated: bool = True,
    ) -> None:
        system, self._model, self._folder, self._settings = model.system, model, folder, settings
        self._barriers = BarrierColumns(model.barrier_names)
        states, inputs, barriers = system.state_names, system.input_names, self._barriers.names
        named = {"x": states, "u": inputs, "d": states, "d_hat": states, "h": barriers}
        named |= {"h_least": barriers, "d_bound": states, "u_nominal": inputs}
        named |= {"target": states[: tracked_size(system)]}
        flags = ("status", "beyond_bounds", "lost")
        exchanged = {"u_sent": inputs, "u_measured": inputs}
        header = ["t", *_columns(named), *flags, *_columns(exchanged)]
        sizes = {"t": 1, **{g: len(names) for g, names in named.items()}, **dict.fromkeys(flags, 1)}
        sizes |= dict.fromkeys(exchanged, len(inputs))
        self._unknown = np.full(len(inputs), np.nan)
        self._written = Layout(**sizes)
        self._taken = Layout(**sizes | dict.fromkeys(("h", "h_least"), len(model.barrier_names)))
        block = min(block, max(_BLOCK_CELLS // self._taken.size, 8))
        self._block, self._filled = np.zeros((block, self._taken.size)), 0
        self._kept: list[Vector] = []
        self._stride, self._rows = 1, 0
        self.reasons = Reasons()
        self.metrics = Metrics(model, self.reasons)
        stages = Stages(settings, model)
        for kind, sentence in config_reasons(stages).items():
            self.reasons.state(kind, sentence)
        self.reasons.state("plant", " ".join(broken_assumptions(stages)) if simulated else "")
        if folder is not None:
            try:
                _clear(folder)
                save_config(folder, settings)
                with (folder / "trajectory.csv").open("w", newline="", encoding="utf-8") as file:
                    csv.writer(file, lineterminator="\n").writerow(header)
            except OSError as error:
                raise RecordingError(f"Cannot write to {folder}: {error.strerror}.") from None

    def add(self, step: Step) -> None:
        """Take the next sample of `Loop.run`."""
        self.reasons.count_faults(step.faults, step.time)
        if step.ringing and self.metrics.since <= step.time <= self.metrics.until:
            self.reasons.count("ringing", step.time)
        reported = step.reported
        if step.lost:  # The observer was told nothing, so log the command that was in effect.
            reported = self._block[self._filled - 1, self._taken.slices["u"]].copy()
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
            (STATUSES.index(step.status), step.beyond_bounds, step.lost),
            self._unknown if step.command is None else step.command,
            self._unknown if reported is None else reported,
        )
        np.concatenate(parts, out=self._block[self._filled])
        self._filled += 1
        if self._filled == len(self._block):
            self._flush()

    def columns(self) -> SimpleNamespace:
        """The run so far by column group, a row a sample. A long run is thinned evenly."""
        self._flush()
        return _groups(self._written, np.vstack([np.zeros((0, self._written.size)), *self._kept]))

    def finish(self, **extra: Any) -> dict[str, Any]:
        """Write what is left, and return the summary, with ``extra`` in it."""
        self._flush()
        facts = {**self.metrics.summary(), "method": self._settings["safety.method"], **extra}
        verdict = judge(facts, self.reasons, self._settings)
        summary = {"format_version": FORMAT_VERSION, **verdict.figures(), **facts}
        if self._folder is not None:
            from iidob_ros.runs.plot import plot_run

            (self._folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
            plot_run(self._model, self.columns(), self._folder / "plot.png")
        return summary

    def _flush(self) -> None:
        rows, self._filled = self._block[: self._filled], 0
        if not len(rows):
            return
        groups = _groups(self._taken, rows)
        self.metrics.add(groups)
        if self._written.size < self._taken.size:
            groups.h, groups.h_least = map(self._barriers.reduce, (groups.h, groups.h_least))
            rows = np.hstack([getattr(groups, name) for name in self._written.slices])
        if len(thinned := rows[-self._rows % self._stride :: self._stride]):
            self._kept.append(thinned.copy())
        self._rows += len(rows)
        if self._rows > _KEPT_ROWS * self._stride:
            self._kept, self._stride = [np.concatenate(self._kept)[::2].copy()], 2 * self._stride
        if self._folder is not None:
            with (self._folder / "trajectory.csv").open("ab") as file:
                file.write(csv_rows(rows))


def _columns(groups: dict[str, tuple[str, ...]]) -> list[str]:
    return [f"{group}/{name}" for group, names in groups.items() for name in names]


def _groups(layout: Layout, rows: Vector) -> SimpleNamespace:
    return SimpleNamespace(**{name: rows[:, part] for name, part in layout.slices.items()})


def _clear(folder: Path) -> None:
    """Make ``folder`` ready, and remove an earlier run from it."""
    earlier = False
    if (table := folder / "trajectory.csv").is_file():
        with table.open("rb") as file:
            earlier = file.read(5).startswith((b"t,x/", b't,"x/'))
    claim(folder, [*_FILES, CONFIG], earlier, "run")
    for name in _FILES:
        (folder / name).unlink(missing_ok=True)
