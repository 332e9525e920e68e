"""The twin behind its two position servos, sent through a floor: this filter beside mink.

    python benchmarks/servo_twin.py [--seeds 5] [--only ours]

The filter is what `iidob init` and `iidob calibrate` write from a recording of `wander`. mink gets
the least clearance at which this very run does not cross. It needs `pip install mink`.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import mink
import mujoco
import numpy as np
import twin

import iidob_ros as iidob
from iidob_ros.cli.main import main as command
from iidob_ros.core.system import Vector
from iidob_ros.settings.values import Settings

Protect = Callable[[Vector, Vector, Vector, Vector], Vector]
Gaps = tuple[float, float]

LINK, RADIUS, DEPTH = "panda_hand", 0.01, 0.15
RECORDED, DIVED = 30.0, 10.4  # seconds
MINK_GAINS = (0.03, 0.1)  # the share of the gap that its command may close in one period


def new_twin(seed: int, recorded: bool = False) -> Any:
    """The seed draws its masses and noise. In the dive, the pushes are others."""
    return twin.Twin(twin.Faults(seed=seed), twin.pushes(2 * seed + (not recorded)))


class Scene:
    """The arm's kinematics in MuJoCo, with a ball at the hand and a floor ``DEPTH`` below it."""

    def __init__(self) -> None:
        root = ElementTree.parse(twin.PANDA.urdf).getroot()
        for link in root.iter("link"):
            for shape in link.findall("visual") + link.findall("collision"):
                link.remove(shape)
        for joint in root.findall("joint"):
            if joint.get("name") not in twin.PANDA.joints:
                joint.set("type", "fixed")
        spec = mujoco.MjSpec.from_string(ElementTree.tostring(root, encoding="unicode"))
        spec.compiler.fusestatic = False
        spec.body(LINK).add_geom(name="tool", size=[RADIUS, 0, 0], density=0)
        plane = spec.worldbody.add_geom(
            name="floor", type=mujoco.mjtGeom.mjGEOM_PLANE, size=[2, 2, 1]
        )
        self.model, self.floor = spec.compile(), 0.0
        self.floor = plane.pos[2] = self.gaps(twin.PANDA.home[None])[0] - DEPTH
        self.model = spec.compile()

    def gaps(self, positions: Vector) -> Vector:
        data, heights = mujoco.MjData(self.model), []
        for data.qpos[:] in positions:
            mujoco.mj_kinematics(self.model, data)
            heights.append(data.geom("tool").xpos[2])
        return np.array(heights) - RADIUS - self.floor

    def dive(self, servo: str, seed: int, protect: Protect) -> Gaps:
        """The least gap, and the mean gap while the target is as deep as it goes, in mm."""
        _, truth = twin.serve(new_twin(seed), twin.SERVOS[servo], protect, twin.dive, DIVED)
        gaps = 1e3 * self.gaps(truth)
        leaning = 2 * np.sin(1.5 * twin.PANDA.period * np.arange(len(gaps))) >= 1
        return gaps.min(), gaps[leaning].mean()


def calibrated(servo: str, seed: int, folder: Path) -> Settings:
    first, second, recording = (folder / name for name in ("init.yaml", "arm.yaml", "wander.csv"))
    arm = new_twin(seed, recorded=True)
    rows, _ = twin.serve(
        arm, twin.SERVOS[servo], lambda *given: given[3], twin.PANDA.wander, RECORDED
    )
    twin.save(recording, rows)
    init = ["init", twin.PANDA.urdf, "--interface", "position", "--out", first]
    for words in (init, ["calibrate", first, recording, "--out", second]):
        with redirect_stdout(sys.stderr):
            if command(list(map(str, words))):
                raise SystemExit(1)
    return iidob.load_settings(second)


def ours(scene: Scene, servo: str, seed: int, flags: list[tuple[bool, bool]]) -> Protect:
    with tempfile.TemporaryDirectory() as folder:
        settings = calibrated(servo, seed, Path(folder))
    floor = {
        "start": twin.PANDA.home,
        "spheres.tool.link": LINK,
        "spheres.tool.radius": RADIUS,
        "barriers.floor.type": "half_space",
        "barriers.floor.point": [0, 0, scene.floor],
        "barriers.floor.normal": [0, 0, 1],
    }
    stages = iidob.Stages(settings.changed(floor))

    def protect(q: Vector, v: Vector, applied: Vector, wish: Vector) -> Vector:
        estimate = stages.observer.step(twin.SERVO_PERIOD, np.append(q, v), applied)
        decision = stages.safety_filter.step(stages.disturbance_filter.step(estimate), wish)
        flags.append((decision.status is iidob.Status.INFEASIBLE, estimate.beyond_bounds))
        return decision.command

    return protect


def minks(scene: Scene, gain: float, clearance: float) -> Protect:
    """mink's differential inverse kinematics, from the last command towards the wish."""
    model, period = scene.model, twin.SERVO_PERIOD
    configuration, task = (
        mink.Configuration(model, twin.PANDA.home.copy()),
        mink.PostureTask(model, 1.0),
    )
    limits = [
        mink.ConfigurationLimit(model),
        mink.VelocityLimit(
            model, dict(zip(twin.PANDA.joints, [2.175] * 4 + [2.61] * 3, strict=True))
        ),
        mink.CollisionAvoidanceLimit(
            model,
            [(["tool"], ["floor"])],
            gain=gain * period,  # mink divides its bound on a step by the period
            minimum_distance_from_collisions=clearance,
            collision_detection_distance=1.0,
        ),
    ]

    def protect(q: Vector, v: Vector, applied: Vector, wish: Vector) -> Vector:
        task.set_target(wish)
        velocity = mink.solve_ik(configuration, [task], period, "daqp", limits=limits)
        configuration.integrate_inplace(velocity, period)
        return configuration.q

    return protect


def least_clearance(scene: Scene, servo: str, seed: int, gain: float) -> dict[float, Gaps]:
    """The gaps with no clearance, and with the least that does not cross, to a millimetre."""
    tried: dict[float, Gaps] = {}
    clearance = 0.0
    while clearance not in tried:
        least, _ = tried[clearance] = scene.dive(servo, seed, minks(scene, gain, 1e-3 * clearance))
        clearance -= np.floor(least)
    enough = min(clearance for clearance, (least, _) in tried.items() if least >= 0)
    return {mm: tried[mm] for mm in (0.0, enough)}


def row(servo: str, name: str, gaps: list[Gaps]) -> str:
    least, mean = np.transpose(gaps)
    spread = f"{mean.min():.1f}, {np.median(mean):.1f}, {mean.max():.1f}"
    return f"| {servo} | {name} | {least.min():.1f} | {spread} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="how many twins, from seed 0")
    parser.add_argument("--only", choices=("ours", "mink"))
    arguments, scene = parser.parse_args(), Scene()
    seeds = range(arguments.seeds)
    print("| Servo | Filter | Least gap, mm | Mean gap while leaning, mm: least, median, most |")
    for servo in twin.SERVOS:
        if arguments.only != "mink":
            flags: list[tuple[bool, bool]] = []
            gaps = [scene.dive(servo, seed, ours(scene, servo, seed, flags)) for seed in seeds]
            infeasible, beyond = np.mean(flags, axis=0)
            remark = f"{infeasible:.2%} infeasible, {beyond:.0%} beyond the bounds"
            print(row(servo, "This filter", gaps), remark, flush=True)
        for gain in MINK_GAINS if arguments.only != "ours" else ():
            runs = [least_clearance(scene, servo, seed, gain) for seed in seeds]
            clearances = ", ".join(f"{max(run):g}" for run in runs)
            print(row(servo, f"mink, gain {gain}, no clearance", [run[0] for run in runs]))
            name = f"mink, gain {gain}, clearances of {clearances} mm"
            print(row(servo, name, [run[max(run)] for run in runs]), flush=True)


if __name__ == "__main__":
    main()
