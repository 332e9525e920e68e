"""How soon the bridge falls back, with config/hardware.yaml and the tests' driver, over real DDS.

Each time runs from the fault until the driver hears that the bridge is disarmed, which the bridge
says just after its first fallback command. The arm is moving when the fault comes.
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

from support.rig import LOOP, Rig
from support.ros import Graph

ORDERS = {
    "joint states stop": "mute",
    "joint states freeze": "freeze",
    "NaN in a joint state": "velocity",
}


def trial(rig: Rig, nodes: dict, fault: str) -> tuple[float, float] | None:
    """The time and the greatest travel of a joint; None if a stall of this machine came first."""
    rig.arm()
    rig.go_to([-0.4, 0.4] if rig.state[0] > 0.2 else [0.8, -0.6])
    rig.graph.until(lambda: np.abs(rig.state[2:]).max() > 0.5 or not rig.armed)
    since = time.monotonic()
    if not rig.armed:
        return None
    if fault in ORDERS:
        since = rig.order(ORDERS[fault])
    else:
        nodes[fault].process.kill()
    seconds = rig.fallback_time(since)
    rig.graph.spin(0.5)
    poses = rig.events("state", since)[1][:, :2]
    if fault in ORDERS:
        rig.order("")
    else:
        nodes[fault] = rig.start_node(fault)
    return seconds, np.abs(poses - poses[0]).max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=5, help="for each fault")
    trials, lines, early = parser.parse_args().trials, [], 0
    with tempfile.TemporaryDirectory() as folder, Graph(folder) as graph:
        rig = Rig(graph, {}, limit=60 + 60 * trials)
        nodes = {name: rig.start_node(name) for name in (*LOOP, "bridge")}
        for fault in (*LOOP, *ORDERS):
            results = []
            while len(results) < trials:
                result = trial(rig, nodes, fault)
                results += [result] if result else []
                early += result is None
            times, travel = zip(*results, strict=True)
            lines.append(
                f"| {fault if fault in ORDERS else fault + ' killed'} "
                f"| {statistics.median(times) * 1e3:.0f} | {max(times) * 1e3:.0f} "
                f"| {max(travel):.2f} |"
            )
        rig.assert_commands_within_limits()
    print("| Fault | Median (ms) | Worst (ms) | Worst travel (rad) |\n|---|---|---|---|")
    print(*lines, f"Trials that a stall ended early: {early}", sep="\n")


if __name__ == "__main__":
    main()
