"""The other packages' nodes that a launch file starts to show a run."""

from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_packages_with_prefixes

from iidob_ros.core.errors import SettingsError
from iidob_ros.settings.model import build_model
from iidob_ros.settings.run import is_simulated, topic_names
from iidob_ros.settings.shipped import config_folder
from iidob_ros.settings.values import Settings

#: Two arms have frames of the same names, so each has the transforms of its own namespace.
_OWN_TRANSFORMS = [("/tf", "tf"), ("/tf_static", "tf_static")]


def viewers(settings: Settings, folder: Path, *, rviz: bool) -> list[dict[str, Any]]:
    """The arguments of `launch_ros.actions.Node` for each. Their files go into ``folder``."""
    installed = get_packages_with_prefixes()
    if rviz and "rviz2" not in installed:
        raise SettingsError("rviz:=true needs the package rviz2, which is not installed.")
    arm = None if settings["model.urdf_topic"] else build_model(settings).arm
    # A real robot's driver publishes the description and the transforms itself.
    no_driver = is_simulated(settings) or settings["bag.path"]
    here = not settings["run.nodes"] or {"plant", "player"} & set(settings["run.nodes"])
    nodes = []
    if arm and no_driver and here and "robot_state_publisher" in installed:
        nodes.append(_state_publisher(settings, arm.body.robot.text, folder))
    if rviz:
        view = ["-d", str(config_folder() / "iidob.rviz"), *(["-f", arm.body.root] if arm else [])]
        transforms = _OWN_TRANSFORMS if nodes else []
        nodes.append(_node("rviz2", arguments=view, parameters=[], remappings=transforms))
    return nodes


def _state_publisher(settings: Settings, urdf: str, folder: Path) -> dict[str, Any]:
    values = {"robot_description": urdf}
    path = folder / "robot_state_publisher.yaml"
    path.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}), encoding="utf-8")
    states = ("joint_states", topic_names(settings)["joint_states"])
    return _node(
        "robot_state_publisher", parameters=[str(path)], remappings=[states, *_OWN_TRANSFORMS]
    )


def _node(package: str, **options: Any) -> dict[str, Any]:
    return {"package": package, "executable": package, **options}
