"""Time the Panda on a cluttered tabletop beside OSCBF, in Python and as exported C."""

import argparse
import ctypes
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scenes import TABLE_HEIGHT, balls, tabletop
from timing import HEADER, ROUNDS, Case, Timing, best_rounds, machine, spread_of, start_up
from worst_step import Sample, wild_cases

from iidob_ros import Shield
from iidob_ros.core.system import Vector
from iidob_ros.export.package import package_files, write_package

PEER = Path(__file__).with_name("peer_oscbf.py")
BALLS, MANY_BALLS = 25, 250


def time_peer(python: str, case: Case, ours: Timing, folder: Path) -> Timing:
    """OSCBF gets our run's states and nominal commands. Its solver runs at every sample."""
    states, _, nominals = zip(*case.samples, strict=True)
    given, taken = folder / "given.npz", folder / "taken.npy"
    np.savez(given, states=states, nominals=nominals, balls=balls(BALLS), table=TABLE_HEIGHT)
    subprocess.run([python, PEER, given, taken], check=True)
    return replace(ours, times=np.load(taken), solved=np.ones(len(states), dtype=bool))


class Library:
    """The case's config, exported and built in ``folder``. The times include the call by ctypes."""

    def __init__(self, case: Case, folder: Path) -> None:
        self._case, self._period = case, case.stages.sampling.period
        write_package(package_files(case.stages.settings, "tabletop"), folder)
        for words in (["-S", ".", "-B", "build"], ["--build", "build"]):
            subprocess.run(["cmake", *words], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        self._c = ctypes.CDLL(str(folder / "build" / "libiidob_filter.so"))
        self._c.iidob_create.restype = ctypes.c_void_p
        self._filter = ctypes.c_void_p(self._c.iidob_create())

    def time(self, python: Timing) -> Timing:
        """On the case's samples, for which Python gave ``python``."""
        rows = [(*np.split(state, 2), nominal) for state, _, nominal in self._case.samples]
        times, commands = self._run(rows)
        return replace(python, times=times, commands=commands)

    def worst_from_wild_states(self, count: int) -> float:
        cases = wild_cases(Shield(self._case.stages.settings), count)
        rounds = [[self._run(samples)[0] for samples in cases] for _ in range(ROUNDS)]
        return float(np.min(rounds, axis=0).max())

    def _run(self, samples: list[Sample]) -> tuple[Vector, Vector]:
        """From a reset: the microseconds and the command of each step."""
        step, dt, clock = self._c.iidob_step, ctypes.c_double(self._period), time.perf_counter_ns
        times, commands = np.zeros(len(samples)), np.zeros((len(samples), len(samples[0][0])))
        self._c.iidob_reset(self._filter)
        for index, sample in enumerate(samples):
            arrays = [ctypes.c_void_p(a.ctypes.data) for a in (*sample, commands[index])]
            start = clock()
            step(self._filter, dt, *arrays)
            times[index] = (clock() - start) / 1e3
        return times, commands


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", nargs="?", metavar="PYTHON", help="a Python that has OSCBF")
    parser.add_argument("--duration", type=float, default=3.3, help="of each run, in seconds")
    parser.add_argument("--states", type=int, default=10_000, help="how many wild ones")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, spheres = Path(name), None
        if arguments.peer:
            subprocess.run([arguments.peer, PEER, folder / "spheres.npy"], check=True)
            spheres = np.load(folder / "spheres.npy")
        table = tabletop(BALLS, spheres)
        bare = table.changed(
            {key: None for key in table.given if key.startswith(("spheres.", "barriers."))}
        )
        case, crowded = (
            Case(settings, arguments.duration)
            for settings in (table, tabletop(MANY_BALLS, spheres))
        )
        few, many = (f"{len(c.stages.model.barriers[-1].pairs):,} pairs" for c in (case, crowded))
        library, once = Library(case, folder / "package"), case.time()
        timings = best_rounds(
            {
                "Joint limits alone": Case(bare, arguments.duration).time,
                f"Tabletop, {few}": case.time,
                "The same as exported C": lambda: library.time(once),
                f"Crowded tabletop, {many}": crowded.time,
            }
        )
        _, python, c, _ = timings.values()
        wild = library.worst_from_wild_states(arguments.states)
        facts = [
            f"- The commands of C are within {np.abs(c.commands - python.commands).max():.1g} N m "
            f"of Python's. From {arguments.states:,} wild states its worst step is {wild:.0f} us."
        ]
        if arguments.peer:
            peer = time_peer(arguments.peer, case, python, folder)
            timings["OSCBF on the tabletop, filter alone"] = peer
            shares = np.array([c.median, c.times.max(), wild]) / peer.median
            facts.append(
                "- Of OSCBF's median, C's median is {:.3f}, its worst step {:.3f}, and its worst "
                "from wild states {:.3f}.".format(*shares)
            )
    facts.append(
        f"- The tabletop starts in {spread_of(lambda: start_up(table, False), 3)} s with a warm "
        f"cache, and in {start_up(table, True):.3g} s with a cold one."
    )
    rows = [timing.row(label) for label, timing in timings.items()]
    print(HEADER, *rows, "", *facts, machine(), sep="\n")


if __name__ == "__main__":
    main()
