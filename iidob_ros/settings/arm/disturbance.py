"""The disturbance that the settings declare: its channels, and the bounds on each group of them."""

from typing import Any

import numpy as np

from iidob_ros.core.disturbance import ChannelGroup, DisturbanceBounds
from iidob_ros.core.errors import SettingsError
from iidob_ros.models.model import Model
from iidob_ros.settings.values import Settings

#: Where no rate is given, a disturbance may rise from nothing to its bound in this many seconds.
RISE_TIME = 0.1

#: The keys of the weighted wrench and torques, which share one bound on their norm.
WEIGHTED_KEYS = tuple(f"disturbance.{key}" for key in ("bound", "rate_bound", "wrench", "torque"))
JOINT_KEYS = tuple(f"disturbance.joint_{key}" for key in ("torque", "torque_rate", "jump"))


def arm_channels(settings: Settings, joints: int) -> dict[str, Any]:
    """The arguments of `Arm` that say where the disturbance acts."""
    force, joint_torques = bool(settings["disturbance.force"]), _any_given(settings, JOINT_KEYS)
    weighted = _any_given(settings, WEIGHTED_KEYS) or not (force or joint_torques)
    unset = float(weighted and settings["disturbance.wrench"] is None)
    return {
        "wrench_weights": settings.vector("disturbance.wrench", 6, 0.0),
        "torque_weights": settings.vector("disturbance.torque", joints, unset),
        "force": force,
        "joint_torques": joint_torques,
    }


def disturbance_bounds(settings: Settings, model: Model) -> DisturbanceBounds:
    """The bounds, with their groups in the order of the model's channels."""
    for size in ("disturbance.force", "disturbance.joint_torque"):
        if settings[f"{size}_rate"] is not None and settings[size] is None:
            raise SettingsError(f"{size}_rate is set, but {size} is not. Give both.")
    groups = []
    weighted = model.system.disturbance_size if model.arm is None else model.arm.weighted_channels
    if weighted:
        bounds = settings.require("disturbance.bound"), settings.require("disturbance.rate_bound")
        if weighted == model.system.disturbance_size:
            return DisturbanceBounds(*bounds)
        groups.append(ChannelGroup(weighted, *bounds))
    if force := settings["disturbance.force"]:
        groups.append(
            ChannelGroup(3, force, settings["disturbance.force_rate"] or force / RISE_TIME)
        )
    if _any_given(settings, JOINT_KEYS):
        n = model.system.input_size
        sizes = settings.vector("disturbance.joint_torque", n, 0.0)
        rates = settings.vector("disturbance.joint_torque_rate", n, sizes / RISE_TIME)
        jumps = settings.vector("disturbance.joint_jump", n, 0.0)
        groups += [ChannelGroup(1, *row) for row in np.column_stack([sizes, rates, jumps]).tolist()]
    if not any(group.size and group.rate for group in groups):
        raise SettingsError(
            "The disturbance has no smooth part. Set disturbance.joint_torque or disturbance.force "
            "above 0."
        )
    return DisturbanceBounds.of_groups(groups)


def _any_given(settings: Settings, keys: tuple[str, ...]) -> bool:
    return any(settings[key] is not None for key in keys)
