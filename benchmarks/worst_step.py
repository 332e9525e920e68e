"""The longest step beside the usual one, from wild states and commands, and the way back out.

python benchmarks/worst_step.py CONFIG...      configs of `iidob init --collision --floor`
"""

import argparse
import logging
import time
from collections import Counter

import numpy as np
from timing import ROUNDS, machine

import iidob_ros as iidob
from iidob_ros.core.system import Vector
from iidob_ros.simulation.loop import Loop

STEPS_A_STATE = 3

#: Positions, velocities and the nominal command.
Sample = tuple[Vector, Vector, Vector]


def wild_cases(shield: iidob.Shield, count: int) -> list[list[Sample]]:
    """Poses from all over the joints' ranges, at up to full speed, with commands of any size."""
    random, model, n = np.random.default_rng(0), shield.stages.model, len(shield.joints)
    cases = []
    for state in random.uniform(*model.system.region, (count, 2 * n)):
        state[n:] *= random.choice([0.0, 0.1, 1.0])
        sizes = 10 ** random.uniform(-2, 4, (STEPS_A_STATE, 1))
        commands = model.holding_command(state) + sizes * random.normal(size=(STEPS_A_STATE, n))
        (position, velocity), period = np.split(state, 2), shield.period
        cases.append(
            [(position + i * period * velocity, velocity, u) for i, u in enumerate(commands)]
        )
    return cases


def timed(shield: iidob.Shield, position: Vector, velocity: Vector, nominal: Vector) -> float:
    start = time.thread_time_ns()
    shield.step(position, nominal, velocity)
    return (time.thread_time_ns() - start) / 1e3


def usual_step(shield: iidob.Shield) -> float:
    """The median over the config's own simulated run."""
    loop, n = Loop(shield.stages.settings), len(shield.joints)
    samples = [(loop.simulator.measured, step.nominal.copy()) for step in loop.run(4.0)]
    medians = []
    for _ in range(ROUNDS):
        shield.reset()
        medians.append(np.median([timed(shield, x[:n], x[n:], u) for x, u in samples]))
    return float(min(medians))


def row(name: str, shield: iidob.Shield, count: int) -> str:
    cases, statuses, depths = wild_cases(shield, count), Counter(), []

    def times_of(case: list[Sample]) -> list[float]:
        shield.reset()
        taken = []
        for sample in case:
            taken.append(timed(shield, *sample))
            statuses[shield.decision.status.value] += 1
        depths.append(-shield.decision.barriers.min())
        return taken

    times = np.array([times_of(case) for case in cases])
    shares = ", ".join(f"{key} {n / times.size:.1%}" for key, n in statuses.most_common())
    deep = np.mean(np.array(depths) > 0.02)
    # The slowest steps count with their least time, so that the host's own stalls drop out.
    repeats = np.zeros(count, dtype=int)
    while repeats[slowest := times.max(axis=1).argmax()] < ROUNDS:
        times[slowest] = np.minimum(times[slowest], times_of(cases[slowest]))
        repeats[slowest] += 1
    usual, worst = usual_step(shield), times.max()
    cells = [f"{usual:.0f}", f"{np.median(times):.0f}", f"{worst:.0f}", f"{worst / usual:.1f}"]
    return f"| {name} | {deep:.0%} | {' | '.join(cells)} | {shares} |"


def way_out(name: str, shield: iidob.Shield, count: int) -> str:
    """Simulate the arm from rest, 20 mm or more inside something.

    An arm that takes torques is told to stay. One with servos may stay, so it is sent to its start.
    """
    model = shield.stages.model
    settings, n, seconds, speeds = shield.stages.settings, len(shield.joints), [], []
    for (position, _, _), *_ in wild_cases(shield, 100 * count):
        shield.reset()
        shield.step(
            position, model.holding_command(np.append(position, 0 * position)), 0 * position
        )
        if shield.decision.barriers.min() > -0.02:
            continue
        goal = position if model.interface.is_torque else model.start[:n]
        still = {"start": position.tolist(), "reference.offset": goal.tolist()}
        loop = Loop(settings.changed(still | {"reference.amplitude": [0.0] * n}))
        fastest, out = 0.0, np.inf
        for step in loop.run(5.0):
            fastest = max(fastest, np.abs(step.state[n:]).max())
            if step.barriers.min() >= 0:
                out = step.time
                break
        seconds.append(out)
        speeds.append(fastest)
        if len(seconds) == count:
            break
    return (
        f"- {name}: {np.isfinite(seconds).sum()} of {len(seconds)} came out within 5 s, half of "
        f"them within {np.median(seconds):.2f} s. The fastest joint did {max(speeds):.2f} rad/s."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configs", nargs="+", metavar="CONFIG")
    parser.add_argument("--states", type=int, default=10_000)
    parser.add_argument("--ways-out", type=int, default=20, help="closed-loop runs from inside")
    arguments = parser.parse_args()
    logging.disable()  # of the many lapses
    shields = {config: iidob.Shield(config) for config in arguments.configs}
    print(
        "| Config | Deep inside | Usual | Median of the wild | Worst | Worst / usual | Statuses |"
    )
    print("|---" * 7 + "|")
    for name, shield in shields.items():
        if arguments.states:
            print(row(name, shield, arguments.states), flush=True)
    for name, shield in shields.items():
        if arguments.ways_out:
            print(way_out(name, shield, arguments.ways_out), flush=True)
    print(machine())


if __name__ == "__main__":
    main()
