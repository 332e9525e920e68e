"""What to tell the user of calibrated servos."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from iidob_ros.calibration.result import Calibration, Residuals
from iidob_ros.calibration.servo.fit import deviations
from iidob_ros.calibration.servo.takes import Take
from iidob_ros.core.servo.design import overshoot
from iidob_ros.core.servo.observer import VelocityObserver
from iidob_ros.core.system import Vector
from iidob_ros.settings.stages import Stages

_UNSEEN_SPEED = 4.0  # times the recording's
_CLAMP_MEMORY = 0.5  # seconds
_WORSE, _JUMP = 1.05, 2.0


def report(
    result: Calibration, stages: Stages, takes: Sequence[Take], stuck: NDArray[np.bool_]
) -> None:
    """Fill in the lines and the residuals. Without a model, the arm goes where it is told."""
    settings, arm, observer = stages.settings, stages.model.servo_arm, stages.observer
    assert isinstance(observer, VelocityObserver)
    servo, joints, period = arm.servo, np.array(arm.joints), stages.sampling.period
    unmodelled = [(take.position - take.set_point)[take.settled] for take in takes]
    before, after = (
        np.vstack([part - part.mean(axis=0) for part in parts])
        for parts in (unmodelled, deviations(takes, servo))
    )
    result.residuals = Residuals(period * np.arange(len(before), dtype=float), before, after, "rad")
    errors = before.std(axis=0), after.std(axis=0)

    speed = np.max([np.abs(np.diff(take.set_point, axis=0)).max(axis=0) for take in takes], 0)
    jumps = speed / period > _JUMP * observer.limits.speed
    speed = np.minimum(speed / period, observer.limits.speed)
    lambdas = settings["safety.lambdas"]
    passed = overshoot(servo, period, (lambdas[0], lambdas[:2][-1]), observer.limits)
    standoff = observer.tube.radius + passed
    if stages.model.interface.is_position:
        clamp, how = clamp_clearance(takes), "a plain clamp on the command"
    else:
        clamp, how = speed * (servo.trail.clip(0) + period), "zeroing the command near a limit"
    columns = {
        "delay, ms": 1e3 * servo.delay,
        "bandwidth, rad/s": servo.bandwidth,
        "damping": servo.damping,
        "RMS error before, mrad": 1e3 * errors[0],
        "  after": 1e3 * errors[1],
        "room lost, mrad": 1e3 * standoff,
        "a clamp's": 1e3 * clamp,
    }
    width = max(map(len, arm.joints))
    result.lines.append("  ".join([" " * width, *columns]))
    for j, joint in enumerate(arm.joints):
        cells = (f"{float(f'{row[j]:.3g}'):{len(name)}g}" for name, row in columns.items())
        result.lines.append("  ".join([f"{joint:{width}}", *cells]))
    push = settings.vector("servo.push", len(joints)).max()
    result.lines += [
        f"Room lost at a limit, at rest: up to {standoff.max():.2g} rad. On this recording, {how} "
        f"would need {clamp[~stuck].max():.2g} rad.",
        f"The margins cover the recording, or a push that accelerates a joint by {push:g} rad/s^2 "
        "(servo.push), whichever is more.",
    ]

    if (worse := (errors[1] > _WORSE * errors[0] + 1e-6) & ~stuck).any():
        result.warnings.append(
            f"The model explains less than no model would for: {', '.join(joints[worse])}. That "
            "costs room, not safety. Record brisker motion, without contact or pushes."
        )
    if jumps.any() and standoff.max() > clamp[~stuck].max():
        result.warnings.append(
            f"The commands jump far faster than limits.velocity for: {', '.join(joints[jumps])}. "
            "Servos saturate then, which widens the margins. Record smooth motion to get room back."
        )
    if np.median(servo.trail) < -period / 4:
        result.warnings.append(
            "The arm is not behind its commands at all, so they seem to be the robot's own targets."
            " The delay of your link does not show in those: record the commands as you send them."
        )
    if (_UNSEEN_SPEED * speed < observer.limits.speed).all():
        result.warnings.append(
            f"The recording reaches {speed.max():.2g} rad/s, far below limits.velocity. If the "
            "servos saturate above that, they will stop late: lower the limit, or record faster."
        )


def clamp_clearance(takes: Sequence[Take]) -> Vector:
    """How far each joint ever gets outside the range of its last half second of commands."""
    from scipy.ndimage import maximum_filter1d

    worst = [np.zeros(takes[0].position.shape[1])]
    for take in takes:
        count = int(_CLAMP_MEMORY / take.period) | 1
        for sign in (1, -1):
            furthest = maximum_filter1d(sign * take.set_point, count, axis=0, origin=count // 2)
            worst.append((sign * take.position - furthest)[take.settled].max(axis=0))
    return np.max(worst, axis=0)
