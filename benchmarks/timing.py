"""Record a closed-loop run, and time the stages as they go through its samples again."""

import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.settings.files import dump_settings
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.loop import Loop

PAGE = Path(__file__).parents[1] / "docs" / "speed.md"
_START_UP = """
import sys
import iidob_ros as iidob
from iidob_ros.core.codegen.kernel import load
stages = iidob.Stages(iidob.load_settings(sys.argv[1]))
load(stages.safety_filter.kernel, stages.observer.kernel, stages.disturbance_filter.kernel)
held = stages.model.system.holding_input(stages.model.start)
estimate = stages.disturbance_filter.step(stages.observer.step(0.0, stages.model.start, held))
stages.safety_filter.step(estimate, held)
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
        cells = [f"{self.active.mean():.0%}", f"{self.solved.mean():.0%}"]
        for times in (self.times, self.times[self.solved]):
            cells += [f"{np.percentile(times, q):.1f}" if len(times) else "" for q in (50, 99)]
        return f"| {name} | {' | '.join(cells)} |"


HEADER = (
    "| Case | Barrier active | Solver runs | Median | p99 | Median with the solver "
    "| p99 with the solver |\n" + "|---" * 7 + "|"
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


def best_rounds(cases: dict[str, Case], rounds: int) -> dict[str, Timing]:
    """Shared machines have slow spells, so each case's round with the least median counts."""
    found = [{name: case.time() for name, case in cases.items()} for _ in range(rounds)]
    return {name: min((r[name] for r in found), key=lambda t: t.median) for name in cases}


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


def publish(name: str, lines: list[str]) -> None:
    """Print the lines, and put them between the marks for ``name`` in docs/speed.md."""
    text = "\n".join([*lines, "", machine()])
    print(text)
    head, mark, rest = PAGE.read_text().partition(f"<!-- {name} -->\n")
    PAGE.write_text(f"{head}{mark}{text}\n{rest[rest.index('<!-- end -->') :]}")
