"""Time each stage beside cbfpy's fastest set-up, and write the table in docs/speed.md.

Each case replays the samples of a closed-loop run in order and times every call. Its figures are
over equally many samples with and without an active barrier.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iidob_ros.analysis.runs.run_log import RunLog
from iidob_ros.core.system import Vector
from iidob_ros.settings.files import dump_settings, load_settings
from iidob_ros.settings.proposal.derivation import Proposal
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.loop import Loop

ROUNDS = 5  # Shared machines have slow spells. As of cbfpy's twenty set-ups, the best counts.
HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "speed.md"
START_UP = """
import sys
from iidob_ros.settings.files import load_settings
from iidob_ros.simulation.loop import Loop
next(Loop(load_settings(sys.argv[1])).run(1.0))
"""


@dataclass(frozen=True)
class Timing:
    """Microseconds for each sample of a run, and whether a barrier was active at it."""

    times: Vector
    active: np.ndarray

    @property
    def halves(self) -> tuple[Vector, Vector]:
        sides = self.times[~self.active], self.times[self.active]
        count = min(map(len, sides))
        idle, active = (side[np.linspace(0, len(side) - 1, count).astype(int)] for side in sides)
        return idle, active

    @property
    def median(self) -> float:
        return float(np.median(self.halves))

    def row(self, name: str, peer: float) -> str:
        idle, active = self.halves
        figures = self.median, np.percentile(self.halves, 99), np.median(idle), np.median(active)
        return f"| {name} | {' | '.join(f'{f:.1f}' for f in figures)} | {self.median / peer:.2f} |"


class Case:
    """A recorded run, and the stages that made it."""

    def __init__(self, settings: Settings, duration: float) -> None:
        loop = Loop(settings)
        self.stages, self.samples, applied = loop.stages, [], loop.simulator.applied
        for step in loop.run(duration):
            self.samples.append((loop.simulator.measured, applied, step.nominal.copy()))
            applied = step.applied

    def time(self) -> tuple[Timing, Timing]:
        """The safety filter alone, and all three stages."""
        stages, clock = self.stages, time.perf_counter_ns
        observe, smooth = stages.observer.step, stages.disturbance_filter.step
        decide, period = stages.safety_filter.step, stages.sampling.period
        alone, together, active = [], [], []
        for index, (state, applied, nominal) in enumerate(self.samples):
            dt = period if index else 0.0
            start = clock()
            estimate = smooth(observe(dt, state, applied))
            middle = clock()
            decision = decide(estimate, nominal)
            end = clock()
            alone.append((end - middle) / 1e3)
            together.append((end - start) / 1e3)
            active.append(bool(decision.active))
        return Timing(np.array(alone), np.array(active)), Timing(
            np.array(together), np.array(active)
        )


def fastest_peer(case: Case, active: np.ndarray, pythons: list[str]) -> tuple[str, Timing]:
    states, _, nominals = zip(*case.samples, strict=True)
    timings = {}
    with tempfile.TemporaryDirectory() as folder:
        given, taken = Path(folder, "samples.npz"), Path(folder, "times.npz")
        np.savez(given, states=states, nominals=nominals)
        for python in pythons:
            subprocess.run([python, HERE / "peer_cbfpy.py", given, taken], check=True)
            timings |= {name: Timing(times, active) for name, times in np.load(taken).items()}
    for name, timing in timings.items():
        print(f"{timing.median:7.1f} us  cbfpy, {name}", file=sys.stderr)
    return min(timings.items(), key=lambda item: item[1].median)


def panda() -> Settings:
    """What `iidob init` writes: position, velocity and torque limits."""
    packages = Path(sysconfig.get_path("purelib"))
    return Proposal(next(packages.glob("**/panda_description/urdf/panda.urdf")), None).settings


def with_obstacles(settings: Settings, count: int) -> Settings:
    """``count`` barriers in all: the position limits, and obstacles for two spheres on the arm."""
    values = {"limits.velocity": np.inf}
    for name, link in (("elbow", "panda_link4"), ("hand", "panda_hand")):
        values |= {f"spheres.{name}.link": link, f"spheres.{name}.radius": 0.05}
    random = np.random.default_rng(0)
    for i in range((count - 14) // 2):
        direction = random.normal(size=3)
        centre = [0, 0, 0.333] + random.uniform(0.95, 1.3) * direction / np.linalg.norm(direction)
        obstacle = {"type": "sphere", "centre": centre, "radius": 0.05}
        values |= {f"barriers.o{i}.{key}": value for key, value in obstacle.items()}
    return settings.changed(values | {"reference.frequency": 0.7})


def spread_of(measure: Callable[[], float], repeats: int) -> str:
    figures = [measure() for _ in range(repeats)]
    return f"{np.median(figures):.3g} | {min(figures):.3g} to {max(figures):.3g}"


def start_up(settings: Settings, cold: bool) -> float:
    """Seconds from starting Python to the first safe command, with all six kernels."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "arm.yaml")
        config.write_text(dump_settings(settings))
        environment = os.environ | ({"XDG_CACHE_HOME": folder} if cold else {})
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", START_UP, config], check=True, env=environment)
        return time.perf_counter() - start


def real_time_factor() -> float:
    settings = load_settings("manipulator")
    loop = Loop(settings)
    with tempfile.TemporaryDirectory() as folder:
        log, start = RunLog(settings, loop.model, Path(folder)), time.perf_counter()
        for step in loop.run(10.0):
            log.add(step)
        return 10.0 / (time.perf_counter() - start)


def measure(peer_pythons: list[str]) -> str:
    tracked = load_settings("manipulator", ["safety.margin=tracked", "observer.eta=0.01"])
    limited, arm, rows = tracked.changed({"limits.effort": 40}), panda(), []
    cases = {
        "Two-link": Case(tracked.changed({"safety.solver": "daqp"}), 10.0),
        "Two-link, 40 N m": Case(limited.changed({"safety.solver": "daqp"}), 10.0),
        "Two-link, 40 N m, OSQP": Case(limited, 10.0),
        "Two-link, the paper's margin": Case(
            load_settings("manipulator", ["safety.solver=daqp"]), 10.0
        ),
        "Panda, 28 barriers": Case(arm, 10.0),
        "Panda, noise, 4 ms delay": Case(
            arm.changed(
                {
                    f"{side}.{k}": v
                    for side in ("plant", "sensor")
                    for k, v in (("delay", 0.004), ("velocity_noise", 0.002))
                }
            ),
            10.0,
        ),
        **{f"Panda, {n} barriers": Case(with_obstacles(arm, n), 10.0) for n in (20, 200, 2000)},
    }
    rounds = [{name: case.time() for name, case in cases.items()} for _ in range(ROUNDS)]
    timings = {name: min((r[name] for r in rounds), key=lambda t: t[1].median) for name in cases}
    name, peer = fastest_peer(cases["Two-link"], timings["Two-link"][0].active, peer_pythons)
    rows.append(peer.row("cbfpy, two-link: filter alone", peer.median))
    for case, (alone, together) in timings.items():
        rows.append(alone.row(f"{case}: filter alone", peer.median))
        rows.append(together.row(f"{case}: all three", peer.median))
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return "\n".join(
        [
            "| Microseconds | Median | p99 | Median, idle | Median, active | Times cbfpy |",
            "|---" * 6 + "|",
            *rows,
            "",
            "| | Median | Range |",
            "|---|---|---|",
            f"| Panda start-up, warm cache (s) | {spread_of(lambda: start_up(arm, False), 5)} |",
            f"| Panda start-up, cold cache (s) | {spread_of(lambda: start_up(arm, True), 3)} |",
            f"| `simulate manipulator`, times real time | {spread_of(real_time_factor, 5)} |",
            "",
            f"cbfpy's fastest set-up: {name}. Machine: {os.cpu_count()} cores of "
            f"{processor[1] if processor else platform.machine()}, "
            f"Python {platform.python_version()}.",
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("peers", nargs="*", metavar="PYTHON", help="further Pythons with cbfpy")
    table = measure(parser.parse_args().peers or [sys.executable])
    print(table)
    head, mark, rest = PAGE.read_text().partition("<!-- make bench -->\n")
    PAGE.write_text(f"{head}{mark}{table}\n{rest[rest.index('<!-- end -->') :]}")


if __name__ == "__main__":
    main()
