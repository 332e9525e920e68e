"""Time small problems beside cbfpy's fastest set-up."""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scenes import panda
from timing import HEADER, Case, Timing, best_rounds, machine, spread_of

from iidob_ros.runs.run_log import RunLog
from iidob_ros.settings.files import load_settings
from iidob_ros.simulation.loop import Loop

PEER = Path(__file__).with_name("peer_cbfpy.py")


def fastest_peer(case: Case, ours: Timing, pythons: list[str]) -> tuple[str, Timing]:
    """cbfpy gets our run's states and nominal commands. Its solver runs at every sample."""
    states, _, nominals = zip(*case.samples, strict=True)
    timings, always = {}, np.ones(len(states), dtype=bool)
    with tempfile.TemporaryDirectory() as folder:
        given, taken = Path(folder, "samples.npz"), Path(folder, "times.npz")
        np.savez(given, states=states, nominals=nominals)
        for python in pythons:
            subprocess.run([python, PEER, given, taken], check=True)
            for name, times in np.load(taken).items():
                timings[name] = replace(ours, times=times, solved=always)
    for name, timing in timings.items():
        print(f"{timing.median:7.1f} us  cbfpy, {name}", file=sys.stderr)
    return min(timings.items(), key=lambda item: item[1].median)


def real_time_factor() -> float:
    settings = load_settings("manipulator")
    loop = Loop(settings)
    with tempfile.TemporaryDirectory() as folder:
        log, start = RunLog(settings, loop.model, Path(folder)), time.perf_counter()
        for step in loop.run(10.0):
            log.add(step)
        return 10.0 / (time.perf_counter() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", nargs="*", metavar="PYTHON", help="Pythons that have cbfpy")
    peers = parser.parse_args().peers
    free = load_settings("manipulator", ["safety.margin=tracked", "observer.eta=0.01"])
    limited, daqp = free.changed({"limits.effort": 40}), {"safety.solver": "daqp"}
    faults = {"delay": 0.004, "velocity_noise": 0.002}
    imperfect = {f"{side}.{k}": v for side in ("plant", "sensor") for k, v in faults.items()}
    settings = {
        "Two-link, no torque limit": free.changed(daqp),
        "Two-link, 40 N m": limited.changed(daqp),
        "Two-link, 40 N m, OSQP": limited,
        "Panda": panda(),
        "Panda, noise and 4 ms of delay": panda().changed(imperfect),
    }
    cases = {name: Case(values, 5.0) for name, values in settings.items()}
    timings = best_rounds({name: case.time for name, case in cases.items()})
    rows = [timing.row(name) for name, timing in timings.items()]
    factor = spread_of(real_time_factor, 3)
    facts = [f"- `iidob simulate manipulator` runs {factor} times as fast as real time."]
    if peers:
        first = next(iter(cases))
        set_up, peer = fastest_peer(cases[first], timings[first], peers)
        rows.append(peer.row("cbfpy, two-link, no torque limit, filter alone"))
        facts.append(f"- cbfpy's fastest set-up was {set_up}.")
    print(HEADER, *rows, "", *facts, machine(), sep="\n")


if __name__ == "__main__":
    main()
