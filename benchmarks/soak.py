"""A long run on the wall clock: memory, crossings and late samples. Linux only.

python benchmarks/soak.py [--minutes 10] [--composed] [--set KEY=VALUE]
"""

import argparse
import contextlib
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

_START_UP_LIMIT = 180.0


def resident_sizes(parent: int) -> dict[str, float]:
    """The megabytes that each node of the run holds in memory."""
    sizes = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, IndexError):
            fields = (folder / "stat").read_text().rpartition(")")[2].split()
            if int(fields[1]) == parent:
                module = (folder / "cmdline").read_text().split("iidob_ros.nodes.")[1]
                sizes[module.split("\0")[0]] = int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6
    return sizes


def watch(run: subprocess.Popen, duration: float) -> dict[str, list[float]]:
    """Each node's memory, sixty times over the run."""
    memory, start = defaultdict(list), time.monotonic()
    try:
        while time.monotonic() - start < duration and run.poll() is None:
            time.sleep(duration / 60)
            for node, size in resident_sizes(run.pid).items():
                memory[node].append(size)
        run.wait(_START_UP_LIMIT)
    finally:
        run.terminate()
        run.wait()
    return memory


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--config", default="manipulator")
    parser.add_argument("--minutes", type=float, default=10.0)
    arguments, passed_on = parser.parse_known_args()
    duration = 60 * arguments.minutes
    environment = {
        "ROS_DOMAIN_ID": "82",
        **os.environ,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
    }
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "iidob_ros", "run", arguments.config, "--clock", "wall"]
        command += ["--duration", str(duration), "--out", folder, *passed_on]
        run = subprocess.Popen(command, env=environment)
        memory = watch(run, duration)
        if not (Path(folder) / "summary.json").exists():
            return run.returncode
        summary = json.loads((Path(folder) / "summary.json").read_text())
        with (Path(folder) / "trajectory.csv").open() as file:
            lost = np.array([float(row["lost"]) for row in csv.DictReader(file)])

    print("\n| Process | MB, second quarter | MB, last quarter |\n|---|---|---|")
    for node, sizes in memory.items():
        _, early, _, last = np.array_split(sizes, 4)
        print(f"| {node} | {early.max():.1f} | {last.max():.1f} |")
    edges = np.flatnonzero(np.diff(lost, prepend=0, append=0))
    late = summary["late_samples"]
    print(f"\n{len(lost)} samples; least barrier value {summary['least_barrier']:.4g}.")
    print(
        f"{late} were counted late ({late / len(lost):.2%}); the table marks {lost.sum():.0f} as "
        f"without a command, at most {np.diff(edges)[::2].max(initial=0)} in a row."
    )
    return run.returncode


if __name__ == "__main__":
    sys.exit(main())
