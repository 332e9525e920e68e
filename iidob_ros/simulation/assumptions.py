"""Where a simulated plant does what the filter does not assume."""

import math

import numpy as np

from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.settings.model import noise_bounds
from iidob_ros.settings.stages import Stages


def broken_assumptions(stages: Stages) -> list[str]:
    """A sentence for each fault that the margins do not cover."""
    settings, assumed = stages.settings, stages.sampling
    steps = Sampling(assumed.rate, settings["plant.delay"]).delay_steps - assumed.delay_steps
    off = abs(steps) * assumed.period + settings["plant.jitter"]
    found = []
    if off > assumed.jitter + 1e-12:
        found.append(
            f"The plant's timing is up to {off:g} s off sensor.delay, but sensor.jitter allows "
            f"{assumed.jitter:g} s. Set sensor.delay to plant.delay, and sensor.jitter to "
            "plant.jitter."
        )
    found += _noise(stages)
    if settings["plant.drop_probability"] or settings["plant.stall_rate"]:
        found.append("The plant loses samples; the margin covers gaps of up to sensor.jitter only.")
    saturation = settings.vector("plant.effort_limit", stages.model.system.input_size, np.inf)
    if np.less(saturation, stages.model.limits.effort).any():
        found.append("The plant's motors saturate below limits.effort.")
    if any(settings["plant.drive_lag"]):
        found.append(
            "The plant's drive lags, which the filter does not model. It is covered only as far "
            "as the disturbance bounds cover what the effort trails the command by."
        )
    return found + _friction(stages)


def _noise(stages: Stages) -> list[str]:
    noise, bound = noise_bounds(stages.settings, stages.model, "plant"), stages.sampling.noise
    names = "sensor.velocity_noise or sensor.position_noise"
    if stages.settings["plant.noise"] == "uniform":
        return [f"The plant's noise is above {names}."] if np.greater(noise, bound).any() else []
    if not noise.any():
        return []
    deviations = (np.broadcast_to(bound, noise.shape)[noise > 0] / noise[noise > 0]).min()
    share = math.erfc(deviations / math.sqrt(2))
    return [
        f"The plant's noise is Gaussian: up to {100 * share:.2g}% of readings are beyond {names}."
    ]


def _friction(stages: Stages) -> list[str]:
    """Sticking friction jumps, so only a bound on size can cover it."""
    settings, arm = stages.settings, stages.model.arm
    if arm is None or not (settings["plant.friction_sticks"] or settings["plant.type"] == "mujoco"):
        return []
    true = settings.vector("plant.friction", len(arm.joints), arm.body.friction)
    if not true.any():
        return []
    return ["The plant's friction sticks and jumps, which no bound on a rate covers."]
