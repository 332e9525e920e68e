"""Seeded runs of both examples under the tracked margin, each built to cross a barrier.

python benchmarks/campaign.py --runs 1000              within the declared bounds
python benchmarks/campaign.py --runs 200 --excess 3    the disturbance at 3 times its bounds
"""

import argparse
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from adversaries import Jumps, Pusher, Rammer

from iidob_ros.core.errors import DivergenceError
from iidob_ros.core.safety.decision import Status
from iidob_ros.settings.files import load_settings
from iidob_ros.simulation.loop import Loop

DURATION = 4.0
SETTLED = 0.2  # until then the margin allows for any disturbance, which a rate limit may not meet


@dataclass(frozen=True)
class Result:
    """``least`` is h between samples; ``bound_used`` the greatest |d_hat - d| over its bound."""

    seed: int
    group: str
    least: float
    bound_used: float
    monitor_fired: bool
    infeasible: int
    within_limits: bool


def draw_settings(random: np.random.Generator, arm: bool) -> dict[str, Any]:
    """Timing, sensors, limits and a start, with the plant inside what the filter assumes."""
    rate = float(random.choice([250, 500, 1000]))
    delay = random.choice([0, 1, 3]) / rate
    jitter = random.choice([0, random.uniform(0, 0.5)]) / rate
    noise = random.choice([0, random.uniform(0, 0.02)])
    values = {
        "safety.margin": "tracked",
        "safety.solver": random.choice(["osqp", "daqp"]),
        "observer.eta": 0.01,
        "observer.max_bandwidth": random.uniform(20, 100) if noise else np.inf,
        "rate": rate,
        "plant.seed": int(random.integers(1 << 31)),
        "reference.offset": random.uniform(-1, 1, 2),
        "reference.amplitude": random.uniform(1, 2.5, 2),
        "reference.frequency": random.uniform(0.5, 4, 2),
        "reference.phase": random.uniform(0, 2 * np.pi, 2),
    }
    for side in ("plant", "sensor"):
        values |= {f"{side}.delay": delay, f"{side}.jitter": jitter}
        values[f"{side}.velocity_noise"] = noise
    if not arm:
        return values | {"start": random.uniform([-0.7, -2], [2, 0.7])}
    values["start"] = random.uniform([-0.7, -0.9, -0.5, -0.5], [1.2, 0.7, 0.5, 0.5])
    if random.random() < 0.6:
        values["limits.effort"] = random.uniform(60, 150)
        values["limits.velocity"] = random.choice([np.inf, random.uniform(2, 4)])
        values["limits.effort_rate"] = random.choice([np.inf, random.uniform(1500, 5000)])
    return values


def build(seed: int, excess: float = 1.0) -> tuple[Loop, str]:
    random = np.random.default_rng(seed)
    arm = seed % 4 > 0
    settings = load_settings("manipulator" if arm else "planar").changed(draw_settings(random, arm))
    if seed % 5 == 1:  # the delay is a whole period off, and the jitter says that it may be
        period, delay = 1 / settings["rate"], settings["sensor.delay"]
        wrong = delay + (random.choice([-period, period]) if delay else period)
        jitter = settings["sensor.jitter"] + period
        settings = settings.changed({"plant.delay": wrong, "sensor.jitter": jitter})
    loop = Loop(settings)
    size, rate = (excess * settings[f"disturbance.{key}"] for key in ("bound", "rate_bound"))
    loop.simulator.push = Pusher(loop, random.choice(Pusher.STYLES), size, rate, random)
    driver = random.choice(["sine", "jumps", "ram"])
    if driver != "sine":
        loop.reference = Jumps(random, reach=2.5)
    if driver == "ram":  # the planar system is unstable away from its barriers
        towards = None if arm else np.array([-1.0, 1.0])
        loop.stages.controller = Rammer(random.uniform(50, 500), towards)  # type: ignore[assignment]
    limited = np.isfinite(loop.model.limits.effort).any()
    return loop, ("arm, input limits" if limited else "arm") if arm else "planar"


def run(seed: int, excess: float = 1.0) -> Result:
    loop, group = build(seed, excess)
    rows = loop.model.system.disturbed
    least, used, applied, fired, infeasible = [], [], [], False, 0
    try:
        for step in loop.run(DURATION):
            least.append(step.least.min())
            used.append(
                (np.abs(step.estimate - step.disturbance)[rows] / step.error_bound[rows]).max()
            )
            applied.append(step.applied)
            fired |= step.beyond_bounds
            infeasible += step.status is Status.INFEASIBLE and step.time > SETTLED
    except DivergenceError:
        least.append(-np.inf)
    limits, period = loop.model.limits, loop.stages.sampling.period
    within = (np.abs(applied) <= limits.effort).all() and (
        np.abs(np.diff(applied, axis=0)) <= np.multiply(limits.rate, period) + 1e-9
    ).all()
    return Result(seed, group, min(least), max(used), fired, infeasible, bool(within))


def table(results: list[Result]) -> str:
    groups = defaultdict(list)
    for result in sorted(results, key=lambda result: result.group):
        groups[result.group].append(result)
    lines = [
        "| System | Runs | Crossed | Least h | Error over its bound, at most | Monitor fired "
        "| Infeasible after 0.2 s | Past an input limit |",
        "|---" * 8 + "|",
    ]
    for group, runs in groups.items():
        cells = (
            group,
            len(runs),
            sum(run.least < 0 for run in runs),
            f"{min(run.least for run in runs):.2g}",
            f"{max(run.bound_used for run in runs):.4f}",
            sum(run.monitor_fired for run in runs),
            sum(run.infeasible > 0 for run in runs),
            sum(not run.within_limits for run in runs),
        )
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--excess", type=float, default=1.0, help="a factor on both bounds")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        results = list(pool.map(partial(run, excess=arguments.excess), seeds, chunksize=10))
    print(table(results))
    if arguments.excess > 1:
        failed = [r for r in results if r.least < 0 and not r.monitor_fired]
        print(f"Crossed without the monitor firing: {len(failed)}")
    else:
        failed = [r for r in results if r.least < 0 or r.bound_used > 1 or r.monitor_fired]
    failed += [r for r in results if not r.within_limits]
    for result in failed:
        print(result)
    return int(bool(failed))


if __name__ == "__main__":
    raise SystemExit(main())
