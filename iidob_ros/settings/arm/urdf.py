"""Read the robot that the settings name."""

from iidob_ros.models.urdf.reader import load_urdf, parse_urdf
from iidob_ros.models.urdf.robot import Robot
from iidob_ros.settings.values import Settings


def load_robot(settings: Settings) -> Robot:
    if text := settings["robot_description"]:
        return parse_urdf(text)
    return load_urdf(
        settings.require("model.urdf"),
        settings["model.package_path"] or (),
        settings["model.xacro_arguments"] or (),
    )
