"""The units and limits of a model's commands, for plots and reports."""

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model


def command_units(model: Model) -> list[str]:
    """For each input; empty for a system that is no arm."""
    count = model.system.input_size
    if model.arm is None:
        return [""] * count
    if model.interface == "effort":
        return ["N" if slides else "N m" for slides in model.arm.body.prismatic]
    return model.arm.units[:count] if model.interface == "position" else model.arm.units[count:]


def command_range(model: Model) -> tuple[Vector, Vector]:
    """The least and the greatest command."""
    count = model.system.input_size
    if model.interface == "position":
        return model.lower[:count], model.upper[:count]
    size = np.resize(model.limits.effort, count)
    return -size, size
