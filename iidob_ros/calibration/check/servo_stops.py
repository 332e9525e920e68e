"""A rehearsal: the real filter stops each joint from full speed, on the extremes of its servo.

A stable loop can still overshoot, since a servo that is heavier than its model brakes late.
"""

from dataclasses import replace

import numpy as np

from iidob_ros.core.servo.limits import CommandLimits
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.servo import Servo, ServoArm
from iidob_ros.models.state_limits import state_limits
from iidob_ros.settings.arm.servo import servo_uncertainty
from iidob_ros.settings.stages import Stages
from iidob_ros.simulation.plants.servo_plant import IdealServos, SetPoint

_SUBSTEPS = 4  # a period, so that the delay need not be whole periods
_SETTLING = 5.0  # time constants
_LONGEST = 8.0  # seconds
_FURTHEST = 3.0  # rad or m
_AT_REST = 0.002


def least_gaps(stages: Stages, arm: ServoArm) -> Vector:
    """For each joint, the nearest that it comes to a limit at which it is sent, with no push."""
    settings, model, n = stages.settings, stages.model, len(arm.joints)
    assert isinstance(model.limits, CommandLimits)
    servo, doubt, speed = arm.servo, servo_uncertainty(settings, n), model.limits.speed
    braking = settings["safety.braking_rate"] or stages.derived_braking_rates
    gains = settings["safety.lambdas"][:2]
    run_up = speed * (speed / braking + sum(1 / gain for gain in gains) + servo.delay + servo.lag)
    wall, free = np.minimum(run_up, _FURTHEST), np.full(n, np.inf)
    # As at a wall, the command itself may pass the limit.
    rehearsed = replace(
        model,
        barriers=tuple(
            state_limits(model.system, -np.tile(free, 2), np.append(wall, free), arm.units)
        ),
        limits=replace(model.limits, lower=-free, upper=free),
        start=np.zeros(2 * n),
        workspace=None,
    )
    # The margin starts as it is after a rest: the larger one of a start would hide an overshoot.
    rates = stages.bounds.by_group()["rate"]
    settled: dict[str, Vector | None]
    settled = {"disturbance.deflection": rates / settings["observer.max_bandwidth"]}
    # Nor does it grow with the speed, since here all joints move at once, and in use one may not.
    settled |= {"disturbance.deflection_rate": rates, "disturbance.deflection_speed": None}
    stages = Stages(settings.changed(settled), rehearsed)
    for stage in (stages.observer, stages.disturbance_filter, stages.safety_filter):
        stage.kernel.bind(None)  # interpreted: a compile would take longer than the rehearsal
    seconds = min((run_up / speed + speed / braking).max() + _SETTLING / min(gains), _LONGEST)
    gaps = []
    for light, long in ((-1, -1), (-1, 1), (1, -1)):
        bandwidth, lag = servo.bandwidth * doubt.bandwidth**light, servo.lag * doubt.lag**long
        delay = np.maximum(servo.delay + long * doubt.delay, 0)
        true = Servo(delay, bandwidth, lag * bandwidth / 2, servo.sag)
        gaps.append(wall - _furthest(stages, arm, true, seconds))
    return np.min(gaps, axis=0)


def _furthest(stages: Stages, arm: ServoArm, true: Servo, seconds: float) -> Vector:
    n, period, joints = len(arm.joints), stages.sampling.period, np.arange(len(arm.joints))
    integrates = stages.model.interface == "velocity"
    differences = stages.settings["sensor.velocity"] == "estimated"
    keep = 1 - period / (stages.settings["servo.velocity_lag"] + period)
    set_point = SetPoint(integrates, true.sag, np.zeros(n), np.zeros(n))
    plant = IdealServos(arm, true, np.ones(n), set_point, _SUBSTEPS)
    no_push = np.zeros((2 * _SUBSTEPS + 1, 6 + n))
    # For each substep and joint, how many samples old the command in effect is.
    ages = np.ceil(true.delay / period - (np.arange(_SUBSTEPS)[:, None] + 0.5) / _SUBSTEPS)
    sent = np.tile(true.sag, (int(ages.max()) + 1, 1))
    state, measured, furthest = np.zeros(2 * n), np.zeros(2 * n), np.zeros(n)
    wish = np.full(n, 1e3)
    for index in range(round(seconds / period)):
        estimate = stages.observer.step(period * bool(index), measured, sent[0])
        command = stages.safety_filter.step(stages.disturbance_filter.step(estimate), wish).command
        sent = np.vstack([command, sent[:-1]])
        plant.step(state, sent[ages.astype(int), joints], no_push, period)
        state, furthest = plant.path[-1].copy(), np.maximum(furthest, plant.path[:, :n].max(axis=0))
        velocity = (state[:n] - measured[:n]) / period if differences else state[n:]
        measured = np.append(state[:n], velocity + keep * (measured[n:] - velocity))
        if index * period > seconds / 2 and state[n:].max() < _AT_REST:
            break
    return furthest
