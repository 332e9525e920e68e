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
from functools import partial
from pathlib import Path
from typing import Any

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


def new_twin(seed: int, recorded: bool = False) -> Any:
    """The seed draws its masses and noise. In the dive, the pushes are others."""
    return twin.Twin(twin.Faults(seed=seed), twin.pushes(2 * seed + (not recorded)))


def dive(scene: Scene, servo: str, seed: int, protect: Protect) -> Gaps:
    """The least gap, and the mean gap while the target is as deep as it goes, in mm."""
    _, truth = twin.serve(new_twin(seed), twin.SERVOS[servo], protect, twin.dive, DIVED)
    gaps = 1e3 * scene.gaps(truth)
    leaning = 2 * np.sin(1.5 * twin.PANDA.period * np.arange(len(gaps))) >= 1
    return gaps.min(), gaps[leaning].mean()


def calibrated(servo: str, seed: int, folder: Path) -> Settings:
    first, second, recording = (folder / name for name in ("init.yaml", "arm.yaml", "wander.csv"))
    arm, gains = new_twin(seed, recorded=True), twin.SERVOS[servo]
    rows, _ = twin.serve(arm, gains, lambda *given: given[3], twin.PANDA.wander, RECORDED)
    twin.save(recording, rows)
    init = ["init", twin.PANDA.urdf, "--interface", "position", "--out", first]
    for words in (init, ["calibrate", first, recording, "--out", second]):
        with redirect_stdout(sys.stderr):
            if command(list(map(str, words))):
                raise SystemExit(1)
    return iidob.load_settings(second)


def ours(scene: Scene, servo: str, seed: int) -> tuple[Gaps, Verdict]:
    with tempfile.TemporaryDirectory() as folder:
        settings = calibrated(servo, seed, Path(folder))
    shield = iidob.Shield(settings.changed({"start": twin.PANDA.home, **scene.settings()}))
    gaps = dive(scene, servo, seed, lambda q, v, applied, wish: shield.step(q, wish, v))
    return gaps, shield.verdict


def minks(scene: Scene, servo: str, seed: int, gain: float, clearance: float) -> Gaps:
    protect = scene.minks(twin.PANDA.home, SPEEDS, twin.SERVO_PERIOD, gain, 1e-3 * clearance)
    return dive(scene, servo, seed, lambda *given: protect(given[3]))


def row(servo: str, name: str, gaps: list[Gaps]) -> str:
    least, mean = np.transpose(gaps)
    spread = f"{mean.min():.1f}, {np.median(mean):.1f}, {mean.max():.1f}"
    return f"| {servo} | {name} | {least.min():.1f} | {spread} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="how many twins, from seed 0")
    parser.add_argument("--only", choices=("ours", "mink"))
    arguments = parser.parse_args()
    scene, seeds = Scene(twin.PANDA.urdf, twin.PANDA.joints, "panda_hand"), range(arguments.seeds)
    scene.put_floor(scene.gaps(twin.PANDA.home[None])[0] - DEPTH)
    print("| Servo | Filter | Least gap, mm | Mean gap while leaning, mm: least, median, most |")
    for servo in twin.SERVOS:
        if arguments.only != "mink":
            gaps, verdicts = zip(*(ours(scene, servo, seed) for seed in seeds), strict=True)
            print(row(servo, "This filter", list(gaps)), *verdicts, sep="\n", flush=True)
        for gain in MINK_GAINS if arguments.only != "ours" else ():
            runs = [least_clearance(partial(minks, scene, servo, seed, gain)) for seed in seeds]
            clearances = ", ".join(f"{max(run):g}" for run in runs)
            print(row(servo, f"mink, gain {gain}, no clearance", [run[0] for run in runs]))
            name = f"mink, gain {gain}, clearances of {clearances} mm"
            print(row(servo, name, [run[max(run)] for run in runs]), flush=True)


if __name__ == "__main__":
    main()
