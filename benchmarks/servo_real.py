"""Public recordings of real arms with servos: the room lost, a replay, and a closed loop.

    python benchmarks/servo_real.py FOLDER [--only NAME] [--no-mink] [--swap]

Each arm is calibrated on one part of its recording, and the rest is replayed. In closed loop, the
plant is the fitted servo plus the residual that it leaves in the recording, and the recorded
commands lead through joint limits or a floor. FOLDER holds these, and what is missing is skipped:

    so101_new_calib.urdf   TheRobotStudio/SO-ARM100, fda892c, Simulation/SO101
    koch_lerobot/          jackvial/lerobot-data-studio, 6388753, tests/template_datasets/v2_1
    so101_test/            alanyukeroo/TECHIN-517-writeup, 5f8dbfb
    record-test/           SamueleSandrini/record-test, c6d0de3, the whole repository
    controller1[345].csv   kyleschultz0/hebi_arm, df7ebaa, csv
    ur5_no[459].csv        kkufieta/ur5_modeling_force_estimate, dce0de8, RecordedUR5Data: q_actual,
                           qd_actual and q_target of a movement, as time, q0.., dq0.., command0..
"""

import argparse
import logging
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import twin
from scipy.linalg import expm
from servo_peers import Gaps, Scene, least_clearance

from iidob_ros import Shield, Status
from iidob_ros.calibration.even import resample
from iidob_ros.calibration.pipeline import calibrate
from iidob_ros.calibration.proposal.servo import servo_values
from iidob_ros.calibration.servo.report import clamp_clearance
from iidob_ros.calibration.servo.takes import Take, takes_of
from iidob_ros.core.servo.model import Servo
from iidob_ros.core.system import Vector
from iidob_ros.recordings import Selection, read_recording
from iidob_ros.runs.metrics import STATUSES
from iidob_ros.runs.replay.offline import open_replay
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings

Part = tuple[Path, Selection]
#: (measured positions, wish) -> command.
Protect = Callable[[Vector, Vector], Vector]

CUT = 0.2  # of each joint's recorded range, which its limits take off each end
LEAST_RANGE = 3.0  # times a joint's standoff, or it keeps its own limits
MINK_RATE = 10.0  # 1/s, at which its command may close the gap
SO101 = ("shoulder_pan", "shoulder_lift", "elbow_flex", "wrist_flex", "wrist_roll")
STUCK = {"model.locked.wrist_roll": 0.156}  # where that joint stuck, early in the first episode


@dataclass(frozen=True)
class Arm:
    urdf: Path
    joints: tuple[str, ...]
    link: str
    fitted: Part
    others: tuple[Part, ...]
    interface: str = "position"
    locked: dict[str, float] = field(default_factory=dict)


def arms(folder: Path, scratch: Path) -> dict[str, Arm]:
    def lerobot(name: str, joints: int, fitted: str, others: str) -> Arm:
        first, second = (
            (folder / name, Selection(episodes=episodes, angle_unit="normalised"))
            for episodes in (fitted, others)
        )
        urdf = folder / "so101_new_calib.urdf"
        return Arm(urdf, SO101[:joints], "gripper_frame_link", first, (second,))

    def hebi(name: str) -> Part:
        if (folder / name).exists():  # It has no header: the time, the angles, their commands...
            table = np.loadtxt(folder / name, delimiter=",")[:, [0, 1, 2, 3, 4]]
            header = "time,q0,q1,command0,command1"
            np.savetxt(scratch / name, table, delimiter=",", header=header, comments="")
        return scratch / name, Selection()

    ur5 = [(folder / f"ur5_no{number}.csv", Selection()) for number in (9, 5, 4)]
    ur5_urdf = twin.UR10.urdf.with_name("ur5_robot.urdf")
    two_link = Path(__file__).parents[1] / "config/two_link.urdf"
    return {
        "Koch": lerobot("koch_lerobot", 5, "0-2", "3-4"),
        "SO-101": replace(lerobot("so101_test", 4, "0", "1-2"), locked=STUCK),
        "Second SO-101": lerobot("record-test", 5, "0-1", "2-3"),
        "UR5": Arm(ur5_urdf, twin.UR10.joints, "tool0", ur5[0], tuple(ur5[1:])),
        "HEBI": Arm(
            two_link,
            ("joint1", "joint2"),
            "tip",
            hebi("controller14.csv"),
            (hebi("controller13.csv"), hebi("controller15.csv")),
            "velocity",
        ),
    }


class Plant:
    """Each joint as a delay and a second-order lag, in steps of a tenth of a period."""

    def __init__(self, servo: Servo, period: float, start: Vector, integrates: bool) -> None:
        self._servo, self._step, self._integrates = servo, period / 10, integrates
        flows = [
            [[0, 1, 0], [-square, -square * lag, square], [0, 0, 0]]
            for square, lag in zip(servo.bandwidth**2, servo.lag, strict=True)
        ]
        self._transition = np.array([expm(self._step * np.array(flow)) for flow in flows])
        self._state = np.column_stack([start, 0 * start, start])
        self._ages = np.rint(np.maximum(servo.delay, 0) / self._step).astype(int)
        self._set_points = [start] * (self._ages.max() + 11)

    def step(self, command: Vector) -> Vector:
        """The positions a period later. A negative delay extrapolates the set point."""
        points, joints, asked = self._set_points, np.arange(len(command)), command - self._servo.sag
        lead = np.maximum(-self._servo.delay, 0) / (10 * self._step)
        for _ in range(10):
            points.append(points[-1] + self._step * asked if self._integrates else asked)
            del points[0]
            self._state[:, 2] = np.array(points)[-1 - self._ages, joints]
            self._state[:, 2] += lead * (points[-1] - points[-11])
            self._state = np.einsum("jab,jb->ja", self._transition, self._state)
        return self._state[:, 0]


class Study:
    def __init__(self, arm: Arm) -> None:
        self.arm, self._integrates = arm, arm.interface == "velocity"
        values = {"model.urdf": str(arm.urdf), "model.joints": arm.joints}
        values |= {"disturbance.link": arm.link, **arm.locked}
        given = Settings(servo_values(arm.interface) | values)
        recordings = [
            read_recording(path, given, build_model(given), selection)
            for path, selection in (arm.fitted, *arm.others)
        ]
        self.settings, self.result = calibrate(given, recordings[0])
        self.fitted, *others = (takes_of(resample(r), self._integrates) for r in recordings)
        self.takes = [*self.fitted, *(take for takes in others for take in takes)]
        shield = Shield(self.settings)
        self.model, self.period = shield.stages.model, shield.period
        standoff = shield.stages.safety_filter.evaluate_at(self.model.start).standoff
        self.standoff = standoff.reshape(-1, 2).max(axis=1)
        self.servo = self.model.servo_arm.servo
        self._least_by_take: list[float] = []
        self._residuals = [self._residual(take) for take in self.takes]

    def replayed(self) -> str:
        counts = np.zeros(3)
        for path, selection in self.arm.others:
            for block in open_replay(path, self.settings, selection).run():
                infeasible = block.status == STATUSES.index(Status.INFEASIBLE)
                counts += [(block.size_ratio > 1).sum(), infeasible.sum(), len(block.t)]
        return (
            f"{counts[0] / counts[2]:.2%} beyond the bounds, {counts[1] / counts[2]:.2%} infeasible"
        )

    def at_limits(self) -> Iterator[str]:
        positions = np.vstack([take.position[take.settled] for take in self.takes])
        least, most = np.quantile(positions, [0, 1], axis=0)
        cut, joints = CUT * (most - least), len(least)
        wide = most - least - 2 * cut > LEAST_RANGE * self.standoff
        lower = np.where(wide, least + cut, self.model.lower[:joints])
        upper = np.where(wide, most - cut, self.model.upper[:joints])
        start = np.where(wide, (least + most) / 2, np.clip(positions[0], lower + 0.2, upper - 0.2))
        values = {"limits.lower": lower, "limits.upper": upper, "start": start}

        def gaps(path: Vector) -> Vector:
            return np.minimum(path - lower, upper - path)[:, wide]

        def clamp(clearance: Vector) -> Protect:
            edges = lower + clearance, upper - clearance
            if not self._integrates:
                return lambda position, wish: np.clip(wish, *edges)
            return lambda position, wish: (
                wish * np.where(wish > 0, position < edges[1], position > edges[0])
            )

        shield = Shield(self.settings.changed(values))
        rivals = {
            "this filter": partial(ours, shield),
            "a clamp": partial(clamp, self.clamp * wide),
        }
        for name, protect in rivals.items():
            yield f"At limits, {name}: {_gaps(self._loop(start, protect, gaps))} mrad"
            yield f"  The least gap by take, the fitted ones first: {self._least_by_take}"
        for factor in (2.0, 0.5):
            yield f"Lag times {factor:g}: {self._ringing(shield, start, upper, wide, factor)}"

    def at_floor(self, with_mink: bool) -> Iterator[str]:
        scene = Scene(self.arm.urdf, self.arm.joints, self.arm.link)
        positions = np.vstack([take.position[take.settled] for take in self.takes])
        heights = scene.gaps(positions)
        scene.put_floor(float(np.median(heights)))
        edges = (0.9 * end[: len(self.standoff)] for end in (self.model.lower, self.model.upper))
        start = np.clip(positions[heights.argmax()], *edges)
        shield = Shield(self.settings.changed({"start": start, **scene.settings()}))

        def gaps(path: Vector) -> Vector:
            return scene.gaps(path)[:, None]

        def minks(clearance: float) -> Gaps:
            def begin() -> Protect:
                speed, gain = self.model.upper[len(start) :], MINK_RATE * self.period
                protect = scene.minks(start, speed, self.period, gain, 1e-3 * clearance)
                return lambda position, wish: protect(wish)

            return self._loop(start, begin, gaps)

        yield f"At a floor, this filter: {_gaps(self._loop(start, partial(ours, shield), gaps))} mm"
        for clearance, found in least_clearance(minks).items() if with_mink else ():
            yield f"At a floor, mink with {clearance:g} mm of clearance: {_gaps(found)} mm"

    @property
    def clamp(self) -> Vector:
        """The clearance that a clamp needs on the fitted part."""
        if not self._integrates:
            return clamp_clearance(self.fitted)
        speed = np.abs(np.vstack([take.command for take in self.fitted])).max(axis=0)
        return speed * (self.servo.trail + self.period)

    def _residual(self, take: Take) -> Vector:
        start = take.position[0] if self._integrates else take.command[0] - self.servo.sag
        plant = Plant(self.servo, self.period, start, self._integrates)
        model = [start, *(plant.step(command).copy() for command in take.command[:-1])]
        residual = (take.position - model)[take.settled]
        return residual - self._integrates * residual[0]

    def _loop(
        self, start: Vector, begin: Callable[[], Protect], gaps: Callable[[Vector], Vector]
    ) -> Gaps:
        """The least gap, and the median gap while the recorded arm was beyond, in thousandths."""
        found, beyond = [], []
        for take, residual in zip(self.takes, self._residuals, strict=True):
            plant = Plant(self.servo, self.period, start, self._integrates)
            protect, model, path = begin(), start, []
            fade = np.minimum(np.arange(len(residual)) * self.period, 1)[:, None]
            for wish, offset in zip(take.command[take.settled], fade * residual, strict=True):
                path.append(model + offset)
                model = plant.step(np.array(protect(path[-1], wish)))
            found.append(gaps(np.array(path)))
            beyond.append((gaps(take.position[take.settled]) < 0) & (fade == 1))
        self._least_by_take = [round(1e3 * float(part.min()), 2) for part in found]
        return 1e3 * np.vstack(found).min(), 1e3 * np.median(np.vstack(found)[np.vstack(beyond)])

    def _ringing(
        self, shield: Shield, start: Vector, upper: Vector, wide: Any, factor: float
    ) -> str:
        """The target jumps beyond the limits. How far does a joint then swing, after 2 s?"""
        servo, swings, least = self.servo, [], np.inf
        slower = replace(servo, delay=servo.delay * factor, bandwidth=servo.bandwidth / factor)
        wish = 0.5 * wide if self._integrates else np.where(wide, upper + 0.3, start)
        for true in (slower, replace(servo, damping=servo.damping * factor)):
            plant, protect = Plant(true, self.period, start, self._integrates), ours(shield)
            path = [start]
            for _ in range(round(5 / self.period)):
                path.append(plant.step(protect(path[-1], wish)).copy())
            steps = np.diff(path[round(2 / self.period) :], axis=0)
            swings.append((np.abs(steps).sum(axis=0) - np.abs(steps.sum(axis=0))).max() / 2)
            least = min(least, (upper - path)[:, wide].min())
        return f"least gap {1e3 * least:.1f} mrad, back and forth {1e3 * max(swings):.2f} mrad"


def ours(shield: Shield) -> Protect:
    shield.reset()
    return shield.step


def _gaps(found: Gaps) -> str:
    return f"least gap {found[0]:.1f}, median while leaning {found[1]:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", help="the name of one arm")
    parser.add_argument("--no-mink", action="store_true")
    parser.add_argument("--swap", action="store_true", help="calibrate on the last part")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        for name, arm in arms(arguments.folder, Path(scratch)).items():
            if arguments.only not in (None, name):
                continue
            if missing := [path for path in (arm.urdf, arm.fitted[0]) if not path.exists()]:
                print(f"\n{name}: skipped, without {missing[0].name}")
                continue
            if arguments.swap:
                arm = replace(arm, fitted=arm.others[-1], others=(arm.fitted, *arm.others[:-1]))
            study = Study(arm)
            print(f"\n{name}", *study.result.lines, *study.result.warnings, sep="\n")
            print(f"Room lost {study.standoff.max():.4f} rad, by a clamp {study.clamp.max():.4f}")
            print(f"Not fitted: {study.replayed()}", *study.at_limits(), sep="\n", flush=True)
            if arm.interface == "position":
                print(*study.at_floor(not arguments.no_mink), sep="\n", flush=True)


if __name__ == "__main__":
    main()
