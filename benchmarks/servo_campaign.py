"""Seeded servos of three kinds, each calibrated from a recording and then sent through its limits.

    python benchmarks/servo_campaign.py SO101_URDF [--servos 30] [--first 0]

Each servo is tried with position and with velocity commands. The plant is MuJoCo with the arm's
real masses, sticking friction and noise, so its joints are not the independent servos of the model.
"""

import argparse
import logging
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from importlib import metadata
from itertools import pairwise
from pathlib import Path
from typing import Any

import casadi as ca
import mujoco
import numpy as np

from iidob_ros import Barrier, IidobError, Stages, Status
from iidob_ros.calibration.proposal.servo import servo_values
from iidob_ros.calibration.servo.calibrate import calibrate_servo
from iidob_ros.core.system import Vector
from iidob_ros.recordings import Recording
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.plants.mujoco_arm import MujocoArm

#: (time, measured state, applied command) -> command.
Control = Callable[[float, Vector, Vector], Vector]

REACH, FLOOR = 0.6, 0.2  # the joint limits about home, in rad; the floor, in the arm's own reach
RECORDED, HELD, PUSHED, QUIET = 14.0, 3.6, 1.5, 0.9  # seconds
RINGING = 0.002  # rad of travel back and forth in a quiet second, besides four encoder steps

# Bandwidth (rad/s), damping, delay (s), rates (Hz), and the friction's dead band (rad).
KINDS = {
    "compliant": ((10, 25), (0.55, 1.1), (0.004, 0.02), (100, 125), 0.004),
    "stiff": ((120, 280), (0.7, 1.2), (0.016, 0.1), (125, 125, 250), 0.0001),
    "hobby": ((15, 35), (0.6, 1.2), (0.02, 0.07), (30, 50, 60), 0.006),
}


def arms(so101: Path) -> dict[str, dict[str, Any]]:
    package = metadata.distribution("example-robot-data")
    robots = Path(str(package.locate_file("cmeel.prefix/share/example-robot-data/robots")))
    ur = ["shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3"]
    return {
        "Panda": {
            "model.urdf": str(robots / "panda_description/urdf/panda.urdf"),
            "model.joints": [f"panda_joint{n}" for n in range(1, 8)],
            "disturbance.link": "panda_hand",
            "start": [0, -0.2, 0, -1.9, 0, 1.8, 0.8],
            "model.rotor_inertia": 0.15,
        },
        "UR5": {
            "model.urdf": str(robots / "ur_description/urdf/ur5_robot.urdf"),
            "model.joints": [f"{name}_joint" for name in ur],
            "disturbance.link": "tool0",
            "start": [0, -1.3, 1.3, -1.5, -1.5, 0],
            "model.rotor_inertia": [1.5, 1.5, 1.5, 0.2, 0.2, 0.2],
        },
        "SO-101": {
            "model.urdf": str(so101),
            "model.joints": [
                "shoulder_pan",
                "shoulder_lift",
                "elbow_flex",
                "wrist_flex",
                "wrist_roll",
            ],
            "disturbance.link": "gripper_frame_link",
            "start": [0, -0.3, 0.2, 0.3, 0],
            "model.rotor_inertia": 0.028,
            "limits.velocity": 4.0,
        },
    }


class Case:
    """One servo on one arm. The filter is given the geometry and the limits, and nothing else."""

    def __init__(self, arm: dict[str, Any], kind: str, interface: str, seed: int) -> None:
        self._random = random = np.random.default_rng(seed)
        self._home, self._integrates = np.array(arm["start"], float), interface == "velocity"
        n, link = len(self._home), arm["disturbance.link"]
        given = Settings(servo_values(interface) | arm)
        known = build_model(given).arm
        assert known is not None
        self._jacobian = ca.evalf(known.body.jacobian(link, self._home)).full()[:3]
        drop = FLOOR * known.body.reach(link)
        self._dive = np.linalg.pinv(self._jacobian) @ [0, 0, -2 * drop]
        limits = {"limits.lower": self._home - REACH, "limits.upper": self._home + REACH}
        self.given = given.changed(limits)
        height = known.body.point(link, np.zeros(3), known.q)[2]
        floor = ca.substitute(height, known.q, ca.SX(self._home)) - drop / 2
        self._floor = ca.Function("floor", [known.q], [height - floor])
        bandwidths, dampings, delays, rates, dead_band = KINDS[kind]
        bandwidth = random.uniform(*bandwidths) * random.uniform(0.85, 1.15, n)
        self._inertia = np.diag(ca.evalf(known.body.mass_matrix(self._home)).full())
        self.encoder = 2 * np.pi / 4096 * (kind == "hobby")
        noise = 0.0 if self.encoder else random.uniform(0.0005, 0.003)
        self._period, self._noise = 1 / random.choice(rates), noise
        lag, self._delay = (
            2 * random.uniform(*dampings) * random.uniform(0.9, 1.1, n) / bandwidth,
            random.uniform(*delays),
        )
        stiffness = self._inertia * bandwidth**2
        self._arm = MujocoArm(known.body, link, (stiffness, stiffness * lag))
        self._arm.model.dof_frictionloss = stiffness * dead_band * random.uniform(0.3, 1, n)
        self._arm.model.opt.gravity[2] *= kind == "hobby"  # the others make up for their weight
        self._longest = min(0.002, 0.3 / bandwidth.max())
        self._gain = 0.3 / (self._delay + lag.max() + self._period)

    def record(self, pushed: bool) -> Recording:
        """Two sines on each joint, with or without somebody pushing."""
        slow = self._random.permutation(np.linspace(0.9, 2.5, len(self._home)))
        sizes, frequencies = np.array([[0.3], [0.04]]), np.array([slow, 4.7 * slow])

        def wander(t: float, state: Vector, applied: Vector) -> Vector:
            if self._integrates:
                return (sizes * frequencies * np.cos(frequencies * t)).sum(axis=0)
            return self._home + (sizes * np.sin(frequencies * t)).sum(axis=0)

        seen, commands, _ = self._run(wander, RECORDED, self._pushes(pushed, np.inf))
        position, velocity = np.hsplit(seen, 2)
        time = np.arange(len(seen)) * self._period
        return Recording(time, position, None if self.encoder else velocity, command=commands)

    def lean(self, settings: Settings) -> dict[str, float]:
        """The target jumps through the floor, and then past a limit of every joint."""
        model, n, flags = build_model(settings), len(self._home), []
        floor = Barrier("floor", self._floor(model.system.state[:n]), unit="m")
        stages = Stages(settings, replace(model, barriers=(*model.barriers, floor)))
        for stage in (stages.observer, stages.disturbance_filter, stages.safety_filter):
            stage.kernel.bind(None)  # interpreted, as each case would need its own compile
        sides = self._random.choice([-1, 1], n)
        sides = np.where(np.abs(self._jacobian[2]) > 0.02, np.sign(self._jacobian[2]), sides)
        targets = self._home + np.array([np.zeros(n), self._dive, sides * (REACH + 0.3)])

        def protect(t: float, state: Vector, applied: Vector) -> Vector:
            wish = targets[int((t + HELD - QUIET) // HELD)]
            if self._integrates:
                wish = self._gain * (wish - state[:n])
            estimate = stages.observer.step(self._period, state, applied)
            decision = stages.safety_filter.step(stages.disturbance_filter.step(estimate), wish)
            flags.append((decision.status is Status.INFEASIBLE, estimate.beyond_bounds))
            return decision.command.copy()

        _, commands, path = self._run(protect, QUIET + 2 * HELD, self._pushes(True, PUSHED))
        gaps = self._floor(path.T).full().ravel()
        time = np.linspace(0, QUIET + 2 * HELD, len(path)) - QUIET
        quiet = [(end - QUIET < time) & (time < end - 0.05) for end in (HELD, 2 * HELD)]
        steps = [np.diff(path[part], axis=0) for part in quiet]
        order, limits = int(not self._integrates), stages.model.limits
        speeds = np.diff(commands, order, axis=0) / self._period**order
        return {
            "floor": gaps.min(),
            "joints": REACH - np.abs(path - self._home).max(),
            "gap": gaps[quiet[0]].mean(),
            "ringing": max(
                (np.abs(s).sum(axis=0) - np.abs(s.sum(axis=0))).max() / 2 for s in steps
            ),
            "limits": max(
                (np.abs(speeds) / limits.speed).max(),  # type: ignore[attr-defined]
                (np.abs(np.diff(speeds, axis=0)) / self._period / limits.acceleration).max(),  # type: ignore[attr-defined]
            ),
            **dict(zip(("infeasible", "beyond"), np.mean(flags, axis=0), strict=True)),
        }

    def _pushes(self, pushed: bool, until: float) -> Callable[[float], Vector]:
        """Shoves of half a second at the tool in any direction, until ``until`` of each lean.

        Each would accelerate the joint that it loads most by 3 rad/s^2.
        """
        forces = self._random.normal(size=(32, 3)) - [0, 0, 1]
        forces *= (
            3 * pushed / np.abs(forces @ self._jacobian / self._inertia).max(axis=1, keepdims=True)
        )

        def push(t: float) -> Vector:
            since = max(t - QUIET, 0) % HELD
            size = math.sin(2 * math.pi * min(since % 0.9, 0.5)) ** 2 * (since // 0.9 * 0.9 < until)
            return size * forces[int(max(t - QUIET, 0) // 0.9)] @ self._jacobian

        return push

    def _run(
        self, control: Control, seconds: float, push: Callable[[float], Vector]
    ) -> list[Vector]:
        """The measured states, the commands, and the true positions at least every 4 ms."""
        arm, n, period = self._arm, len(self._home), self._period
        model, data, pieces = arm.model, arm.data, math.ceil(period / 0.004 - 1e-9)
        late, part = divmod(self._delay / period, 1)
        edges = np.union1d(np.linspace(0, 1, pieces + 1), [part])
        spans = [(period * (b - a), int(late) + (b <= part)) for a, b in pairwise(edges)]
        arm.reset(np.append(self._home, np.zeros(n)))
        data.ctrl = self._home
        mujoco.mj_step(model, data, nstep=500)  # it settles under its weight
        sent = [self._home * (not self._integrates)] * (int(late) + 2)
        seen, path, last = [], [], None
        for index in range(round(seconds / period)):
            state = arm.state + self._noise * self._random.normal(size=2 * n) * np.repeat(
                [0.01, 1], n
            )
            if self.encoder:
                state[:n] = np.round(state[:n] / self.encoder) * self.encoder
                state[n:], last = 0 if last is None else (state[:n] - last) / period, state[:n]
            seen.append(state)
            sent.append(control(index * period, state, sent[-int(late) - 1]))
            data.qfrc_applied = push(index * period)
            for length, age in spans:
                count, command = math.ceil(length / self._longest), sent[-1 - age]
                data.ctrl = data.ctrl + length * command if self._integrates else command
                model.opt.timestep = length / count
                mujoco.mj_step(model, data, nstep=count)
                path.append(data.qpos.copy())
        return [np.array(seen), np.array(sent[-len(seen) :]), np.array(path)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("so101", type=Path, help="so101_new_calib.urdf of TheRobotStudio/SO-ARM100")
    parser.add_argument("--servos", type=int, default=30)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    robots, groups = arms(arguments.so101), defaultdict(list)
    for seed in range(arguments.first, arguments.first + arguments.servos):
        kind, name = list(KINDS)[seed % 3], list(robots)[(seed + seed // 3) % 3]
        for interface in ("position", "velocity"):
            case = Case(robots[name], kind, interface, seed)
            try:
                found = calibrate_servo(
                    case.given, case.record(pushed=seed % 2 == 0), (), lambda _: None
                )
                result = case.lean(settings := case.given.changed(found.values))
            except IidobError as error:
                print(seed, kind, name, interface, "refused:", error, flush=True)
                continue
            result["rings"] = result["ringing"] > RINGING + 4 * case.encoder
            groups[kind, interface].append(result)
            figures = (f"{key} {value:.4f}" for key, value in result.items())
            gains = (
                settings["safety.lambdas"],
                settings["observer.max_bandwidth"],
            )
            print(seed, kind, name, interface, *figures, *gains, flush=True)

    print(
        "| Servos | Commands | Runs | Crossed | Rang | Least gap, mm "
        "| Gap at rest, mm: median, most | Infeasible | Beyond bounds |"
    )
    for (kind, interface), results in groups.items():
        of = {key: np.array([result[key] for result in results]) for key in results[0]}
        print(
            f"| {kind} | {interface} | {len(results)} "
            f"| {(np.minimum(of['floor'], of['joints']) < 0).sum()} "
            f"| {of['rings'].sum()} | {1e3 * of['floor'].min():.1f} "
            f"| {1e3 * np.median(of['gap']):.0f}, {1e3 * of['gap'].max():.0f} "
            f"| {of['infeasible'].mean():.1%} | {of['beyond'].mean():.1%} |"
        )
    most = max(result["limits"] for results in groups.values() for result in results)
    print(f"The commands used at most {most:.9f} of a speed or acceleration limit.")


if __name__ == "__main__":
    main()
