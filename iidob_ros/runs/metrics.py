"""The figures of a run, gathered block by block so that memory stays flat."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from iidob_ros.core.safety.status import STATUSES, UNSAFE, Status
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.runs.verdict import Reasons, Verdict

#: Errors are counted from this time on, once the start has died away.
SETTLING_TIME = 0.5

#: The ``status`` column holds a place in this list, which is part of the files' format.


class Metrics:
    """``reasons`` gets the lapses of the samples from the time ``since`` to ``until``."""

    def __init__(self, model: Model, reasons: Reasons) -> None:
        self._model, self._reasons = model, reasons
        self.since, self.until = -np.inf, np.inf
        self._least = np.full(len(model.barrier_names), np.inf)
        self._noted: tuple[float, int] | None = None
        self._peak = np.zeros(model.system.input_size)
        self._variation = np.zeros(model.system.input_size)
        self._last_input: Vector | None = None
        self._statuses = np.zeros(len(STATUSES), dtype=int)
        self._squares = np.zeros(3)  # of the estimate's error, the disturbance, the tracking error
        self._tracked = self._lost = self._beyond = self._outside_bound = 0
        self._duration = 0.0

    def note_least(self, value: float, barrier: int) -> None:
        """Say which barrier is a sample's least, where the rows hold only each group's value."""
        self._noted = min(self._noted or (value, barrier), (value, barrier))

    def add(self, block: SimpleNamespace) -> None:
        """Take rows of a `RunLog`, by the names of its column groups."""
        self._duration = float(block.t[-1, 0])
        self._least = np.fmin(self._least, np.fmin.reduce(block.h_least))
        self._peak = np.fmax(self._peak, np.abs(block.u).max(axis=0))
        before = block.u[:1] if self._last_input is None else self._last_input
        self._variation += np.abs(np.diff(block.u, axis=0, prepend=before)).sum(axis=0)
        self._last_input = block.u[-1:].copy()

        seen = block.lost[:, 0] == 0
        self._lost += int((~seen).sum())
        self._statuses += np.bincount(block.status[seen, 0].astype(int), minlength=len(STATUSES))
        self._beyond += int(block.beyond_bounds[seen].sum())
        error = np.abs(block.d_hat - block.d)
        outside = seen & (error > block.d_bound).any(axis=1)
        self._outside_bound += int(outside.sum())

        time = block.t[:, 0]
        judged = (self.since <= time) & (time <= self.until)
        for kind, lapsed in (
            *((s.value, seen & (block.status[:, 0] == STATUSES.index(s))) for s in UNSAFE),
            ("beyond_bounds", seen & (block.beyond_bounds[:, 0] > 0)),
            ("error_bound", outside),
            ("lost", ~seen),
        ):
            self._reasons.count_all(kind, time[lapsed & judged])

        settled = time >= SETTLING_TIME
        size = block.target.shape[1]
        reachable = np.clip(block.target, self._model.lower[:size], self._model.upper[:size])
        miss = (block.x[:, :size] - reachable)[settled]
        self._tracked += int(np.isfinite(miss).sum())
        self._squares += [np.nansum(part**2) for part in (error[settled], block.d[settled], miss)]

    def summary(self) -> dict[str, Any]:
        """The figures so far; None for one that the run cannot give."""
        names, inputs = self._model.barrier_names, self._model.system.input_names
        least = [_number(value) for value in self._least]
        worst = self._noted[1] if self._noted else int(np.argmin(self._least))
        error, size, miss = self._squares
        counts = dict(
            zip((status.value for status in STATUSES), self._statuses.tolist(), strict=True)
        )
        return {
            "duration": self._duration,
            "samples": sum(counts.values()) + self._lost,
            "least_barrier": least[worst],
            "least_barrier_name": names[worst],
            "least_barriers": dict(zip(names, least, strict=True)),
            "estimate_error": _number(np.sqrt(error / size)) if size > 1e-12 else None,
            "tracking_error": _number(np.sqrt(miss / self._tracked)) if self._tracked else None,
            "peak_input": dict(zip(inputs, map(_number, self._peak), strict=True)),
            "input_variation": {
                name: _number(total / self._duration) if self._duration else None
                for name, total in zip(inputs, self._variation, strict=True)
            },
            "status_counts": counts,
            "lost_samples": self._lost,
            "samples_beyond_bounds": self._beyond,
            "samples_outside_error_bound": self._outside_bound,
        }


def _number(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) if np.isfinite(value) else None


def describe(summary: dict[str, Any]) -> str:
    """A summary in a few lines, the verdict first."""
    estimate, tracking = summary["estimate_error"], summary["tracking_error"]
    counts, least = summary["status_counts"], summary["least_barrier"]
    changed = sum(counts.values()) - counts[Status.NOMINAL.value]
    cause = "commands clipped" if summary.get("method") == "none" else "filter stepped in"
    lines = [
        str(Verdict.of(summary)),
        least is not None
        and f"  least barrier value  {least:.4g} ({summary['least_barrier_name']})",
        estimate is not None and f"  estimate error       {estimate:.2%} of the disturbance, RMS",
        tracking is not None and f"  tracking error       {tracking:.3g} RMS",
        f"  {cause:<21}at {changed} of {summary['samples']} samples, "
        f"over {summary['duration']:g} s",
    ]
    for kind, label, count in (
        ("infeasible", "no safe command", counts[Status.INFEASIBLE.value]),
        ("beyond_bounds", "beyond the bounds", summary["samples_beyond_bounds"]),
        ("solver_failed", "step cut short", counts[Status.SOLVER_FAILED.value]),
    ):
        if count and kind not in summary["reasons"]:
            disarmed = "armed_at" in summary
            lines.append(f"  {label:<21}at {count} samples{', while disarmed' * disarmed}")
    if (armed := summary.get("armed_at")) is not None:
        lines.append(f"  armed at             {armed:.3f} s")
    return "\n".join(line for line in lines if line)
