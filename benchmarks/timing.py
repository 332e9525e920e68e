"""Record a closed-loop run, and time the stages as they go through its samples again."""

import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.settings.files import dump_settings
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.loop import Loop

ROUNDS = 3
_START_UP = """
import sys
import iidob_ros
shield = iidob_ros.Shield(sys.argv[1])
model, joints = shield.stages.model, len(shield.joints)
shield.step(model.start[:joints], model.holding_command(model.start), model.start[joints:])
"""


@dataclass(frozen=True)
class Timing:
    """For each sample: microseconds, whether a barrier was active, and whether the solver ran."""

    times: Vector
    active: np.ndarray
    solved: np.ndarray
    commands: Vector

    @property
    def median(self) -> float:
        return float(np.median(self.times))

    def row(self, name: str) -> str:
        cells = [f"{self.active.mean():.0%}", f"{self.solved.mean():.0%}", f"{self.median:.1f}"]
        cells.append(f"{np.median(self.times[self.solved]):.1f}" if self.solved.any() else "")
        return f"| {name} | {' | '.join(cells)} | {self.times.max():.1f} |"


HEADER = (
    "| Case | Barrier active | Solver runs | Median | Median with the solver | Worst |\n"
    + "|---" * 6
    + "|"
)


class Case:
    """A recorded run, and the stages that made it."""

    def __init__(self, settings: Settings, duration: float) -> None:
        loop = Loop(settings)
        self.stages, self.samples, applied = loop.stages, [], loop.simulator.applied
        for step in loop.run(duration):
            self.samples.append((loop.simulator.measured, applied, step.nominal.copy()))
            applied = step.applied

    def time(self) -> Timing:
        """The observer, the disturbance filter and the safety filter together."""
        stages, clock = self.stages, time.perf_counter_ns
        observe, smooth = stages.observer.step, stages.disturbance_filter.step
        decide, solution = stages.safety_filter.step, stages.safety_filter.solution
        period, rows = stages.sampling.period, []
        for index, (state, applied, nominal) in enumerate(self.samples):
            dt, solves = period if index else 0.0, solution.solves
            start = clock()
            decision = decide(smooth(observe(dt, state, applied)), nominal)
            taken = (clock() - start) / 1e3
            rows.append(
                (taken, bool(decision.active), solution.solves > solves, decision.command.copy())
            )
        return Timing(*map(np.array, zip(*rows, strict=True)))


def best_rounds(timers: dict[str, Callable[[], Timing]]) -> dict[str, Timing]:
    """They take turns. Each sample counts with its least time, so the host's stalls drop out."""
    found = [{name: timer() for name, timer in timers.items()} for _ in range(ROUNDS)]
    return {
        name: replace(first, times=np.min([each[name].times for each in found], axis=0))
        for name, first in found[0].items()
    }


def start_up(settings: Settings, cold: bool) -> float:
    """Seconds from starting Python to the first safe command."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "arm.yaml")
        config.write_text(dump_settings(settings))
        environment = os.environ | ({"XDG_CACHE_HOME": folder} if cold else {})
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", _START_UP, config], check=True, env=environment)
        return time.perf_counter() - start


def spread_of(measure: Callable[[], float], repeats: int) -> str:
    figures = [measure() for _ in range(repeats)]
    return f"{np.median(figures):.3g} ({min(figures):.3g} to {max(figures):.3g})"


def machine() -> str:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = found[1] if found else platform.machine()
    return f"Machine: {os.cpu_count()} cores of {processor}, Python {platform.python_version()}."
