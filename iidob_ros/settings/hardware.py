"""What the settings must say before they may command a real arm."""

import numpy as np

from iidob_ros.core.errors import SettingsError
from iidob_ros.models.model import Model
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings


def hardware_problems(settings: Settings, model: Model | None = None) -> list[str]:
    """A sentence for each setting that hardware cannot run with, naming the key and its values.

    Without ``model`` it is built here, unless the URDF is still to come on a topic.
    """
    if (kind := settings["model.type"]) != "urdf":
        return [f"model.type must be urdf, not {kind}: the fallback needs an arm's dynamics."]
    problems = []
    if settings["hardware.robot_adds_gravity"] is None:
        problems.append(
            "hardware.robot_adds_gravity has no default. Set it to true if the robot adds gravity "
            "to each command itself (Franka, KUKA, UR), or to false if it does not."
        )
    if model is None and not settings["model.urdf_topic"]:
        model = build_model(settings)
    if model is not None and not np.isfinite(model.limits.effort).all():
        problems.append(
            "limits.effort must be a finite number > 0 for every joint, as one number or a list, "
            f"but is {np.asarray(model.limits.effort).tolist()}."
        )
    least = allowed_latency(settings) + 3 / settings.require("rate")
    if (timeout := settings["hardware.timeout"]) < least:
        problems.append(
            f"hardware.timeout must be at least {least:.4g} s (sensor.delay, sensor.jitter and "
            f"three periods), but is {timeout:g}."
        )
    return problems


def require_hardware(settings: Settings, model: Model | None = None) -> None:
    """Raise a `SettingsError` that lists `hardware_problems`, if there are any."""
    if problems := hardware_problems(settings, model):
        raise SettingsError("\n  ".join(["These settings cannot run on hardware:", *problems]))


def allowed_latency(settings: Settings) -> float:
    """The longest time from a sample to its command that the settings allow for."""
    return float(settings["sensor.delay"] + settings["sensor.jitter"])
