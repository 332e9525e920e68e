"""The filter between a policy and an arm that takes positions: python servo_policy.py CONFIG

CONFIG is from `iidob init --interface position` and `iidob calibrate`. The arm here is a stand-in.
"""

import sys

import numpy as np

import iidob_ros as iidob

stages = iidob.Stages(iidob.load_settings(sys.argv[1]))
model, period = stages.model, stages.sampling.period
q = last = command = model.start[: len(model.arm.joints)]  # before any command: the measured pose
random, least = np.random.default_rng(0), np.inf

for step in range(round(10 / period)):
    if step % round(0.1 / period) == 0:  # your policy, at 10 Hz; this one knows no limits
        target = 4 * np.sin(step * period) + random.normal(0, 0.1, len(q))
    estimate = stages.observer.step(period, [*q, *(q - last) / period], command)
    decision = stages.safety_filter.step(stages.disturbance_filter.step(estimate), target)
    command, least = decision.command.copy(), min(least, decision.barriers.min())
    last, q = q, q + (command - q) * period / 0.09  # your arm: send `command`, wait, read `q`

print(f"The arm came within {least:.3f} of its limits.")
