"""The files that make an exported filter a ros2_control controller. See docs/ros2_control.md."""

from typing import Any

import casadi as ca
import numpy as np

from iidob_ros.export.text import render_folder
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.runs.verdict import config_reasons
from iidob_ros.settings.hardware import MOVING, RATE_TOLERANCE, longest_repeat
from iidob_ros.settings.run import allowed_gap, nominal_timeout
from iidob_ros.settings.samples import message_layout, uses_effort
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

_AT_THE_TOP = ("package.xml", "controllers.yaml")

# How far a joint may be from a plan on the way and at its end, in rad or m.
_TURNING = {"trajectory": 0.15, "goal": 0.02}
_SLIDING = {"trajectory": 0.03, "goal": 0.004}
_STUCK = 3.0  # times its friction, which may be left of a joint's command at its goal
_VELOCITY_GAINS = {"p": 2.0, "ff_velocity_scale": 1.0}


def controller_files(stages: Stages, name: str) -> dict[str, str]:
    """The text of each file of the package ``name``, by its path. Only an arm has any."""
    if (arm := stages.model.arm) is None:
        return {}
    files = render_folder("controller", {"name": name, **_values(stages, arm)})
    return {file if file in _AT_THE_TOP else f"controller/{file}": files[file] for file in files}


def _values(stages: Stages, arm: Arm) -> dict[str, Any]:
    settings, size = stages.settings, len(arm.joints)
    locked = [f"{j.name} at {j.position:g} {j.unit}" for j in message_layout(stages.model).locked]
    gains = _trajectory_gains(stages, arm)
    return {
        "joints": arm.joints,
        "interface": settings.interface,
        "rate": round(settings["rate"]),
        "robot_adds_gravity": settings["hardware.robot_adds_gravity"],
        "measures_velocity": settings["sensor.velocity"] == "measured",
        "measures_effort": uses_effort(settings),
        "effort_scale": settings.vector("sensor.effort_scale", size).tolist(),
        "effort_offset": settings.vector("sensor.effort_offset", size).tolist(),
        "reference_timeout": nominal_timeout(settings),
        "longest_period": allowed_gap(settings),
        "state_timeout": settings["hardware.timeout"],
        "longest_repeat": longest_repeat(settings),
        "moving": MOVING,
        "rate_tolerance": RATE_TOLERANCE,
        "standing_reason": " ".join(config_reasons(stages).values()),
        "locked_joints": (
            f"These joints must stay where they are, which is not checked: {', '.join(locked)}."
            if locked
            else ""
        ),
        "tolerances": _tolerances(settings, arm, gains),
        "gains": gains,
    }


def _tolerances(
    settings: Settings, arm: Arm, gains: list[dict[str, float]]
) -> list[dict[str, float]]:
    kinds = [arm.body.robot.joints[joint].kind for joint in arm.joints]
    tolerances = [dict(_SLIDING if kind == "prismatic" else _TURNING) for kind in kinds]
    if settings.interface.is_torque:
        for tolerance, gain, friction in zip(tolerances, gains, arm.body.friction, strict=True):
            tolerance["goal"] = max(
                tolerance["goal"], float(f"{_STUCK * friction / gain['p']:.2g}")
            )
    return tolerances


def _trajectory_gains(stages: Stages, arm: Arm) -> list[dict[str, float]]:
    """For torques, the poles of our own nominal controller, which `check` has found stable.

    They are scaled by each joint's inertia with the other joints free, which is its least. They
    have no integral, which would wind up while the filter holds a plan back.
    """
    settings, size = stages.settings, len(arm.joints)
    if not settings.interface.is_torque:
        return [] if settings.interface.is_position else [_VELOCITY_GAINS] * size
    mass = ca.Function("mass", [arm.q], [arm.body.mass_matrix(arm.q)])(stages.model.start[:size])
    first, second = settings["controller.alpha1"], settings["controller.alpha2"]
    gains = []
    for inertia in 1 / np.diag(np.linalg.inv(mass.full())):
        exact = {"p": inertia * first * second, "d": inertia * (first + second)}
        gains.append({key: float(f"{value:.3g}") for key, value in exact.items()})
    return gains
