"""From a recording to a protected arm, on twins: Pandas in MuJoCo with a real arm's faults.

python benchmarks/twins.py --runs 0      the twin with its usual faults
python benchmarks/twins.py --runs 30     twins with faults, pushes and motions of their own

It needs the twin beside the folder that IIDOB_TEST_DATA names.
"""

import argparse
import contextlib
import io
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import iidob_ros as iidob
from iidob_ros.cli.main import main as iidob_command

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from support.twins import load_twin

twin = load_twin()
SETTLED = round(0.2 / twin.DT)
USUAL = -1  # the seed that stands for the twin's own faults, pushes and motion

ROBUST = {"safety.method": "robust"}
PLAIN = ROBUST | {
    "disturbance.force": 1e-9,
    **{f"disturbance.joint_{part}": 1e-9 for part in ("torque", "torque_rate", "jump")},
}


def draw(seed):
    """The faults; the pushes while recording; and the pushes and the goal while protected."""
    recorded = twin.pushes(twin.DATA / "panda_contact_b9.csv")
    if seed == USUAL:
        return twin.Faults(), recorded, recorded, twin.lean
    random, usual = np.random.default_rng(seed), twin.Faults()
    faults = twin.Faults(
        seed=seed,
        mass_error=random.uniform(0.02, 0.1),
        rotor=tuple(usual.rotor * random.uniform(0.6, 2, 7)),
        friction=tuple(usual.friction * random.uniform(0.5, 1.5, 7)),
        viscous=random.uniform(0.05, 0.5),
        lag=random.uniform(0, 0.004),
        delay=int(random.integers(0, 5)),
        noise=random.uniform(0.0005, 0.003),
        offset=tuple(twin.EFFORT * random.uniform(-0.02, 0.02, 7)),
        link_side_sensor=bool(seed % 2),
    )
    # Each joint's push gets a sign, a size and a moment of its own, which the recording never had.
    first, later = random.uniform(0, 17), random.uniform(0, 17, 7)
    factors = random.choice([-1, 1], 7) * random.uniform(0.7, 1.2, 7)
    table = np.array([recorded(t) for t in np.arange(0, 16.8, twin.DT)])
    table = (
        factors * np.array([np.roll(table[:, j], round(later[j] / twin.DT)) for j in range(7)]).T
    )
    sides, beyond = random.choice([-1, 1], 7), random.uniform(0.1, 0.3, 7)

    def goal(t):
        swing = np.clip(3 * np.sin(2 * np.pi * t / 8), -1, 1)
        return twin.HOME + sides * (twin.REACH + beyond) * swing

    return (
        faults,
        lambda t: recorded(t + first),
        lambda t: table[round(t / twin.DT) % len(table)],
        goal,
    )


def calibrated(faults, push, folder):
    """What a user does: `iidob init`, a recording, and `iidob calibrate`. No number is typed."""
    config, recording, out = (str(Path(folder) / name) for name in ("a.yaml", "a.csv", "b.yaml"))
    twin.record(twin.Twin(faults, push), recording)
    limits = {"limits.lower": twin.HOME - twin.REACH, "limits.upper": twin.HOME + twin.REACH}
    sets = [f"--set={key}={x.tolist()}" for key, x in (limits | {"start": twin.HOME}).items()]
    sets.append("--set=limits.effort_rate=1000")
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(said := io.StringIO()),
    ):
        status = iidob_command(["init", str(twin.URDF), "--out", config]) or iidob_command(
            ["calibrate", config, recording, "--out", out, *sets]
        )
    if status:
        raise RuntimeError(f"{faults} could not be calibrated: {said.getvalue()}")
    return iidob.load_settings(out)


def protected(settings, faults, push, goal, seconds):
    """The twin's own figures, and shares of the samples after the first 0.2 s."""
    stages, rows = iidob.Stages(settings), []
    observer, smoother, safety = stages.observer, stages.disturbance_filter, stages.safety_filter

    def protect(q, v, effort, nominal):
        estimate = smoother.step(observer.step(twin.DT, np.concatenate([q, v]), effort))
        status = (decision := safety.step(estimate, nominal)).status
        changed = status is not iidob.Status.NOMINAL
        rows.append((status is iidob.Status.INFEASIBLE, changed, estimate.beyond_bounds))
        return decision.command

    figures = twin.drive(twin.Twin(faults, push), protect, seconds, goal)
    shares = np.mean(rows[SETTLED:], axis=0)
    return figures | dict(zip(("infeasible", "changed", "beyond"), shares, strict=True))


def run(seed):
    faults, recorded_push, push, goal = draw(seed)
    with tempfile.TemporaryDirectory() as folder:
        settings = calibrated(faults, recorded_push, folder)
    seconds = 24.0 if seed == USUAL else 8.0
    filters = {"Ours": {}, "Robust CBF": ROBUST, "Plain CBF": PLAIN}
    results = {
        name: protected(settings.changed(changes), faults, push, goal, seconds)
        for name, changes in filters.items()
    }
    free = settings.changed({"limits.lower": None, "limits.upper": None})
    results["Ours"]["changed"] = protected(free, faults, push, twin.wander, seconds / 2)["changed"]
    own = {name: round(float(x), 4) for name, x in results["Ours"].items()}
    print(f"Seed {seed}: {own}", file=sys.stderr, flush=True)
    return results


def table(runs):
    def column(name, key):
        return np.array([results[name][key] for results in runs])

    lines = [
        "| Filter | Crossed | Least gap, rad | Lost, rad: least, median, most "
        "| Infeasible: median, most | Fastest command, N m/s |",
        "|---" * 6 + "|",
    ]
    for name in runs[0]:
        least, lost, infeasible = (column(name, key) for key in ("least", "lost", "infeasible"))
        cells = (
            name,
            f"{(least < 0).sum()} of {len(runs)}",
            f"{least.min():.4f}",
            ", ".join(f"{x:.3f}" for x in np.quantile(lost, [0, 0.5, 1])),
            f"{np.median(infeasible):.2%}, {infeasible.max():.2%}",
            f"{column(name, 'slew').max():.0f}",
        )
        lines.append(f"| {' | '.join(cells)} |")
    changed, beyond = column("Ours", "changed"), column("Ours", "beyond")
    return "\n".join(lines) + (
        f"\n\nAway from the limits, ours changed a command in {(changed > 0).sum()} runs, and at "
        f"most {changed.max():.2%} of them. Its monitor fired in {(beyond > 0).sum()} runs."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs) or [USUAL]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        runs = list(pool.map(run, seeds))
    print(table(runs))
    return int(any(results["Ours"]["least"] < 0 for results in runs))


if __name__ == "__main__":
    raise SystemExit(main())
