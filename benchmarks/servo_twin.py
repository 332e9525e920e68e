"""The twin behind its two position servos, sent through a floor: this filter beside mink.

    python benchmarks/servo_twin.py [--seeds 5] [--only ours] [--pushes CSV]

The filter is what `iidob init` and `iidob calibrate` write from a recording of `wander`. mink gets
the least clearance at which this very run does not cross. It needs `pip install mink`.
The twin is shoved throughout: as in twin.py, or as a person pushed a real Panda in the given CSV.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import twin
from servo_peers import Gaps, Scene, least_clearance

import iidob_ros as iidob
from iidob_ros.cli.main import main as command
from iidob_ros.core.system import Vector
from iidob_ros.runs.verdict import Verdict
from iidob_ros.settings.values import Settings

Protect = Callable[[Vector, Vector, Vector, Vector], Vector]

DEPTH = 0.15  # of the floor below the hand
RECORDED, DIVED = 30.0, 10.4  # seconds
MINK_GAINS = (0.03, 0.1)
SPEEDS = np.array([2.175] * 4 + [2.61] * 3)


@dataclass(frozen=True)
class Case:
    """``seed`` draws the twin's masses and noise. ``pushes`` is a recording of them, or None."""

    servo: str
    seed: int
    pushes: Path | None

    def serve(self, protect: Protect, recorded: bool) -> tuple[Vector, Vector]:
        """Wander for a recording, or else dive, under pushes that come at other times."""
        if self.pushes:
            push = real_pushes(self.pushes, 2.3 * self.seed * (not recorded))
        else:
            push = twin.pushes(2 * self.seed + (not recorded))
        arm = twin.Twin(twin.Faults(seed=self.seed), push)
        motion = (twin.PANDA.wander, RECORDED) if recorded else (twin.dive, DIVED)
        return twin.serve(arm, twin.SERVOS[self.servo], protect, *motion)


def real_pushes(recording: Path, start: float) -> Callable[[float], Vector]:
    """t -> the torques that a Panda felt, less their offset, again and again."""
    log, period = np.genfromtxt(recording, delimiter=",", names=True), twin.PANDA.period
    time = log["time"] - log["time"][0]
    columns = (np.median(log[f"tau_ext{j}"]) - log[f"tau_ext{j}"] for j in range(7))
    table = np.transpose([np.interp(np.arange(0, time[-1], period), time, x) for x in columns])
    return lambda t: table[round((start + t) / period) % len(table)]


def dive(scene: Scene, case: Case, protect: Protect) -> Gaps:
    """The least gap, and the mean gap while the target is as deep as it goes, in mm."""
    gaps = 1e3 * scene.gaps(case.serve(protect, recorded=False)[1])
    leaning = 2 * np.sin(1.5 * twin.PANDA.period * np.arange(len(gaps))) >= 1
    return gaps.min(), gaps[leaning].mean()


def calibrated(case: Case, folder: Path) -> Settings:
    first, second, recording = (folder / name for name in ("init.yaml", "arm.yaml", "wander.csv"))
    twin.save(recording, case.serve(lambda *given: given[3], recorded=True)[0])
    init = ["init", twin.PANDA.urdf, "--interface", "position", "--out", first]
    for words in (init, ["calibrate", first, recording, "--out", second]):
        with redirect_stdout(sys.stderr):
            if command(list(map(str, words))):
                raise SystemExit(1)
    return iidob.load_settings(second)


def ours(scene: Scene, case: Case) -> tuple[Gaps, Verdict]:
    with tempfile.TemporaryDirectory() as folder:
        settings = calibrated(case, Path(folder))
    shield = iidob.Shield(settings.changed({"start": twin.PANDA.home, **scene.settings()}))
    gaps = dive(scene, case, lambda q, v, applied, wish: shield.step(q, wish, v))
    return gaps, shield.verdict


def minks(scene: Scene, case: Case, gain: float, clearance: float) -> Gaps:
    protect = scene.minks(twin.PANDA.home, SPEEDS, twin.SERVO_PERIOD, gain, 1e-3 * clearance)
    return dive(scene, case, lambda *given: protect(given[3]))


def row(servo: str, name: str, gaps: list[Gaps]) -> str:
    least, mean = np.transpose(gaps)
    spread = f"{mean.min():.1f}, {np.median(mean):.1f}, {mean.max():.1f}"
    return f"| {servo} | {name} | {least.min():.1f} | {spread} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="how many twins, from seed 0")
    parser.add_argument("--only", choices=("ours", "mink"))
    parser.add_argument("--pushes", type=Path, help="a CSV with time and tau_ext0 to tau_ext6")
    arguments = parser.parse_args()
    scene, seeds = Scene(twin.PANDA.urdf, twin.PANDA.joints, "panda_hand"), range(arguments.seeds)
    scene.put_floor(scene.gaps(twin.PANDA.home[None])[0] - DEPTH)
    print("| Servo | Filter | Least gap, mm | Mean gap while leaning, mm: least, median, most |")
    for servo in twin.SERVOS:
        cases = [Case(servo, seed, arguments.pushes) for seed in seeds]
        if arguments.only != "mink":
            gaps, verdicts = zip(*(ours(scene, case) for case in cases), strict=True)
            print(row(servo, "This filter", list(gaps)), *verdicts, sep="\n", flush=True)
        for gain in MINK_GAINS if arguments.only != "ours" else ():
            runs = [least_clearance(partial(minks, scene, case, gain)) for case in cases]
            clearances = ", ".join(f"{max(run):g}" for run in runs)
            print(row(servo, f"mink, gain {gain}, no clearance", [run[0] for run in runs]))
            name = f"mink, gain {gain}, clearances of {clearances} mm"
            print(row(servo, name, [run[max(run)] for run in runs]), flush=True)


if __name__ == "__main__":
    main()
