"""The units and limits of a model's commands, for plots and reports."""

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model


def command_units(model: Model) -> list[str]:
    """For each input; empty for a system that is no arm."""
    count = model.system.input_size
    if model.arm is None:
        return [""] * count
    return [model.interface.unit(unit) for unit in model.arm.units[:count]]


def command_range(model: Model) -> tuple[Vector, Vector]:
    """The least and the greatest command."""
    count = model.system.input_size
    if model.interface.is_position:
        return model.lower[:count], model.upper[:count]
    size = np.resize(model.limits.effort, count)
    return -size, size
