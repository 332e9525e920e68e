"""The true disturbance of a simulation.

Its channels are those of w, or for an arm the six of a wrench and then one for each joint.
"""

from collections.abc import Callable

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.recorded_push import recorded_push

#: A column of times -> the channels at each, a row a time.
Push = Callable[[Vector], Vector]


def channel_count(model: Model) -> int:
    return model.system.disturbance_size if model.arm is None else 6 + len(model.arm.joints)


def build_push(settings: Settings, model: Model) -> Push:
    """The sines, and the recording if there is one."""
    sines = _sines(settings, model)
    if not settings["plant.push.recording"]:
        return sines
    count = channel_count(model)
    names = model.arm.joints if model.arm else [f"w{i + 1}" for i in range(count)]
    recorded, channels = recorded_push(settings, names), np.eye(count)[-len(names) :]
    return lambda times: sines(times) + recorded(times) @ channels


def _sines(settings: Settings, model: Model) -> Push:
    """A fixed direction times a sum of sines."""
    if model.arm is None:
        direction = settings.vector("plant.push.direction", channel_count(model))
    else:
        torque = settings.vector("plant.push.torque", len(model.arm.joints))
        direction = np.concatenate([settings.vector("plant.push.direction", 6), torque])
    frequencies = np.array(settings["plant.push.frequencies"])
    sines, cosines = (settings.vector(f"plant.push.{k}", len(frequencies)) for k in ("sin", "cos"))
    # a sin + b cos is one shifted sine, and the constant is a sine of frequency 0.
    sizes = np.append(np.hypot(sines, cosines), settings["plant.push.constant"])
    phases = np.append(np.arctan2(cosines, sines), np.pi / 2)
    frequencies, weights = np.append(frequencies, 0.0), np.outer(sizes, direction)
    return lambda times: np.dot(np.sin(times * frequencies + phases), weights)
