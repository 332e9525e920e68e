"""The plant on one host and the controller on another. Linux only, as root, with iproute2.

    python benchmarks/two_hosts.py [--duration 5]

The hosts are two network namespaces, made here and joined by one virtual cable. They have no other
route, and no shared memory. A lockstep run is compared with `iidob simulate`; a second run is on
the wall clock.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from iidob_ros.settings.run import LOOP_NODES

ADDRESSES = ("198.18.0.1", "198.18.0.2")
IIDOB = [sys.executable, "-m", "iidob_ros"]

_START_UP_LIMIT = 120.0
_OWN_MEMORY = ["sh", "-c", 'mount -t tmpfs tmpfs /dev/shm && exec "$@"', "sh"]


def ip(*words: str) -> str:
    return subprocess.run(["ip", *words], check=True, stdout=subprocess.PIPE, text=True).stdout


@contextlib.contextmanager
def two_hosts() -> Iterator[tuple[str, str]]:
    hosts = first, second = f"iidob-plant-{os.getpid()}", f"iidob-control-{os.getpid()}"
    with contextlib.ExitStack() as cleanup:
        for host in hosts:
            ip("netns", "add", host)
            cleanup.callback(ip, "netns", "delete", host)
        ip("-n", first, "link", "add", "cable", "type", "veth", "peer", "cable", "netns", second)
        for host, address in zip(hosts, ADDRESSES, strict=True):
            ip("-n", host, "address", "add", f"{address}/30", "dev", "cable")
            for link in ("lo", "cable"):
                ip("-n", host, "link", "set", link, "up")
        yield hosts


def packets_sent(host: str) -> int:
    (link,) = json.loads(ip("-n", host, "-json", "-statistics", "link", "show", "cable"))
    return link["stats64"]["tx"]["packets"]


def start(host: str, peer: str, *arguments: str) -> subprocess.Popen:
    environment = {
        **os.environ,
        "ROS_DOMAIN_ID": "83",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": peer,
    }
    command = ["ip", "netns", "exec", host, *_OWN_MEMORY, *IIDOB, "run", "manipulator", *arguments]
    return subprocess.Popen(command, env=environment)


def run(clock: str, duration: float, out: Path) -> int:
    print(f"\nOn two hosts, clock {clock}:", flush=True)
    common = ["--clock", clock, "--duration", str(duration), "--composed", "--nodes"]
    with two_hosts() as (first, second):
        controller = start(second, ADDRESSES[0], *common, ",".join(LOOP_NODES[1:]))
        plant = start(first, ADDRESSES[1], *common, "plant", "--out", str(out))
        try:
            status = plant.wait(_START_UP_LIMIT + 3 * duration)
        finally:
            for process in (plant, controller):
                process.terminate()
                process.wait()
        print(f"  packets on the cable {packets_sent(first)} out, {packets_sent(second)} back")
    return status


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--duration", type=float, default=5.0)
    duration = parser.parse_args().duration
    if os.geteuid():
        parser.error("making network namespaces needs root")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if status := run("lockstep", duration, folder / "hosts"):
            return status
        simulate = ["simulate", "manipulator", "--duration", str(duration), "--out"]
        subprocess.run([*IIDOB, *simulate, folder / "alone"], check=True, stdout=subprocess.DEVNULL)
        hosts, alone = (
            np.loadtxt(folder / place / "trajectory.csv", delimiter=",", skiprows=1)
            for place in ("hosts", "alone")
        )
        gap = np.abs(hosts - alone).max()
        print(f"  off `iidob simulate` by at most {gap:g}")
        return run("wall", duration, folder / "wall") or int(not gap <= 1e-9)


if __name__ == "__main__":
    sys.exit(main())
