"""From a recording to a protected arm, on twins: arms in MuJoCo with a real arm's faults.

python benchmarks/twins.py                 Pandas whose gears are springs
python benchmarks/twins.py --arm ur10      the same on UR10s, at 500 Hz
python benchmarks/twins.py --rigid         Pandas with rigid gears, and more kinds of faults
"""

import argparse
import json
import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial

import elastic_twin
import numpy as np
import twin

import iidob_ros as iidob
from iidob_ros.calibration.pipeline import calibrate
from iidob_ros.calibration.proposal.derivation import Proposal
from iidob_ros.core.errors import CalibrationError
from iidob_ros.hardware.fallback import Fallback
from iidob_ros.recordings import Recording

PICKING_UP, STOPPING = 0.2, 0.5  # seconds
LOAD = 3.0  # kg
TABULATED = "least", "lost", "infeasible", "shake", "strayed", "verdict"
ROBUST = {"safety.method": "robust", "observer.blend": None, "model.gear_stiffness": None}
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


@cache
def proposed(arm):
    return Proposal(arm.urdf).settings


def calibrated(case):
    """What `iidob init` and `iidob calibrate` make of a recording. No gain is given."""
    rows, home = twin.record(case.twin(protected=False)), case.arm.home
    limits = {"limits.lower": home - twin.REACH, "limits.upper": home + twin.REACH, "start": home}
    given = {key: numbers.tolist() for key, numbers in limits.items()}
    if case.rate_limited:  # Franka's 1,000 N m/s, and as much for each N m of a stronger arm
        given["limits.effort_rate"] = 1000 * case.arm.effort[0] / twin.PANDA.effort[0]
    recording = Recording(rows[:, 0], *np.hsplit(rows[:, 1:], 4))
    return calibrate(proposed(case.arm).changed(given), recording, given)[0]


def protected(shield, case, seconds, stops=False):
    """The twin's own figures, the verdict, and the share of infeasible samples.

    If it ``stops``, ringing hands the arm to the bridge's fallback, and the run ends soon after.
    """
    stages, arm, period = shield.stages, case.twin(protected=True), case.arm.period
    damping, latency = stages.settings["hardware.damping"], stages.sampling.delay
    fallback = Fallback(stages.model, stages.model.arm, damping, period, latency)
    statuses, braking = [], []
    shield.reset()

    def protect(q, v, effort, nominal):
        if len(statuses) == round(PICKING_UP / period):
            arm.pick_up(case.load)
        if stops and statuses and shield.estimate.ringing:
            fallback.observe(np.concatenate([q, v]), 0.0)
            braking.append(fallback.torque(len(braking) * period, effort))
            return braking[-1] if len(braking) * period < STOPPING else None
        command = shield.step(q, nominal, v)
        statuses.append(shield.decision.status)
        return command

    figures = twin.drive(arm, protect, seconds, case.lean())
    figures["shake"] /= case.arm.effort[0]
    figures["infeasible"] = statuses.count(iidob.Status.INFEASIBLE) / len(statuses)
    figures |= {"verdict": shield.verdict.outcome, "reasons": list(shield.verdict.reasons)}
    return figures | ({"left": abs(arm.velocity).max()} if braking else {})


def changes_of(case):
    """What may become of an arm after it was calibrated."""
    gears = case.gears
    softer, stiffer = (replace(gears, stiffness=gears.stiffness * x) for x in (0.5, 2))
    return {
        "Half the stiffness": replace(case, gears=softer),
        "Twice the stiffness": replace(case, gears=stiffer),
        f"A load of {LOAD:g} kg": replace(case, load=LOAD),
    }


def run(arguments, seed):
    """The figures of one twin, by filter or change. There are none if it gets no config."""
    logging.disable()  # the verdict has all that a Shield logs
    case, seconds = draw(seed, twin.ARMS[arguments.arm], arguments.rigid), arguments.seconds
    try:
        settings = calibrated(case)
    except CalibrationError as error:
        print(json.dumps({"seed": seed, "error": str(error)}), file=sys.stderr, flush=True)
        return {}
    shield = iidob.Shield(settings)
    results = {"Ours": protected(shield, case, seconds)}
    if seed < arguments.first_seed + arguments.compared:
        for name, changes in (("Robust CBF", ROBUST), ("Plain CBF", PLAIN)):
            results[name] = protected(iidob.Shield(settings.changed(changes)), case, seconds)
    if case.gears and seed < arguments.first_seed + arguments.changed:
        for name, changed in changes_of(case).items():
            results[name] = protected(shield, changed, seconds, stops=True)
    print(json.dumps({"seed": seed, **results}), file=sys.stderr, flush=True)
    return results


def table(runs):
    lines = [
        "| | Crossed | Least gap, rad | Lost, rad: least, median, most | Infeasible: median, most "
        "| Shake: median, most | Strayed, rad | Ringing | Protected |",
        "|---" * 9 + "|",
    ]
    for name in dict.fromkeys(name for results in runs for name in results):
        own = [results[name] for results in runs if name in results]
        column = {key: np.array([run[key] for run in own]) for key in TABULATED}
        cells = (
            name,
            f"{(column['least'] < 0).sum()} of {len(own)}",
            f"{column['least'].min():.4f}",
            ", ".join(f"{x:.3f}" for x in np.nanquantile(column["lost"], [0, 0.5, 1])),
            *(
                ", ".join(f"{x:.2%}" for x in np.nanquantile(column[key], [0.5, 1]))
                for key in ("infeasible", "shake")
            ),
            f"{column['strayed'].max():.2f}",
            str(sum("ringing" in run["reasons"] for run in own)),
            str((column["verdict"] == "protected").sum()),
        )
        lines.append(f"| {' | '.join(cells)} |")
    lines.append(f"\n{sum(map(bool, runs))} of {len(runs)} twins got a config.")
    if left := [run["left"] for results in runs for run in results.values() if "left" in run]:
        lines.append(f"{STOPPING:g} s after a fallback, no joint was above {max(left):.2f} rad/s.")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--arm", choices=twin.ARMS, default="panda")
    parser.add_argument("--rigid", action="store_true")
    parser.add_argument("--runs", type=int, default=32)
    parser.add_argument("--compared", type=int, default=8, help="how many also get the other CBFs")
    parser.add_argument("--changed", type=int, default=8, help="and other gears, and a load")
    parser.add_argument("--seconds", type=float, default=8.0, help="a multiple of 4")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        runs = list(pool.map(partial(run, arguments), seeds))
    print(table(runs))
    return int(not all(results and results["Ours"]["least"] >= 0 for results in runs))


if __name__ == "__main__":
    raise SystemExit(main())
