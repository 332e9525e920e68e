"""Where a simulated plant does what the filter does not assume."""

import math

import numpy as np

from iidob_ros.settings.model import noise_bounds
from iidob_ros.settings.stages import Stages
from iidob_ros.simulation.plants.servo_plant import true_servo
from iidob_ros.simulation.simulator import delay_steps


def broken_assumptions(stages: Stages) -> list[str]:
    """A sentence for each fault that the margins do not cover."""
    settings = stages.settings
    found = _RESPONSE[stages.model.interface](stages) + _noise(stages)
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


def _timing(stages: Stages) -> list[str]:
    assumed = stages.sampling
    steps = delay_steps(stages.settings, stages.model) - assumed.delay_steps
    off = abs(steps) * assumed.period + stages.settings["plant.jitter"]
    if off <= assumed.jitter + 1e-12:
        return []
    return [
        f"The plant's timing is up to {off:g} s off sensor.delay, but sensor.jitter allows "
        f"{assumed.jitter:g} s. Set sensor.delay to plant.delay, and sensor.jitter to plant.jitter."
    ]


def _servos(stages: Stages) -> list[str]:
    arm = stages.model.servo_arm
    settings, known = stages.settings, arm.servo
    delay = delay_steps(settings, stages.model) * stages.sampling.period
    trail = delay + true_servo(settings, arm).lag
    found = []
    if np.abs(trail - known.trail).max() > stages.sampling.period + settings["sensor.jitter"]:
        found.append(
            "The plant's servos trail their commands by another time than the config's. That is "
            "covered only as far as disturbance.deflection_radius is."
        )
    if settings["plant.jitter"] > stages.sampling.jitter:
        found.append("The plant's jitter is above sensor.jitter.")
    return found


_RESPONSE = {"effort": _timing, "position": _servos, "velocity": _servos}


def _noise(stages: Stages) -> list[str]:
    noise, bound = noise_bounds(stages.settings, stages.model, "plant"), stages.sampling.noise
    if stages.model.arm is not None:
        n = len(noise) // 2
        noise[:n] += stages.settings.vector("plant.encoder_step", n) / 2
        if stages.settings["sensor.velocity"] == "estimated":
            # A servo's calibration counts on the errors of differences cancelling.
            noise[n:] = 2 * noise[:n] * stages.sampling.rate * stages.model.interface.is_torque
    names = "sensor.velocity_noise or sensor.position_noise"
    if stages.settings["plant.noise"] == "uniform":
        return [f"The plant's noise is above {names}."] if np.greater(noise, bound).any() else []
    if not noise.any():
        return []
    deviations = (np.broadcast_to(bound, noise.shape)[noise > 0] / noise[noise > 0]).min()
    share = math.erfc(deviations / math.sqrt(2))
    return [
        f"The plant's noise is Gaussian: up to {100 * share:.3g}% of readings are beyond {names}."
    ]


def _friction(stages: Stages) -> list[str]:
    """Sticking friction jumps, so only a bound on size can cover it."""
    settings, arm = stages.settings, stages.model.torque_arm
    sticks = settings["plant.friction_sticks"] or settings["plant.type"] == "mujoco"
    if arm is None or not sticks:
        return []
    n, known = len(arm.joints), arm.body.friction
    jumps = np.maximum(settings.vector("plant.friction", n, known), known)
    if (jumps <= settings.vector("disturbance.joint_jump", n, 0.0)).all():
        return []
    return ["The plant's friction sticks, and is above disturbance.joint_jump."]
