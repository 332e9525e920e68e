"""Whether a ros2_control controller, by its own parameters, is fit for our commands. No ROS."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from iidob_ros.core.interface import Interface
from iidob_ros.settings.hardware import RATE_TOLERANCE
from iidob_ros.settings.values import Settings

#: How the names of the parameters that matter begin.
KEYS = (
    *("joints", "interface_name", "command_", "gains.", "constraints.", "interpolat", "open_loop"),
    *("state_publish_rate", "speed_scaling", "positions_upsampling", "update_rate", "is_async"),
)

#: The values with which a trajectory controller passes a command on unchanged. "{}" is each joint.
_NEUTRAL: dict[str, object] = {
    "constraints.{}.trajectory": 0.0,  # Beyond it the controller holds, without the gravity torque.
    "speed_scaling.initial_scaling_factor": 1.0,
    "speed_scaling.state_interface": "",
    "speed_scaling_interface_name": "",  # Universal Robots' own controller
}
_NO_PID = {"gains.{}.i": 0.0, "gains.{}.u_clamp_max": math.inf, "gains.{}.u_clamp_min": -math.inf}
_NEUTRAL_FOR: dict[str, dict[str, object]] = {
    "effort": {**_NO_PID, "gains.{}.ff_velocity_scale": 0.0, "open_loop_control": False},
    "velocity": {**_NO_PID, "gains.{}.ff_velocity_scale": 1.0, "gains.{}.d": 0.0},
    "position": {"positions_upsampling.enable": False},
}


class Fit(NamedTuple):
    """What a controller's parameters say.

    Attributes:
        order: For each number of a command, the model's joint that it is for.
        objection: Why it must not be sent commands; empty if it may.
    """

    order: tuple[int, ...]
    objection: str = ""
    warnings: tuple[str, ...] = ()


def judge_controller(
    settings: Settings, joints: Sequence[str], name: str, parameters: Mapping[str, Any]
) -> Fit:
    """``parameters`` are those of the node ``name``; none if it could not be asked."""
    order, interface = tuple(range(len(joints))), settings.interface
    forward = settings["hardware.controller"] == "forward"
    if not (listed := parameters.get("joints")):
        risk = (
            f"It must take them in this order: {list(joints)}. Another throws the arm about."
            if forward
            else "Nor is it known whether its gains would hold the arm."
        )
        return Fit(order, warnings=(f"The bridge could not ask {name} for its joints. {risk}",))
    if sorted(listed) != sorted(joints):
        return Fit(order, f"{name} has the joints {list(listed)}, but the model {list(joints)}.")
    key = "interface_name" if forward else "command_interfaces"
    taken = parameters.get(key) or interface
    if taken not in (interface, [interface]):
        return Fit(order, f"{name} has {key} {taken}, but model.interface is {interface}.")
    if 0 < (rate := parameters.get("update_rate", 0)) < (1 - RATE_TOLERANCE) * settings["rate"]:
        return Fit(order, f"{name} would skip commands: its update_rate is only {rate} Hz.")
    if parameters.get("is_async"):
        return Fit(order, f"{name} would delay the commands. Set its is_async to false.")
    if forward:
        return Fit(tuple(map(joints.index, listed)))
    if objection := _trajectory_objection(interface, joints, parameters):
        return Fit(order, f"{name} {objection}")
    limp = [joint for joint in joints if parameters.get(f"gains.{joint}.p") == 0]
    if limp and interface.is_torque:
        warning = f"{name} has no gain p for {limp}, and so LETS THEM GO if the bridge dies."
        return Fit(order, warnings=(warning,))
    return Fit(order)


def _trajectory_objection(
    interface: Interface, joints: Sequence[str], parameters: Mapping[str, Any]
) -> str:
    """Each point carries the measured state, and must give just our command while it is fresh."""
    if parameters.get("interpolation_method") == "none":
        return "would skip ahead to each next point. Set its interpolation_method to splines."
    if (others := parameters.get("command_joints")) and others != parameters["joints"]:
        return f"would send the commands to {list(others)}. Remove its command_joints."
    # Efforts came with interpolate_from_desired_state. Only Humble has state_publish_rate.
    old = "open_loop_control" in parameters and "interpolate_from_desired_state" not in parameters
    if interface.is_torque and (old or "state_publish_rate" in parameters):
        return (
            "would reject every torque: it takes them from version 4.22 on, so not on Humble. "
            "Use a forward controller, or the exported one of docs/ros2_control.md."
        )
    for pattern, value in (_NEUTRAL | _NEUTRAL_FOR[interface]).items():
        for key in (pattern.format(joint) for joint in joints):
            if parameters.get(key, value) != value:
                return f"would change the commands. Set its {key} to {value!r}."
    return ""
