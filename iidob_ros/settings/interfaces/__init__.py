"""What the settings build differently for torques, positions and velocities."""

from collections.abc import Callable

from iidob_ros.settings.interfaces.builder import Builder
from iidob_ros.settings.interfaces.servos import PositionBuilder, VelocityBuilder
from iidob_ros.settings.interfaces.torques import TorqueBuilder
from iidob_ros.settings.values import Settings

_BUILDERS: dict[str, Callable[[Settings], Builder]] = {
    "effort": TorqueBuilder,
    "position": PositionBuilder,
    "velocity": VelocityBuilder,
}


def builder_for(settings: Settings) -> Builder:
    return _BUILDERS[settings["model.interface"]](settings)
