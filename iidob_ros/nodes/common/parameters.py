"""From a node's ROS parameters to settings, and from the declarations to ROS descriptors."""

import math
import sys
import time
from collections.abc import Callable, Collection
from itertools import pairwise
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_msgs.msg import String

from iidob_ros.core.errors import SettingsError
from iidob_ros.nodes.common import topics
from iidob_ros.settings.declarations import PARAMETERS
from iidob_ros.settings.files import require_agreement
from iidob_ros.settings.text.sections import ROS_OWN, without_unset
from iidob_ros.settings.values import Settings, declaration

_DESCRIPTION_TIMEOUT = 30.0


def is_ours(key: str) -> bool:
    """Whether ``key`` is no parameter of ROS's own."""
    return not key.startswith(ROS_OWN)


def take_settings(node: Node, check: Callable[[], None]) -> Settings:
    """The settings of a node that declared its overrides automatically; they are undeclared.

    ``check`` is called while waiting for the URDF's topic, and may raise to give up.
    """
    given = {key: p.value for key, p in node.get_parameters_by_prefix("").items() if is_ours(key)}
    for key in given:
        node.undeclare_parameter(key)
    if "rate" not in given:
        raise SettingsError(
            f"{node.get_fully_qualified_name()} got no 'rate'. Give it a config with "
            "--params-file, and check that the file's first key is '/**' or this node's name."
        )
    for flag, path in pairwise(sys.argv):
        if flag == "--params-file":
            require_agreement(Path(path), node.get_namespace())
    settings = Settings(without_unset({k: v for k, v in given.items() if v is not None}))
    if topic := settings["model.urdf_topic"]:
        return settings.changed({"robot_description": _description(node, topic, check)})
    return settings


def declare(node: Node, settings: Settings, tunable: Collection[str]) -> None:
    """Declare every parameter with its value in force. All but ``tunable`` are read-only."""
    keys = dict.fromkeys([*(key for key in PARAMETERS if "*" not in key), *settings.given])
    declared = [(key, _ros_value(settings[key]), _descriptor(key, key in tunable)) for key in keys]
    node.declare_parameters("", declared, ignore_override=True)


def _ros_value(value: Any) -> Any:
    return (list(value) or None) if isinstance(value, tuple) else value


def _descriptor(key: str, tunable: bool) -> ParameterDescriptor:
    parameter = declaration(key)
    descriptor = ParameterDescriptor(
        description=parameter.description + (f" [{parameter.unit}]" if parameter.unit else ""),
        additional_constraints=parameter.allowed,
        read_only=not tunable,
        dynamic_typing=True,  # so that 50 may stand for 50.0, and a parameter may be unset
    )
    least = parameter.above if parameter.least is None else parameter.least
    if parameter.kind == "float" and least is not None:
        most = math.inf if parameter.most is None else parameter.most
        bounds = FloatingPointRange(from_value=float(least), to_value=float(most))
        descriptor.floating_point_range = [bounds]
    return descriptor


def _description(node: Node, topic: str, check: Callable[[], None]) -> str:
    messages: list[String] = []
    subscription = node.create_subscription(String, topic, messages.append, topics.LATCHED)
    executor, deadline = SingleThreadedExecutor(), time.monotonic() + _DESCRIPTION_TIMEOUT
    executor.add_node(node)
    node.get_logger().info(f"Waiting for the URDF on {subscription.topic_name}.")
    try:
        while not messages:
            check()
            if time.monotonic() > deadline:
                raise SettingsError(
                    f"No URDF came on {subscription.topic_name} in {_DESCRIPTION_TIMEOUT:g} s. "
                    "Is robot_state_publisher running, and in this namespace?"
                )
            executor.spin_once(timeout_sec=0.1)
    finally:
        executor.remove_node(node)
        node.destroy_subscription(subscription)
    if not messages[0].data.strip():
        raise SettingsError(f"The URDF on '{topic}' is empty.")
    return str(messages[0].data)
