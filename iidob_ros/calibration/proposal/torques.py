"""What `iidob init` proposes for an arm that takes torques, from its masses and motors."""

from typing import Any

import numpy as np

from iidob_ros.calibration.proposal.draft import USUAL_SPEED, Draft, rounded
from iidob_ros.core.errors import IidobError
from iidob_ros.models.dynamics.capability import Capability
from iidob_ros.models.urdf.robot import Mimic
from iidob_ros.settings.margin_cost import COSTLY, resting_states, spans, standoffs
from iidob_ros.settings.stages import Stages

# Each loop is well inside the one that it relies on: samples, observer, barriers, tracking.
_RATE = 500.0
_BANDWIDTH = 200.0
_LAMBDAS = [40.0, 25.0]
_RATE_BOUND = 5.0  # 1/s: the disturbance may rise from nothing to its bound in 0.2 s
TORQUE_VALUES = {
    "rate": _RATE,
    "disturbance.bound": 1.0,
    "disturbance.rate_bound": _RATE_BOUND,
    "observer.gamma": _BANDWIDTH,
    "observer.max_bandwidth": _BANDWIDTH,
    "safety.margin": "tracked",
    "safety.solver": "daqp",
    "safety.lambdas": _LAMBDAS,
}

SHARE = 0.1  # of each motor and each speed limit, which the disturbance may cost
_HALVINGS = 5


def slow_down_damping(draft: Draft) -> None:
    """The margin is first order in the period, so the arm must not settle within one."""
    if _capability(draft).damping_pole > _RATE / 2:
        draft.set(
            {"model.rotor_inertia": rounded(draft.arm.body.damping / (_RATE / 2))},
            "The URDF's damping would stop its light links within a sample, so "
            "model.rotor_inertia is a guess that prevents this. Set the motors' own.",
        )


def keep_where_it_holds(draft: Draft) -> None:
    capability, n = _capability(draft), len(draft.arm.joints)
    if capability.holds_itself:
        return
    if not (found := capability.holding_range()):
        draft.notes.append(
            "The URDF's motors cannot hold the arm in every pose, and no single joint's "
            "limits mend that. See `iidob check`, and correct limits.effort."
        )
        return
    lower, upper = draft.model.lower[:n].tolist(), draft.model.upper[:n].tolist()
    joint, least, most = found
    lower[joint], upper[joint] = (
        float(np.ceil(least * 100) / 100),
        float(np.floor(most * 100) / 100),
    )
    draft.set(
        {"limits.lower": lower, "limits.upper": upper},
        f"The URDF's motors cannot hold the arm in every pose, so {draft.arm.joints[joint]} is "
        f"kept between {lower[joint]:g} and {upper[joint]:g}.",
    )


def choose_disturbance(draft: Draft) -> None:
    """A disturbance that accelerates a joint by a costs it, of its speed limit,

    a omega_1 (1 / bandwidth + period) / lambda_0, and at the start, unestimated, a / lambda_0.
    """
    model, n = draft.model, len(draft.arm.joints)
    span = (model.upper - model.lower)[:n]
    speed = np.minimum(model.upper[n:], np.minimum(2 * span, USUAL_SPEED))
    lag = _RATE_BOUND * (1 / _BANDWIDTH + 1 / _RATE)
    whole = _LAMBDAS[0] * speed
    torques = _capability(draft).tolerable_torques(SHARE, SHARE * whole / lag, 0.8 * whole)
    draft.set({"disturbance.torque": rounded(torques, 2)})


def make_brakeable(draft: Draft) -> None:
    n = len(draft.arm.joints)
    speed, trial = np.minimum(draft.model.upper[n:], 4 * USUAL_SPEED), {}
    for halvings in range(_HALVINGS + 1):
        if halvings:
            trial = {"limits.velocity": rounded(speed / 2**halvings)}
        settings = draft.settings.changed(trial)
        braking = Stages(settings, None if trial else draft.model).braking
        if braking is None or braking.enough:
            if trial:
                draft.set(
                    trial,
                    "The motors cannot brake from the URDF's speed limits, so "
                    "limits.velocity is lower.",
                )
            return
    draft.notes.append(
        "The URDF's effort limits are too low to hold and brake this arm, so `iidob check` "
        "will fail. Correct limits.effort, or narrow the position limits."
    )


def cover_friction(draft: Draft) -> None:
    """Dry friction jumps at each reversal, so it is bounded in size alone."""
    friction = np.zeros(len(draft.arm.joints))
    for joint in draft.arm.body.robot.joints.values():
        if (drive := joint.mimic or Mimic(joint.name)).joint in draft.arm.joints:
            friction[draft.arm.joints.index(drive.joint)] += abs(drive.multiplier) * joint.friction
    if not friction.any():
        return
    amounts = ", ".join(f"{j} {f:g}" for j, f in zip(draft.arm.joints, friction, strict=True) if f)
    trial = {"disturbance.joint_jump": friction.tolist(), "plant.friction": friction.tolist()}
    if _is_affordable(draft, trial):
        draft.set(trial, f"disturbance.joint_jump covers the URDF's friction ({amounts}).")
    else:
        draft.notes.append(
            f"The URDF's friction ({amounts}) is NOT covered, since a margin for it would take "
            "too much of the limits or the motors. Set model.rotor_inertia and then "
            "disturbance.joint_jump, or measure the arm with `iidob calibrate`."
        )


def _is_affordable(draft: Draft, values: dict[str, Any]) -> bool:
    try:
        stages = Stages(draft.settings.changed(values))
        if stages.braking is not None and not stages.braking.enough:
            return False
        table = standoffs(stages, resting_states(stages.model))
    except IidobError:
        return False
    return bool((table <= COSTLY * spans(stages.model)).all())


def _capability(draft: Draft) -> Capability:
    return Capability(draft.arm, draft.model.start, np.asarray(draft.model.limits.effort))
