"""From a recording to a protected arm, on twins: arms in MuJoCo with a real arm's faults.

python benchmarks/twins.py                 Pandas whose gears are springs
python benchmarks/twins.py --arm ur10      the same on UR10s, at 500 Hz
python benchmarks/twins.py --rigid         Pandas with rigid gears, and more kinds of faults
python benchmarks/twins.py --changed       stiffer or softer gears, or a load, after the calibration
"""

import argparse
import contextlib
import io
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import elastic_twin
import numpy as np
import twin

import iidob_ros as iidob
from iidob_ros.cli.main import main as iidob_command

SETTLED = 0.2  # seconds
LOAD = 3.0  # kg
ROBUST = {"safety.method": "robust"}
PLAIN = ROBUST | {
    "disturbance.force": 1e-9,
    **{f"disturbance.joint_{part}": 1e-9 for part in ("torque", "torque_rate", "jump")},
}


@dataclass(frozen=True)
class Case:
    """One arm of many. It has rigid gears if ``gears`` is None."""

    arm: twin.Arm
    faults: twin.Faults
    gears: elastic_twin.Gears | None
    rate_limited: bool
    load: float = 0.0

    def twin(self, protected):
        """The pushes on a protected arm are not those of its recording."""
        push = twin.pushes(2 * self.faults.seed + protected, self.arm)
        if self.gears is None:
            return twin.Twin(self.faults, push, self.arm)
        return elastic_twin.ElasticTwin(self.faults, push, self.gears, self.arm)

    def lean(self):
        random, n = np.random.default_rng([self.faults.seed, 2]), len(self.arm.joints)
        return partial(
            self.arm.lean, sides=random.choice([-1, 1], n), beyond=random.uniform(0.1, 0.3, n)
        )


def draw(seed, arm, rigid):
    """Of four elastic arms in a row, each has its own mix of encoder's side and rate limit."""
    if not rigid:
        return Case(arm, *elastic_twin.draw(seed, arm), rate_limited=seed % 4 < 2)
    random, n = np.random.default_rng(seed), len(arm.joints)
    faults = twin.Faults(
        seed=seed,
        mass_error=random.uniform(0.02, 0.1),
        rotor=random.uniform(0.6, 2, n),
        friction=random.uniform(0.5, 1.5, n),
        viscous=random.uniform(0.25, 2.5),
        lag=random.uniform(0, 0.004),
        delay=int(random.integers(0, 5)),
        noise=random.uniform(0.0005, 0.003),
        offset=arm.effort * random.uniform(-0.02, 0.02, n),
        link_side_sensor=bool(seed % 2),
    )
    return Case(arm, faults, None, rate_limited=True)


def calibrated(case, folder):
    """What a user does: `iidob init`, a recording, and `iidob calibrate`. No gain is typed."""
    config, recording, out = (str(Path(folder) / name) for name in ("a.yaml", "a.csv", "b.yaml"))
    twin.record(case.twin(protected=False), recording)
    home = case.arm.home
    given = {"limits.lower": home - twin.REACH, "limits.upper": home + twin.REACH, "start": home}
    sets = [f"--set={key}={x.tolist()}" for key, x in given.items()]
    if case.rate_limited:  # Franka's 1,000 N m/s, and as much for each N m of a stronger arm
        sets.append(f"--set=limits.effort_rate={1000 * case.arm.effort[0] / twin.PANDA.effort[0]}")
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(said := io.StringIO()),
    ):
        status = iidob_command(["init", str(case.arm.urdf), "--out", config]) or iidob_command(
            ["calibrate", config, recording, "--out", out, *sets]
        )
    if status:
        raise RuntimeError(f"{case.faults} could not be calibrated: {said.getvalue()}")
    return iidob.load_settings(out)


def protected(settings, case, seconds, goal=None):
    """The twin's own figures, and shares of the samples after the first 0.2 s."""
    stages, arm, period, rows = iidob.Stages(settings), case.twin(True), case.arm.period, []
    observer, smoother, safety = stages.observer, stages.disturbance_filter, stages.safety_filter

    def protect(q, v, effort, nominal):
        if len(rows) == round(SETTLED / period):
            arm.pick_up(case.load)
        estimate = smoother.step(observer.step(period, np.concatenate([q, v]), effort))
        status = (decision := safety.step(estimate, nominal)).status
        changed = status is not iidob.Status.NOMINAL
        rows.append(
            (status is iidob.Status.INFEASIBLE, changed, estimate.beyond_bounds, estimate.ringing)
        )
        return decision.command

    figures = twin.drive(arm, protect, seconds, goal or case.lean())
    shares = np.mean(rows[round(SETTLED / period) :], axis=0)
    return figures | dict(zip(("infeasible", "changed", "beyond", "ringing"), shares, strict=True))


def run(arguments, seed):
    case, seconds = draw(seed, twin.ARMS[arguments.arm], arguments.rigid), arguments.seconds
    with tempfile.TemporaryDirectory() as folder:
        settings = calibrated(case, folder)
    results = {"Ours": protected(settings, case, seconds)}
    if arguments.changed:
        for name, factor in (("Half the stiffness", 0.5), ("Twice the stiffness", 2)):
            gears = replace(case.gears, stiffness=factor * case.gears.stiffness)
            results[name] = protected(settings, replace(case, gears=gears), seconds)
        results[f"A load of {LOAD:g} kg"] = protected(settings, replace(case, load=LOAD), seconds)
    else:
        for name, changes in (("Robust CBF", ROBUST), ("Plain CBF", PLAIN)):
            results[name] = protected(settings.changed(changes), case, seconds)
    free = settings.changed({"limits.lower": None, "limits.upper": None})
    results["Ours"]["changed"] = protected(free, case, 4.0, case.arm.wander)["changed"]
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
    parser.add_argument("--arm", choices=twin.ARMS, default="panda")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--rigid", action="store_true")
    kind.add_argument("--changed", action="store_true")
    parser.add_argument("--runs", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=8.0, help="a multiple of 4")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        runs = list(pool.map(partial(run, arguments), seeds))
    print(table(runs))
    return int(any(results["Ours"]["least"] < 0 for results in runs))


if __name__ == "__main__":
    raise SystemExit(main())
