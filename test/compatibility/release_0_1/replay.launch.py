"""Shadow mode on a bag: ``bag:=BAG``, or beside ``ros2 bag play --clock``. It commands nothing.

The nodes run in the namespace ``shadow`` and take only their inputs from outside it, so what they
publish meets neither a robot's topics nor the results that a bag holds.
"""

import shlex
from typing import Any

from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch_ros.actions import SetRemap

from iidob_ros.core.errors import SettingsError
from iidob_ros.nodes import topics
from iidob_ros.nodes.launching import describe
from launch import LaunchDescription

_BESIDE_THE_STATES = (topics.APPLIED_COMMAND, topics.NOMINAL_COMMAND, topics.OBSTACLES)


def generate_launch_description() -> LaunchDescription:
    shared = describe(arm=True, plant="none", use_sim_time="true", namespace="shadow")
    *arguments, start = shared.entities
    about = "The bag's JointState topic: /joint_states, or with bag:= the only one."
    topic = DeclareLaunchArgument("topic", default_value="", description=about)
    nodes = GroupAction([OpaqueFunction(function=_connect), start])
    return LaunchDescription([topic, *arguments, nodes])


def _connect(context: Any) -> list[SetRemap]:
    given = context.launch_configurations
    if given["plant"] != "none":
        raise SettingsError(
            f"A replay moves nothing: plant:= must be none, not '{given['plant']}'."
        )
    if given["bag"]:  # Our player publishes inside the namespace.
        given["set"] += f" bag.topic={shlex.quote(given['topic'])}" * bool(given["topic"])
        return []
    given["set"] += " bag.path="
    states = "/" + (given["topic"] or topics.JOINT_STATES).lstrip("/")
    outside = states.rpartition("/")[0]
    others = [SetRemap(name, f"{outside}/{name}") for name in _BESIDE_THE_STATES]
    return [SetRemap(topics.JOINT_STATES, states), *others]
