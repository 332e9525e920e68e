"""Published arms under the filter, the wrench estimate, and seeded cluttered scenes.

pip install mujoco example-robot-data
python benchmarks/arms.py
"""

import argparse

import numpy as np
from scenes import URDFS, urdf

from iidob_ros.calibration.proposal.derivation import Proposal
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.safety.decision import Status
from iidob_ros.models.dynamics.wrench import WrenchEstimator
from iidob_ros.runs.run_log import RunLog
from iidob_ros.settings.model import build_model
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.loop import Loop

SENSORS = {
    f"{side}.{key}": value
    for side in ("sensor", "plant")
    for key, value in (("velocity_noise", 0.002), ("delay", 0.004))
}


def proposed(name: str) -> Settings:
    return Proposal(urdf(name)).settings


def summary(settings: Settings) -> dict:
    loop = Loop(settings)
    log = RunLog(settings, loop.model)
    last_infeasible = 0.0
    for step in loop.run(settings["duration"]):
        log.add(step)
        if step.status is Status.INFEASIBLE:
            last_infeasible = step.time
    result = log.finish(last_infeasible=last_infeasible)
    result["load"] = max(list(result["peak_input"].values()) / loop.model.limits.effort)
    return result


def published_arms() -> None:
    print("| Arm | Least h | Peak torque, of its limit | Least h in MuJoCo | Least h, no filter |")
    print("|---|---|---|---|---|")
    for name in URDFS:
        changes = ({}, {"plant.type": "mujoco"}, {"safety.method": "none"})
        ours, theirs, none = (summary(proposed(name).changed(change)) for change in changes)
        print(
            f"| {name} | {ours['least_barrier']:.2g} | {ours['load']:.0%} "
            f"| {theirs['least_barrier']:.2g} | {none['least_barrier']:.2f} |"
        )


def wrench() -> None:
    """The demonstration's swing, which passes singularities, under a wrench at 3 rad/s."""
    print("| Arm | Whole wrench | Force | Torque | Samples flagged |\n|---|---|---|---|---|")
    push = np.array([12, -8, 10, 0.6, -0.5, 0.3])
    for name in URDFS:
        changes = {"plant.type": "mujoco", "plant.push.torque": None, "plant.push.direction": push}
        loop = Loop(proposed(name).changed(changes))
        estimator, estimate = WrenchEstimator(loop.model.arm), Estimate(loop.model.system)
        rows = []
        for step in loop.run(10):
            estimate.state[:], estimate.external[:] = step.state, step.estimate
            estimator.step(estimate)
            rows.append([*push * np.sin(3 * step.time), *estimator.wrench, estimator.ambiguous])
        true, found, flagged = np.split(np.array(rows), [6, 12], axis=1)
        assert np.isfinite(found).all()
        clear = flagged.ravel() == 0
        whole, force, torque = (
            np.linalg.norm((found - true)[clear, part]) / np.linalg.norm(true[clear, part])
            for part in (slice(6), slice(3), slice(3, 6))
        )
        print(f"| {name} | {whole:.1%} | {force:.1%} | {torque:.1%} | {flagged.mean():.0%} |")


def scene(settings: Settings, seed: int) -> Settings:
    """A box, four balls and self-collision, clear of the start, and a swing that ignores them."""
    random = np.random.default_rng(seed)
    values = {
        "duration": 6.0,
        "plant.seed": seed,
        "reference.offset": None,
        "reference.phase": None,
        "reference.amplitude": random.uniform(-3, 3, 7),
        "reference.frequency": random.uniform(0.5, 2, 7),
        "barriers.cell.type": "box",
        "barriers.cell.lower": [-0.6, -0.6, 0.0],
        "barriers.cell.upper": [0.75, 0.6, 1.0],
        "barriers.self.type": "self_collision",
        "barriers.self.protects": ["hand", "wrist"],
        "barriers.self.against": ["shoulder"],
    }
    links = {"shoulder": "link1", "elbow": "link4", "wrist": "link6", "hand": "hand"}
    for name, link in links.items():
        values |= {f"spheres.{name}.link": f"panda_{link}", f"spheres.{name}.radius": 0.1}
    for ball in ("a", "b", "c", "d"):
        values |= {f"barriers.{ball}.type": "sphere", f"barriers.{ball}.radius": 0.08}
    while True:
        for ball in ("a", "b", "c", "d"):
            values[f"barriers.{ball}.centre"] = random.uniform([-0.6, -0.6, 0], [0.7, 0.6, 1])
        model = build_model(result := settings.changed(values))
        if Stages(result, model).safety_filter.evaluate_at(model.start).values.min() > 0.05:
            return result


def scenes(count: int) -> None:
    print("| Sensors | Runs | Crossed | Least h | Infeasible after the first 20 ms |")
    print("|---|---|---|---|---|")
    panda = proposed("Panda")
    for label, sensors in (("perfect", {}), ("0.002 rad/s of noise, 4 ms of delay", SENSORS)):
        runs = [summary(scene(panda.changed(sensors), seed)) for seed in range(count)]
        crossed = sum(not run["safe"] for run in runs)
        least = min(run["least_barrier"] for run in runs)
        infeasible = sum(run["last_infeasible"] > 0.02 for run in runs)
        print(f"| {label} | {count} | {crossed} | {least:.2g} | {infeasible} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=int, default=30, help="runs for each kind of sensor")
    arguments = parser.parse_args()
    published_arms()
    print()
    wrench()
    print()
    scenes(arguments.scenes)


if __name__ == "__main__":
    main()
