"""Which command was in effect, against a queue that delays each by whole periods."""

from collections import deque

import numpy as np
import pytest

from iidob_ros.core.samples.command_history import CommandHistory
from iidob_ros.core.samples.sampling import Sampling


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_the_command_in_effect_over_a_delay_and_lost_samples(steps):
    history, rng = CommandHistory(Sampling(100.0, steps / 100)), np.random.default_rng(steps)
    on_the_way, motor, last = deque([None] * steps), None, 0
    for index in range(1, 300):
        stamp, command = index * 10**7 + int(rng.integers(2 * 10**6)), None
        if rng.random() > 0.2:
            assert history.applied_between(last, stamp) == motor
            history.add(stamp, command := [float(index)])
            last = stamp
        on_the_way.append(command)
        motor = on_the_way.popleft() or motor
