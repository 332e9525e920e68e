"""Samples that Python has filtered, for the exported library's self-test."""

from collections.abc import Iterable, Iterator

import numpy as np

from iidob_ros.core.safety.status import STATUSES
from iidob_ros.core.system import Vector
from iidob_ros.policy.shield import Shield

#: dt, which is 0 at a reset; the positions; the velocities; the nominal command.
Sample = tuple[float, Vector, Vector, Vector]

_SAMPLES_AN_EPISODE = 12


def wild_samples(shield: Shield, episodes: int) -> Iterator[Sample]:
    """Short runs from all over the joints' ranges, at up to full speed, with any commands."""
    random, model, joints = np.random.default_rng(0), shield.stages.model, len(shield.joints)
    for state in model.system.test_states(episodes):
        position, velocity = state[:joints], state[joints:] * random.choice([0.0, 0.1, 1.0])
        change = 10 ** random.uniform(-4, 3) * random.normal(size=joints)
        holding = model.holding_command(state)
        for index in range(_SAMPLES_AN_EPISODE):
            dt = shield.period * (index > 0)
            position = position + dt * velocity
            yield dt, position, velocity, holding + change * random.uniform(0.5, 1)


def filtered(shield: Shield, samples: Iterable[Sample]) -> str:
    """A line for each sample, with the command and the status that ``shield`` gives."""
    lines = []
    for dt, position, velocity, nominal in samples:
        if not dt:
            shield.reset()
        command = shield.step(position, nominal, velocity, dt=dt)
        assert shield.decision is not None
        numbers = np.concatenate([[dt], position, velocity, nominal, command]).tolist()
        lines.append(f"{' '.join(map(repr, numbers))} {STATUSES.index(shield.decision.status)}\n")
    return "".join(lines)
