"""A policy that jumps to random targets, on the makers' own MuJoCo model of the SO-101, at 30 Hz.

    python benchmarks/servo_jumps.py FOLDER [--seeds 5] [--config CONFIG]

FOLDER is Simulation/SO101 of TheRobotStudio/SO-ARM100, fda892c. Its servos are stiff and saturate,
which the filter's model does not know. The config is what `iidob init --collision --floor` and
`iidob calibrate` write from a recording of that arm, or else the given one. Contacts are off, and
the gaps are measured on the meshes, beside those of a clamp at the joint limits.
"""

import argparse
import logging
import sys
import tempfile
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

import mujoco
import numpy as np

from iidob_ros import Shield, Status
from iidob_ros.cli.main import main as command
from iidob_ros.core.system import Vector

#: (time, measured positions) -> command.
Policy = Callable[[float, Vector], Vector]

JOINTS, PERIOD, PIECES = 5, 1 / 30, 16
TICK = 2 * np.pi / 4096
RECORDED, RUN = 30.0, 30.0  # seconds
DWELL = (0.2, 1.5)  # seconds on one target
FREE = np.array([1.2, 0.5, 0.5, 1.0, 1.5])  # rad about FREE_CENTRE, in which nothing is touched
FREE_CENTRE = np.array([0, -0.5, -0.3, 0, 0])


class Arm:
    """Each command arrives ``late`` sixteenths of a period after the sample that it answers."""

    def __init__(self, folder: Path, late: int) -> None:
        self._model = model = mujoco.MjModel.from_xml_path(str(folder / "so101_new_calib.xml"))
        model.opt.timestep = PERIOD / PIECES
        model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
        self.lower, self.upper = model.jnt_range[:JOINTS].T
        self._late = late
        solid = np.flatnonzero((model.geom_group == 3) & (model.geom_bodyid > 2))
        self._corners = {geom: self._hull(model.geom_dataid[geom]) for geom in solid}

    def run(self, policy: Policy, seconds: float) -> tuple[Vector, Vector]:
        """Rows of a time, the readings and the command; and the true positions, at 120 Hz."""
        data, rows, path = mujoco.MjData(self._model), [], []
        data.qpos[:JOINTS] = data.ctrl[:JOINTS] = FREE_CENTRE
        line = [FREE_CENTRE] * self._late
        for time in np.arange(0, seconds, PERIOD):
            reading = np.round(data.qpos[:JOINTS] / TICK) * TICK
            sent = policy(time, reading)
            rows.append([time, *reading, *sent])
            for _ in range(PIECES):
                line.append(sent)
                data.ctrl[:JOINTS] = line.pop(0)
                mujoco.mj_step(self._model, data)
                path.append(data.qpos.copy())
        return np.array(rows), np.array(path[::4])

    def heights(self, path: Vector) -> Vector:
        """Of the lowest corner of any mesh beyond the shoulder."""
        data, found = mujoco.MjData(self._model), []
        for data.qpos[:] in path:
            mujoco.mj_kinematics(self._model, data)
            up, height = data.geom_xmat[:, 6:], data.geom_xpos[:, 2]
            found.append(min((xyz @ up[g]).min() + height[g] for g, xyz in self._corners.items()))
        return np.array(found)

    def _hull(self, mesh: int) -> Vector:
        from scipy.spatial import ConvexHull

        first = self._model.mesh_vertadr[mesh]
        corners = self._model.mesh_vert[first : first + self._model.mesh_vertnum[mesh]]
        return corners[ConvexHull(corners).vertices]


def jumps(seed: int, lower: Vector, upper: Vector) -> Policy:
    random = np.random.default_rng(seed)
    ends = np.cumsum(random.uniform(*DWELL, 1000))
    targets = random.uniform(lower, upper, (len(ends), JOINTS))
    return lambda time, reading: targets[ends.searchsorted(time)]


def by_hand(seed: int) -> Policy:
    """As with a leader arm: two sines on each joint, which reach about 2 rad/s."""
    slow = np.random.default_rng(seed).permutation(np.linspace(0.7, 1.6, JOINTS))
    return lambda time, reading: (
        FREE_CENTRE + FREE * (0.85 * np.sin(slow * time) + 0.1 * np.sin(4.3 * slow * time))
    )


def iidob(*words: object) -> None:
    with redirect_stdout(sys.stderr):
        if command(list(map(str, words))):
            raise SystemExit(1)


def calibrated(arm: Arm, policy: Policy, guess: Path) -> Path:
    recording, config = guess.with_name("recording.csv"), guess.with_name("arm.yaml")
    names = [f"{kind}{joint}" for kind in ("q", "command") for joint in range(JOINTS)]
    rows, _ = arm.run(policy, RECORDED)
    np.savetxt(recording, rows, delimiter=",", header=",".join(["time", *names]), comments="")
    iidob("calibrate", guess, recording, "--out", config, "--force")
    return config


def trial(arm: Arm, shield: Shield, seed: int) -> dict[str, float]:
    policy, flags = jumps(seed, arm.lower - 0.1, arm.upper + 0.1), []
    shield.reset()

    def protected(time: float, reading: Vector) -> Vector:
        sent = shield.step(reading, policy(time, reading))
        assert shield.estimate is not None and shield.decision is not None
        unsafe = shield.decision.status not in (Status.NOMINAL, Status.FILTERED)
        flags.append((unsafe, shield.estimate.beyond_bounds))
        return sent

    def clamped(time: float, reading: Vector) -> Vector:
        return np.clip(policy(time, reading), arm.lower, arm.upper)

    path, bare = (arm.run(control, RUN)[1] for control in (protected, clamped))
    joints = path[:, :JOINTS]
    return {
        "floor, mm": 1e3 * arm.heights(path).min(),
        "a clamp's": 1e3 * arm.heights(bare).min(),
        "joint limits, mrad": 1e3 * np.minimum(joints - arm.lower, arm.upper - joints).min(),
        "least barrier": shield.verdict.least or 0.0,
        "travel over a clamp's": np.divide(
            *(np.abs(np.diff(p, axis=0)).sum() for p in (path, bare))
        ),
        **dict(zip(("braked, %", "beyond, %"), 100 * np.mean(flags, axis=0), strict=True)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=5, help="how many runs for each recording")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--config", type=Path, help="try this one, and calibrate nothing")
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        guess, urdf = Path(scratch, "guess.yaml"), arguments.folder / "so101_new_calib.urdf"
        if not arguments.config:
            iidob("init", urdf, "--interface", "position", "--collision", "--floor", "--out", guess)
        for kind in ("given",) if arguments.config else ("by hand", "jumps"):
            for seed in range(arguments.first, arguments.first + arguments.seeds):
                arm = Arm(arguments.folder, late=(2, 8, 16, 24, 0)[seed % 5])
                free = jumps(1000 + seed, FREE_CENTRE - FREE, FREE_CENTRE + FREE)
                recorded = by_hand(seed) if kind == "by hand" else free
                shield = Shield(arguments.config or calibrated(arm, recorded, guess))
                figures = (f"{name} {x:.3g}" for name, x in trial(arm, shield, seed).items())
                print(kind, seed, *figures, shield.verdict.outcome, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
