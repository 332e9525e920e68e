"""What to tell the user of calibrated servos."""

import numpy as np

from iidob_ros.calibration.result import Calibration, Residuals
from iidob_ros.calibration.servo.measure import deflection, smoothed
from iidob_ros.calibration.servo.motion import Motion
from iidob_ros.models.dynamics.servo import ServoArm
from iidob_ros.settings.stages import Stages

_UNSEEN_SPEED = 4.0  # times the recording's


def report(result: Calibration, stages: Stages, arm: ServoArm, motion: Motion) -> None:
    """Fill in the lines and the residuals. Before, the arm is taken to go where it is told."""
    settings, servo, n = stages.settings, arm.servo, len(arm.joints)
    interface, rows = stages.model.interface, motion.usable[1:]
    follows, unit = (
        (motion.position, "rad") if interface == "position" else (motion.velocity, "rad/s")
    )
    model = arm.inertia, arm.viscosity, stages.sampling.delay_steps
    before, after = (
        smoothed(error, settings["safety.lambdas"][:2][-1], motion.period)[rows]
        for error in (
            (follows - motion.command)[1:],
            deflection(motion, interface, servo.sag, *model),
        )
    )
    time = np.flatnonzero(rows).astype(float) * motion.period
    result.residuals = Residuals(time, before, after, unit)
    columns = {
        "delay, ms": 1e3 * servo.delay,
        "bandwidth, rad/s": servo.bandwidth,
        "within a factor": settings.vector("servo.uncertainty.bandwidth", n),
        "damping": servo.damping,
        f"sag, m{unit}": 1e3 * servo.sag,
        f"RMS error before, m{unit}": 1e3 * np.sqrt(np.mean(before**2, axis=0)),
        "  after": 1e3 * np.sqrt(np.mean(after**2, axis=0)),
    }
    width = max(map(len, arm.joints))
    result.lines.append("  ".join([" " * width, *columns]))
    for j, joint in enumerate(arm.joints):
        cells = (f"{values[j]:{len(name)}.3g}" for name, values in columns.items())
        result.lines.append("  ".join([f"{joint:{width}}", *cells]))
    lambdas = ", ".join(f"{gain:g}" for gain in settings["safety.lambdas"])
    push = settings.vector("servo.push", n).max()
    result.lines += [
        f"Gains: lambdas {lambdas}; observer {settings['observer.max_bandwidth']:g} rad/s.",
        f"The bounds cover the recording, or a push that accelerates a joint by {push:g} rad/s^2 "
        "(servo.push), whichever is more.",
    ]
    speed = np.quantile(np.abs(motion.velocity), 0.999, axis=0)
    if (_UNSEEN_SPEED * speed < stages.model.upper[n:]).all():
        result.warnings.append(
            f"The recording reaches {speed.max():.2g} rad/s, far below limits.velocity. If the "
            "servos saturate above that, they will stop late: lower the limit, or record faster."
        )
