"""The filter between a policy and an arm that takes positions: python servo_policy.py CONFIG

CONFIG is from `iidob init --interface position` and `iidob calibrate`. The arm here is a stand-in.
"""

import sys

import numpy as np

import iidob_ros as iidob

shield = iidob.Shield(sys.argv[1])
period, random = shield.period, np.random.default_rng(0)
q = shield.stages.model.start[: len(shield.joints)]

for step in range(round(10 / period)):
    if step % round(0.1 / period) == 0:  # your policy, at 10 Hz; this one knows no limits
        target = 4 * np.sin(step * period) + random.normal(0, 0.1, len(q))
    command = shield.step(q, target)
    q = q + (command - q) * period / 0.09  # your arm: send `command`, wait, read `q`

print(f"The arm came within {shield.verdict.least:.3f} of its limits.")
