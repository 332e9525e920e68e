"""Time and memory of ``iidob replay`` and ``iidob report`` on a long Panda recording at 1 kHz.

    python benchmarks/long_recording.py [--seconds 360 3600] [--kind mcap|sqlite|ros1|csv]

The arm swings inside its limits under noise, and takes one knock of a single sample, which the
report must keep. An hour needs about 6 GB in the temporary folder. Needs the ``test`` extra.
"""

import argparse
import base64
import json
import os
import re
import struct
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

RATE, CYCLE = 1000, 10  # Hz; s after which the motion repeats
KNOCK = 4.321  # N m, on the first joint


def states(config: Path, seconds: float) -> Iterator[tuple]:
    import numpy as np

    from iidob_ros.settings.files import load_settings
    from iidob_ros.settings.model import build_model

    model = build_model(load_settings(config))
    speed = 2 * np.pi / CYCLE * np.array([1, 2, 3, 1, 2, 3, 1])
    phase = np.arange(RATE * CYCLE)[:, None] / RATE * speed
    q, v = model.start[:7] + 0.5 * np.sin(phase), 0.5 * speed * np.cos(phase)
    drift, gain, _ = (term.full() for term in model.system.terms(np.hstack([q, v]).T))
    inverse_masses = gain[7:].reshape(7, -1, 7).transpose(1, 0, 2)
    needed = -0.5 * speed**2 * np.sin(phase) - drift[7:].T
    effort = np.linalg.solve(inverse_masses, needed[..., None])[..., 0] - 0.1 * np.cos(phase)
    v += np.random.default_rng(0).uniform(-1e-3, 1e-3, v.shape)
    count = round(seconds * RATE)
    for k in range(count):
        i = k % len(q)
        knock = np.eye(7)[0] * KNOCK if k == count * 5 // 7 else 0
        yield 17 * 10**17 + k * 10**9 // RATE, model.arm.joints, q[i], v[i], effort[i] - knock


def record(config: Path, seconds: float, kind: str, folder: Path) -> Path:
    from support.bags import write_bag

    if kind != "csv":
        return write_bag(folder, kind, {"/joint_states": states(config, seconds)})
    with (path := folder / "arm.csv").open("w") as file:
        print("t", *(f"{x}{i}" for x in ("q", "dq", "tau") for i in range(7)), sep=",", file=file)
        for stamp, _, *fields in states(config, seconds):
            print(stamp, *(x for field in fields for x in field.tolist()), sep=",", file=file)
    return path


def prepare(config: Path) -> None:
    from support.robots import published_urdf

    measure("init", published_urdf("panda"), "--out", config)


def measure(*words: object) -> tuple[float, float, float]:
    """The seconds on the clock, the seconds of CPU and the peak MB of one command."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "iidob_ros", *map(str, words)]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed.")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024e-6


def keeps_the_peak(folder: Path) -> bool:
    """Whether the chart of the first joint's external torque reaches the peak in estimate.csv."""
    with (folder / "estimate.csv").open() as file:
        next(file)
        peak = max(float(line.split(",", 2)[1]) for line in file)
    page = (folder / "report.html").read_text(encoding="utf-8")
    data = json.loads(re.findall(r'<script id="data"[^>]*>(.*?)</script>', page)[0])
    chart = next(c for c in data["charts"] if c["lines"]["main"] == "tau_ext/panda_joint1")
    highs = base64.b64decode(data["signals"][chart["traces"][0]["high"]][-1])
    return abs(max(high for (high,) in struct.iter_unpack("<f", highs)) / peak - 1) < 1e-6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, nargs="+", default=[360, 3600])
    parser.add_argument("--kind", choices=("mcap", "sqlite", "ros1", "csv"), default="mcap")
    arguments = parser.parse_args()
    print("| Recording | Replay | CPU | Times real time | Memory | Report | Page | Peak kept |")
    print("|---" * 8 + "|")
    # A child's peak memory starts at its parent's, so the heavy work is done in a worker.
    with TemporaryDirectory() as scratch, ProcessPoolExecutor(1) as worker:
        config = Path(scratch, "panda.yaml")
        worker.submit(prepare, config).result()
        for index, seconds in enumerate([1.0, *arguments.seconds]):  # The first fills the cache.
            with TemporaryDirectory() as folder:
                bag = worker.submit(record, config, seconds, arguments.kind, Path(folder)).result()
                out = Path(folder, "out")
                wall, cpu, memory = measure(
                    "replay", config, bag, "--out", out, f"--set=rate={RATE}"
                )
                report, _, _ = measure("report", out)
                if index:
                    size = (out / "report.html").stat().st_size / 1e6
                    print(
                        f"| {seconds:g} s, {arguments.kind} | {wall:.1f} s | {cpu:.1f} s "
                        f"| {seconds / wall:.1f} | {memory:.0f} MB | {report:.1f} s "
                        f"| {size:.1f} MB | {'yes' if keeps_the_peak(out) else 'NO'} |",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
