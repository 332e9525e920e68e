"""Where a simulated plant does what the filter does not assume."""

import numpy as np

from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.settings.model import noise_bounds
from iidob_ros.settings.stages import Stages


def broken_assumptions(stages: Stages) -> list[str]:
    """A sentence for each fault of timing or noise that the margins do not cover."""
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
    if np.greater(noise_bounds(settings, stages.model, "plant"), assumed.noise).any():
        found.append("The plant's noise is above sensor.velocity_noise or sensor.position_noise.")
    if settings["plant.drop_probability"] or settings["plant.stall_rate"]:
        found.append("The plant loses samples; the margin covers gaps of up to sensor.jitter only.")
    saturation = settings.vector("plant.effort_limit", stages.model.system.input_size, np.inf)
    if np.less(saturation, stages.model.limits.effort).any():
        found.append("The plant's motors saturate below limits.effort.")
    return found
