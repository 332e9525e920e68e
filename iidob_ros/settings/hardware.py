"""What the settings must say before they may command a real arm."""

import casadi as ca
import numpy as np

from iidob_ros.core.errors import SettingsError
from iidob_ros.core.servo.limits import CommandLimits
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.settings.arm.servo import servos_are_guessed
from iidob_ros.settings.model import build_model
from iidob_ros.settings.run import allowed_latency, nominal_source
from iidob_ros.settings.values import Settings

#: The share of ``hardware.timeout`` that the bridge waits. In the rest its fallback must go out.
TIMEOUT_SHARE = 0.9

_TEST_POSES = 64
_STOP_BY = 3.0
_LEAST_REPEAT_PERIOD = 0.02


def hardware_problems(settings: Settings, model: Model | None = None) -> list[str]:
    """A sentence for each setting that hardware cannot run with, naming the key and its values.

    Without ``model`` it is built here, unless the URDF is still to come on a topic.
    """
    if (kind := settings["model.type"]) != "urdf":
        return [f"model.type must be urdf, not {kind}: the fallback needs an arm."]
    problems, torques = [], settings["model.interface"] == "effort"
    if torques and settings["hardware.robot_adds_gravity"] is None:
        problems.append(
            "hardware.robot_adds_gravity has no default. Set it to true if the robot adds gravity "
            "to each command itself (Franka, UR), or to false if it does not."
        )
    if nominal_source(settings) == "applied":
        problems.append(
            "nominal.source is applied, which would feed the measured input back as the command. "
            "Set it to builtin or topic, or only watch the arm with plant.type none."
        )
    if model is None and not settings["model.urdf_topic"]:
        model = build_model(settings)
    if torques and model is not None and not np.isfinite(model.limits.effort).all():
        problems.append(
            "limits.effort must be a finite number > 0 for every joint, as one number or a list, "
            f"but is {np.asarray(model.limits.effort).tolist()}."
        )
    limits = model and model.limits
    if isinstance(limits, CommandLimits) and (limits.speed > _STOP_BY * limits.acceleration).any():
        problems.append(
            f"limits.acceleration must stop each joint from limits.velocity within {_STOP_BY:g} s, "
            "or a bridge that is ending could leave the arm moving."
        )
    least = (allowed_latency(settings) + 2 / settings.require("rate")) / TIMEOUT_SHARE
    if (timeout := settings["hardware.timeout"]) < least:
        problems.append(
            f"hardware.timeout must be at least {least:.4g} s, to leave room for sensor.delay, "
            f"sensor.jitter and two periods, but is {timeout:g}."
        )
    return problems


def require_hardware(settings: Settings, model: Model | None = None) -> None:
    """Raise a `SettingsError` that lists `hardware_problems`, if there are any."""
    if problems := hardware_problems(settings, model):
        raise SettingsError("\n  ".join(["These settings cannot run on hardware:", *problems]))


def hardware_warnings(settings: Settings, model: Model) -> list[str]:
    """A sentence for each setting that hardware can run with, but that should not go unnoticed."""
    method = settings["safety.method"]
    conditions = {
        "safety.method is none: no barrier protects the arm.": method == "none",
        "safety.use_estimate is false: the barriers will not hold against a disturbance.": (
            method == "iidob" and not settings["safety.use_estimate"]
        ),
        "reference.initial is sine: once armed, the arm moves by itself.": (
            settings["reference.initial"] == "sine"
        ),
        "sensor.delay is 0, which no real loop achieves. Set it from the measured latency.": (
            not settings["sensor.delay"]
        ),
        "The servos seem to be a guess, so the proof of stability may not hold for this arm. "
        "Measure them with `iidob calibrate`.": (
            model.interface != "effort" and servos_are_guessed(settings)
        ),
        f"hardware.controller is forward, and not trajectory. {left_behind(settings)}": (
            settings["hardware.controller"] == "forward" and model.interface != "position"
        ),
    }
    if model.interface == "effort":
        needed = np.zeros(1) if settings["hardware.robot_adds_gravity"] else _gravity_rate(model)
        rate = np.asarray(model.limits.rate)
        conditions |= {
            f"limits.effort_rate is below the {needed.round().tolist()} that following gravity can "
            "take, so the fallback may not stop a fast arm. Raise it, or lower limits.velocity.": (
                (rate < needed).any()
            ),
            "limits.effort_rate is not set: the torque can step, also on arming.": (
                np.isinf(rate).any()
            ),
        }
    return [sentence for sentence, holds in conditions.items() if holds]


def left_behind(settings: Settings) -> str:
    """What the arm is left with once the bridge is gone, whether it ended or died."""
    interface = settings["model.interface"]
    if interface == "position":
        return (
            "The controller holds the last position. If the bridge dies while the arm moves, the "
            "command stops at once, without braking."
        )
    if settings["hardware.controller"] == "trajectory":
        return "The trajectory controller brakes and holds the arm by itself, behind no barrier."
    kept, result = {
        "effort": ("TORQUE", "No constant torque holds an arm, which will drift or fall"),
        "velocity": ("VELOCITY", "That is zero only if the bridge ended in order"),
    }[interface]
    return (
        f"Without the bridge, a forward controller KEEPS THE LAST {kept} FOR EVER. {result}: "
        "stop the robot then, or switch its controller."
    )


def repeat_period(settings: Settings) -> float:
    """After how many seconds without a safe command an armed bridge repeats the last torque."""
    return max(2.5 / float(settings["rate"]), _LEAST_REPEAT_PERIOD)


def _gravity_rate(model: Model) -> Vector:
    """The greatest |G'| of each joint at the speed limits; without one, at the test speed."""
    arm = model.arm
    assert arm is not None
    n = len(arm.joints)
    speed = np.where(np.isfinite(model.upper), model.upper, model.system.region[1])[n:]
    slope = ca.jacobian(arm.body.gravity_torque(arm.q), arm.q)
    rate = ca.Function("rate", [arm.q], [ca.fabs(slope) @ speed])
    return rate(model.system.test_states(_TEST_POSES)[:, :n].T).full().max(axis=1)
