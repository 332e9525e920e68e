"""A run's table, progress bar and closing words, kept by the plant or by the logger."""

import contextlib
import math
import sys
from collections import Counter
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import Any

from tqdm import tqdm

from iidob_ros.nodes.bags.folders import reusable
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.process import CROSSED
from iidob_ros.runs.metrics import describe
from iidob_ros.runs.progress import progress_bar
from iidob_ros.runs.run_log import RunLog
from iidob_ros.runs.verdict import Verdict
from iidob_ros.settings.run import is_simulated, run_duration
from iidob_ros.simulation.loop import Step

INTERRUPTED = "Interrupted."

_BINS_PER_E = 100
_NO_SAMPLE = "No sample came. Is joint_states published, in this namespace and ROS_DOMAIN_ID?"


class Latencies:
    """A histogram with bins 1% wide, so that its size does not grow with the run."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        if seconds > 0:
            self._counts[round(_BINS_PER_E * math.log(seconds))] += 1

    def summary(self) -> dict[str, float] | None:
        """The median, the 99th percentile and the greatest, in seconds."""
        if not self._counts:
            return None
        bins = sorted(self._counts)
        totals = list(zip(bins, accumulate(self._counts[b] for b in bins), strict=True))
        return {
            name: math.exp(next(b for b, n in totals if n >= share * totals[-1][1]) / _BINS_PER_E)
            for name, share in (("median", 0.5), ("p99", 0.99), ("max", 1.0))
        }


class RunTracker:
    """Writes ``run.out``, if set, as `iidob simulate` writes its folder."""

    def __init__(self, node: IidobNode) -> None:
        settings = node.settings
        self.duration = run_duration(settings)
        self.latencies = Latencies()
        self._folder = Path(settings["run.out"]) if settings["run.out"] else None
        saved = reusable(settings)
        if self.duration < math.inf:
            saved = saved.changed({"duration": self.duration, "run.duration": None})
        block = 8 if is_simulated(settings) and not node.lockstep else 256  # Pauses make it late.
        self.log = RunLog(saved, node.model, self._folder, block, simulated=is_simulated(settings))
        self._time = 0.0
        self._bar: tqdm | None = None
        if sys.stderr.isatty():
            node.runtime.every(0.2, self._draw)

    def add(self, step: Step, lapses: Iterable[str] = ()) -> None:
        """``lapses`` are keys of `LAPSES`: what failed at this sample that ``step`` omits."""
        self.log.add(step)
        self._time = step.time
        for kind in lapses:
            self.count(kind, step.time)

    def count(self, kind: str, time: float) -> None:
        """One of `LAPSES`. It counts only while the run is judged."""
        if self.log.metrics.since <= time <= self.log.metrics.until:
            self.log.reasons.count(kind, time)

    def close(self, **extra: Any) -> int:
        """Finish the folder, with ``extra`` in its summary, print the verdict, give the status."""
        if self._bar is not None:
            self._bar.close()
        if self.duration == math.inf and extra.get("stopped") == INTERRUPTED:
            extra["endless"] = True  # It has no other end, so this one is not early.
        latency = self.latencies.summary()
        summary = self.log.finish(latency=latency, **extra)
        lines = (
            [describe(summary)] if summary["samples"] else [str(Verdict.of(summary)), _NO_SAMPLE]
        )
        if latency:
            median, p99 = latency["median"] * 1e3, latency["p99"] * 1e3
            lines.append(f"  state to command     {median:.2f} ms median, {p99:.2f} ms p99")
        if extra.get("late_samples"):
            lines.append(f"  late samples         {extra['late_samples']}")
            lines.append("  For fewer, use --composed (composed:=true), or lower the rate.")
        if self._folder is not None:
            lines.append(f"  plot                 {self._folder / 'plot.png'}")
        with contextlib.suppress(OSError):  # The terminal may be gone.
            print("\n".join(lines), flush=True)
        return 0 if summary["safe"] else CROSSED

    def _draw(self) -> None:
        if self._bar is None:
            self._bar = progress_bar(self.duration)
        self._bar.update(min(self._time, self.duration) - self._bar.n)
