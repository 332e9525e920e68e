"""Whether the filter's loop around the servos is stable, whatever they are within their range."""

import numpy as np

from iidob_ros.calibration.check.finding import Finding, Level
from iidob_ros.calibration.check.servo_loop import Design, ServoLoop, covers
from iidob_ros.calibration.check.servo_stops import least_gaps
from iidob_ros.core.errors import ConditionError
from iidob_ros.core.gains import BarrierGains
from iidob_ros.core.servo.limits import CommandLimits
from iidob_ros.models.dynamics.servo import ServoArm
from iidob_ros.settings.arm.servo import servo_uncertainty, servos_are_guessed
from iidob_ros.settings.stages import Stages, gains_from
from iidob_ros.simulation.assumptions import broken_assumptions

#: The least modulus margin: a servo in the range may raise a disturbance's effect 1 / this times.
LEAST_MARGIN = 0.2

_GRIDS = (5, 9, 13)
_REMEDY = (
    "Lower safety.lambdas and observer.max_bandwidth, or let `iidob calibrate` choose them from a "
    "recording."
)


def findings(stages: Stages, arm: ServoArm) -> list[Finding]:
    found = [stability(stages, arm)]
    if found[0].level is Level.OK:
        found += _stops(stages, arm)
    settings, limits = stages.settings, stages.model.limits
    assert isinstance(limits, CommandLimits)
    if servos_are_guessed(settings):
        text = (
            "servo.uncertainty is not set, so these servos seem to be a guess. Before you connect "
            "an arm, measure them with `iidob calibrate`."
        )
        found.append(Finding(Level.WARNING, text))
    rate = stages.bounds.by_group()["rate"]
    name, limit = "velocity", limits.speed
    if stages.model.interface == "velocity":
        name, limit = "acceleration", limits.acceleration
    j = int(np.argmax(rate / limit))
    share = rate[j] / limit[j]
    text = f"Following the deflection of '{arm.joints[j]}' takes {share:.0%} of limits.{name}"
    if share < 1:
        found.append(Finding(Level.OK, text))
    else:
        found.append(Finding(Level.WARNING, f"{text}, so a push that fast can outrun the command."))
    given = settings["safety.braking_rate"]
    if given is not None and given > limits.acceleration.min():
        text = (
            f"safety.braking_rate is {given:g}, above limits.acceleration. Lower it, or remove it."
        )
        found.append(Finding(Level.FAIL, text))
    if settings["plant.type"] in ("sim", "mujoco"):
        found += [Finding(Level.WARNING, text) for text in broken_assumptions(stages)]
    return found


def _stops(stages: Stages, arm: ServoArm) -> list[Finding]:
    try:
        gaps = least_gaps(stages, arm)
    except ConditionError:  # the conditions' own findings say why
        return []
    j = int(np.argmin(gaps))
    distance = f"{abs(gaps[j]):.2g} {arm.units[j]}"
    text = f"From full speed, the worst servo of '{arm.joints[j]}' stops {distance}"
    if gaps[j] >= 0:
        return [Finding(Level.OK, f"{text} before a limit")]
    remedy = "Lower servo.braking_share or limits.velocity, or raise disturbance.deflection_rate."
    return [Finding(Level.FAIL, f"{text} past a limit. {remedy}")]


def stability(stages: Stages, arm: ServoArm) -> Finding:
    settings, n = stages.settings, len(arm.joints)
    bandwidth = settings["observer.max_bandwidth"]
    if bandwidth > settings["observer.gamma"] or settings["safety.margin"] != "tracked":
        text = (
            "The loop can be proved stable only with safety.margin: tracked and a constant gain. "
            "Set observer.max_bandwidth to at most observer.gamma."
        )
        return Finding(Level.FAIL, text)
    gains = gains_from(settings, BarrierGains, "safety")
    estimates = settings["safety.method"] == "iidob" and settings["safety.use_estimate"]
    design = Design(
        inertia=arm.inertia,
        viscosity=arm.viscosity,
        delay_steps=stages.sampling.delay_steps,
        bandwidth=bandwidth * estimates,
        lambdas=(gains.level(0), gains.level(1), gains.level(2)),
        smoothing=settings["filter.t1"] + settings["filter.t2"] * 2 * n * bandwidth**2,
    )
    for levels in _GRIDS:
        loop = servo_loop(stages, arm, levels)
        margins, ratios = loop.margins(design)
        if margins.min() < LEAST_MARGIN:
            a, b, c, j = np.unravel_index(np.argmin(margins), margins.shape)
            text = (
                f"The filter {'rings' if margins.min() else 'is unstable'} if the servo of "
                f"'{arm.joints[j]}' has a bandwidth of {loop.bandwidths[a, j]:.3g} rad/s, a lag of "
                f"{1e3 * loop.lags[b, j]:.3g} ms and a delay of {1e3 * loop.delays[c, j]:.3g} ms, "
                f"which servo.uncertainty allows. {_REMEDY}"
            )
            return Finding(Level.FAIL, text)
        if all(map(covers, ratios)):
            text = (
                "The filter is stable for every servo within servo.uncertainty, with a modulus "
                f"margin of {margins.min():.2f} (it needs {LEAST_MARGIN:g})"
            )
            return Finding(Level.OK, text)
    return Finding(
        Level.FAIL, f"servo.uncertainty is too wide to prove the filter stable. {_REMEDY}"
    )


def servo_loop(stages: Stages, arm: ServoArm, levels: int) -> ServoLoop:
    settings, limits = stages.settings, stages.model.limits
    differences = settings["sensor.velocity"] == "estimated"
    return ServoLoop(
        stages.model.interface,
        stages.sampling.period,
        arm.servo,
        servo_uncertainty(settings, len(arm.joints)),
        None if differences else settings["servo.velocity_lag"],
        isinstance(limits, CommandLimits) and bool(np.isfinite(limits.acceleration).any()),
        stages.degrees,
        levels,
    )
