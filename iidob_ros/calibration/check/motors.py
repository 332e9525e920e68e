"""Whether the input limits leave enough to hold and to brake."""

import casadi as ca
import numpy as np

from iidob_ros.calibration.check.finding import Finding, Level
from iidob_ros.core.system import Vector, broadcast
from iidob_ros.models.dynamics.braking import BrakingTest
from iidob_ros.settings.stages import Stages

_TEST_STATES = 256


def findings(stages: Stages) -> list[Finding]:
    model, system = stages.model, stages.model.system
    effort = broadcast("The effort limit", model.limits.effort, system.input_size)
    rate = broadcast("The effort rate limit", model.limits.rate, system.input_size)
    if np.isinf(effort).all() and np.isinf(rate).all():
        return [Finding(Level.OK, "No input limits are set, so any command counts as possible")]
    holding, push, change = _demands(stages)
    found = []
    if np.isfinite(effort).any():
        found += [*_hold(stages, effort, holding, push), *_brake(stages)]
    if np.isfinite(rate).any():
        found.append(_keep_up(stages, rate, change))
    return found


def _demands(stages: Stages) -> tuple[Vector, Vector, Vector]:
    """For each test state, the inputs that hold it, cancel the worst w, and follow its change."""
    model, system, bounds = stages.model, stages.model.system, stages.bounds
    states = system.at_rest(np.clip(system.test_states(_TEST_STATES), model.lower, model.upper))
    each = ca.SX.sym("each", system.input_size, system.disturbance_size)
    effects = [bounds.worst(each), bounds.norms(each) @ bounds.by_group()["rate"]]
    worst = ca.Function("worst", [each], [ca.horzcat(*effects)])
    rows = []
    for state in [system.at_rest(model.start), *states]:
        drift, matrix, disturbance = (term.full() for term in system.terms(state))
        if np.isfinite(np.hstack([drift, matrix, disturbance])).all():
            inverse = np.linalg.pinv(matrix)
            rows.append(np.hstack([np.abs(inverse @ drift), worst(inverse @ disturbance).full()]))
    holding, push, change = np.moveaxis(np.array(rows), 2, 0)
    return holding, push, change


def _hold(stages: Stages, effort: Vector, holding: Vector, push: Vector) -> list[Finding]:
    names = stages.model.system.input_names
    if holding[0, j := int(np.argmax(holding[0] / effort))] > effort[j]:
        text = f"Holding the start takes {holding[0, j]:.3g} of '{names[j]}', above its limit."
        return [Finding(Level.FAIL, f"{text} Raise limits.effort from {effort[j]:g}.")]
    needed = (holding + push).max(axis=0)
    j = int(np.argmax(needed / effort))
    share = f"{needed[j]:.3g} of {effort[j]:g} at '{names[j]}'"
    text = f"Holding still under the worst disturbance takes up to {share}"
    if needed[j] <= effort[j]:
        return [Finding(Level.OK, text)]
    remedy = "It can be overpowered there. Raise limits.effort, or lower the disturbance's bounds."
    return [Finding(Level.WARNING, f"{text}. {remedy}")]


def _brake(stages: Stages) -> list[Finding]:
    model, braking, given = stages.model, stages.braking, stages.settings["safety.braking_rate"]
    if braking is None or model.arm is None:
        if given is None and max(stages.degrees) > 1:
            text = "A braking rate is derived for arms only. Set safety.braking_rate."
            return [Finding(Level.WARNING, text)]
        return []
    if not braking.enough:
        if braking.on_the_way < min(braking.at_limits, braking.near_limits):
            cause, remedy = "at the speeds allowed", "lower limits.velocity"
        else:
            cause, remedy = "near the limits under the worst disturbance", "lower disturbance.bound"
        text = f"The motors cannot brake {cause}. Raise limits.effort, or {remedy}."
        return [Finding(Level.FAIL, text)]
    derived = float(stages.derived_braking_rates.min())
    if given is not None and given > max(braking.at_limits, derived):
        text = (
            f"safety.braking_rate is {given:g}, but the motors can be counted on for "
            f"{derived:.3g}. Lower it, or remove it to have it derived."
        )
        return [Finding(Level.FAIL, text)]
    used = given or derived
    found = [Finding(Level.OK, f"The motors can brake at {used:.3g} rad/s^2 or m/s^2")]
    certain = BrakingTest(model, model.arm, stages.bounds).moving(disturbed=True)
    if certain < used:
        remedy = (
            f"set safety.braking_rate: {certain:.2g}" if certain > 0.1 else "raise limits.effort"
        )
        text = (
            "With every joint at full speed and the worst disturbance at once, that rate is not "
            f"certain, and the filter would flag itself infeasible. To cover that too, {remedy}."
        )
        found.append(Finding(Level.WARNING, text))
    return found


def _keep_up(stages: Stages, rate: Vector, change: Vector) -> Finding:
    names = stages.model.system.input_names
    needed = change.max(axis=0)
    j = int(np.argmax(needed / rate))
    text = (
        f"Following the disturbance takes {needed[j]:.3g} a second of {rate[j]:g} at '{names[j]}'"
    )
    if 2 * needed[j] > rate[j]:
        remedy = "Half must be left for braking. Raise limits.effort_rate, or lower the rate bound."
        return Finding(Level.FAIL, f"{text}. {remedy}")
    jerk = stages.model.limits.jerk(stages.model.system)
    leaves = "" if jerk is None else f", which leaves each joint a jerk of {jerk.min():.3g} or more"
    return Finding(Level.OK, text + leaves)
