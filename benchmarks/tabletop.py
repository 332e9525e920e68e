"""Time the Panda on a cluttered tabletop beside OSCBF, and write that table in docs/speed.md."""

import argparse
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scenes import TABLE_HEIGHT, balls, tabletop
from timing import HEADER, Case, Timing, best_rounds, publish, spread_of, start_up

PEER = Path(__file__).with_name("peer_oscbf.py")
BALLS, MANY_BALLS = 25, 250


def time_peer(python: str, case: Case, ours: Timing, folder: Path) -> Timing:
    """OSCBF gets our run's states and nominal commands. Its solver runs at every sample."""
    states, _, nominals = zip(*case.samples, strict=True)
    given, taken = folder / "given.npz", folder / "taken.npy"
    np.savez(given, states=states, nominals=nominals, balls=balls(BALLS), table=TABLE_HEIGHT)
    subprocess.run([python, PEER, given, taken], check=True)
    return replace(ours, times=np.load(taken), solved=np.ones(len(states), dtype=bool))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", nargs="?", metavar="PYTHON", help="a Python that has OSCBF")
    parser.add_argument("--duration", type=float, default=3.3, help="of each run, in seconds")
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
        scenes = {}
        for label, settings in (
            ("Tabletop", table),
            ("Crowded tabletop", tabletop(MANY_BALLS, spheres)),
        ):
            case = Case(settings, arguments.duration)
            scenes[f"{label}, {len(case.stages.model.barriers[-1].pairs):,} pairs"] = case
        timings = best_rounds({"Joint limits alone": Case(bare, arguments.duration), **scenes}, 3)
        alone, first, _ = timings.values()
        rows = [timing.row(label) for label, timing in timings.items()]
        if arguments.peer:
            peer = time_peer(arguments.peer, next(iter(scenes.values())), first, folder)
            rows.append(peer.row("OSCBF on the tabletop, filter alone"))
    ratio, warm = first.median / alone.median, spread_of(lambda: start_up(table, False), 3)
    facts = [
        f"- The tabletop's median is {ratio:.1f} times that of the joint limits alone.",
        f"- The tabletop starts in {warm} s with a warm cache, and in "
        f"{start_up(table, True):.3g} s with a cold one.",
    ]
    publish("tabletop", [HEADER, *rows, "", *facts])


if __name__ == "__main__":
    main()
