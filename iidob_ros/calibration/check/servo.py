"""Whether the gains suit the servos, and the limits leave room to brake."""

import numpy as np

from iidob_ros.calibration.check.finding import Finding, Level
from iidob_ros.core.servo.design import MOST_GROWTH, MOST_GROWTH_GAIN, feedback
from iidob_ros.core.servo.observer import VelocityObserver, observer_gain
from iidob_ros.settings.arm.servo import servos_are_guessed
from iidob_ros.settings.stages import Stages
from iidob_ros.simulation.assumptions import broken_assumptions

_ROUNDING = 1.05  # of the numbers that calibration writes


def findings(stages: Stages) -> list[Finding]:
    settings, observer = stages.settings, stages.observer
    assert isinstance(observer, VelocityObserver)
    found, warnings = [calmness(stages)], []
    if servos_are_guessed(settings):
        warnings.append(
            "disturbance.deflection_radius is not set, so these servos seem to be a guess. Before "
            "you connect an arm, measure them with `iidob calibrate`."
        )
    most = min(MOST_GROWTH, MOST_GROWTH_GAIN / settings["safety.lambdas"][0])
    if np.linalg.norm(observer.tube.growth) > _ROUNDING * most:
        warnings.append(
            "The margin grows so steeply with the speed that the arm may bounce off a barrier. "
            "Raise disturbance.deflection_speed, or run `iidob calibrate`."
        )
    if settings["plant.type"] in ("sim", "mujoco"):
        warnings += broken_assumptions(stages)
    found += [Finding(Level.WARNING, text) for text in warnings]
    given = settings["safety.braking_rate"]
    if given is not None and given > observer.limits.acceleration.min():
        text = (
            f"safety.braking_rate is {given:g}, above limits.acceleration. Lower it, or remove it."
        )
        found.append(Finding(Level.FAIL, text))
    return found


def calmness(stages: Stages) -> Finding:
    observer = stages.observer
    assert isinstance(observer, VelocityObserver)
    gain, period = observer_gain(observer.gains), stages.sampling.period
    shares = feedback(observer.servo, period, gain, observer.tube.leads)
    joint = stages.model.servo_arm.joints[int(shares.argmax())]
    text = (
        f"If the lag of '{joint}' is doubled or halved, the observer feeds back {shares.max():.0%} "
        "of that error"
    )
    if shares.max() < 1:
        return Finding(Level.OK, f"{text}, so the arm stays calm at a barrier")
    remedy = "Lower observer.max_bandwidth and the servo's leads, or run `iidob calibrate`."
    return Finding(Level.WARNING, f"{text}, so the arm may then ring at a barrier. {remedy}")
