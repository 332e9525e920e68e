"""Seeded runs of two examples and a Panda under the tracked margin, each built to cross a barrier.

python benchmarks/campaign.py --runs 1000              within the declared bounds
python benchmarks/campaign.py --runs 200 --excess 3    the disturbance at 3 times its bounds
"""

import argparse
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from adversaries import Jumps, Pusher, Rammer

from iidob_ros.core.errors import DivergenceError
from iidob_ros.core.safety.decision import Status
from iidob_ros.core.system import Vector
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.loop import Loop, Step

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from support.robots import published_urdf

DURATION = 4.0
SETTLED = 0.2  # until then the margin allows for any disturbance, which a rate limit may not meet
PANDA = "Panda, faulty drives"
PANDA_HOME = np.array([0.0, -0.2, 0.0, -1.9, 0.0, 1.8, 0.8])
PANDA_EFFORT = np.array([87.0] * 4 + [12.0] * 3)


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


def draw_panda(random: np.random.Generator) -> Settings:
    """A Panda in MuJoCo, with friction that sticks and a drive that lags and adds an offset."""
    rate, lag = float(random.choice([500, 1000])), random.uniform(0, 0.002)
    delay, noise = random.choice([0, 1, 2]) / rate, random.uniform(0, 0.01)
    friction = np.array([1.1] * 4 + [0.7, 0.4, 0.25]) * random.uniform(0.3, 1.5, 7)
    offset = 0.02 * PANDA_EFFORT * random.uniform(-1, 1, 7)
    push = 0.06 * PANDA_EFFORT * random.uniform(0.3, 1, 7)
    bandwidth, lag_steps = random.uniform(30, 100), round(lag * rate)
    values = {
        "model.urdf": str(published_urdf("panda")),
        "model.joints": [f"panda_joint{n}" for n in range(1, 8)],
        "model.rotor_inertia": [0.2] * 4 + [0.075] * 3,
        "rate": rate,
        "start": PANDA_HOME + random.uniform(-0.3, 0.3, 7),
        "limits.lower": PANDA_HOME - 0.6,
        "limits.upper": PANDA_HOME + 0.6,
        "limits.effort_rate": random.choice([np.inf, 1000.0]),
        "disturbance.force": random.uniform(1, 15),
        "disturbance.joint_torque": push + np.abs(offset),
        "disturbance.joint_torque_rate": push * random.uniform(2, 10),
        "disturbance.joint_jump": friction,
        "sensor.delay": delay + lag_steps / rate,
        "sensor.jitter": abs(lag_steps / rate - lag) + 0.75 * lag,
        "sensor.velocity_noise": noise,
        "observer.max_bandwidth": bandwidth,
        "safety.lambdas": random.uniform(30, 60, 2),
        "safety.solver": "daqp",
        "safety.cost": random.choice(["motion", "contact"]),
        "reference.amplitude": random.uniform(0.7, 1, 7),
        "reference.frequency": random.uniform(0.5, 3, 7),
        "plant.type": "mujoco",
        "plant.seed": int(random.integers(1 << 31)),
        "plant.delay": delay,
        "plant.drive_lag": lag,
        "plant.drive_offset": offset,
        "plant.friction": friction,
        "plant.velocity_noise": noise,
    }
    return Settings(values)


def build_panda(random: np.random.Generator, excess: float) -> Loop:
    loop = Loop(settings := draw_panda(random))
    bounds = loop.stages.bounds.by_group()
    sizes = bounds["size"] - np.abs([0, *settings["plant.drive_offset"]])
    channels = np.delete(np.eye(13), [3, 4, 5], axis=0)  # a force, and the joints' torques
    style = random.choice(Pusher.STYLES)
    loop.simulator.push = Pusher(
        loop, style, channels, excess * sizes, excess * bounds["rate"], random
    )
    if (driver := random.choice(["sine", "jumps", "ram"])) != "sine":
        loop.reference = Jumps(random, PANDA_HOME, reach=1.2)
    if driver == "ram":
        loop.stages.controller = Rammer(PANDA_EFFORT * random.uniform(0.3, 1), PANDA_HOME, None)
    return loop


def build(seed: int, excess: float = 1.0) -> tuple[Loop, str]:
    random = np.random.default_rng(seed)
    if seed % 10 == 9:
        return build_panda(random, excess), PANDA
    arm = seed % 4 > 0
    settings = load_settings("manipulator" if arm else "planar").changed(draw_settings(random, arm))
    if seed % 5 == 1:  # the delay is a whole period off, and the jitter says that it may be
        period, delay = 1 / settings["rate"], settings["sensor.delay"]
        wrong = delay + (random.choice([-period, period]) if delay else period)
        jitter = settings["sensor.jitter"] + period
        settings = settings.changed({"plant.delay": wrong, "sensor.jitter": jitter})
    loop = Loop(settings)
    sizes, rates = (excess * loop.stages.bounds.by_group()[key] for key in ("size", "rate"))
    channels = np.eye(8)[[0, 2]] if arm else np.eye(1)  # the arm's w is the force along x and z
    style = random.choice(Pusher.STYLES)
    loop.simulator.push = Pusher(loop, style, channels, sizes, rates, random)
    driver = random.choice(["sine", "jumps", "ram"])
    if driver != "sine":
        loop.reference = Jumps(random, np.zeros(2), reach=2.5)
    if driver == "ram":  # the planar system is unstable away from its barriers
        towards = None if arm else np.array([-1.0, 1.0])
        loop.stages.controller = Rammer(random.uniform(50, 500), np.zeros(2), towards)
    limited = np.isfinite(loop.model.limits.effort).any()
    return loop, ("two links, input limits" if limited else "two links") if arm else "planar"


def _lag(loop: Loop, step: Step, before: Vector) -> Vector | float:
    """The part of the true d by which a drive trails its command. The filter takes it for delay."""
    settings = loop.stages.settings
    if not settings["plant.drive_lag"][0]:
        return 0.0
    trailing = loop.simulator.effort - settings["plant.drive_offset"] - before
    return loop.model.system.terms(step.state)[1].full() @ trailing


def run(seed: int, excess: float = 1.0) -> Result:
    loop, group = build(seed, excess)
    rows = loop.model.system.disturbed
    least, used, applied, fired, infeasible = [], [], [], False, 0
    before = loop.simulator.applied
    try:
        for step in loop.run(DURATION):
            least.append(step.least.min())
            error = step.estimate - step.disturbance + _lag(loop, step, before)
            used.append((np.abs(error)[rows] / step.error_bound[rows]).max())
            applied.append(step.command.copy())
            before = step.applied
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
        # A lag is only roughly a delay, so the Pandas break an assumption, and may be flagged.
        flagged = [r for r in results if r.group != PANDA and (r.bound_used > 1 or r.monitor_fired)]
        failed = [r for r in results if r.least < 0] + flagged
    failed += [r for r in results if not r.within_limits]
    for result in failed:
        print(result)
    return int(bool(failed))


if __name__ == "__main__":
    raise SystemExit(main())
