"""Whether a ros2_control controller, by its own parameters, is fit for our commands. No ROS."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from iidob_ros.settings.values import Settings

#: How the names of the parameters that matter begin.
KEYS = ("joints", "interface_name", "command_interfaces", "gains.", "interpolation_method")

#: The gains with which a trajectory controller passes a torque or a velocity on unchanged.
_NEUTRAL_GAINS = {
    "effort": {"ff_velocity_scale": 0.0, "i": 0.0},
    "velocity": {"ff_velocity_scale": 1.0, "i": 0.0, "d": 0.0},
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
    if forward:
        return Fit(tuple(map(joints.index, listed)))
    if interface.is_position:
        return Fit(order)
    if objection := _trajectory_objection(interface, joints, parameters):
        return Fit(order, f"{name} {objection}")
    limp = [joint for joint in joints if parameters.get(f"gains.{joint}.p") == 0]
    if limp and interface.is_torque:
        warning = f"{name} has no gain p for {limp}, and so LETS THEM GO if the bridge dies."
        return Fit(order, warnings=(warning,))
    return Fit(order)


def _trajectory_objection(
    interface: str, joints: Sequence[str], parameters: Mapping[str, Any]
) -> str:
    """Each point carries the measured state, and must give just our command while it is fresh."""
    if parameters.get("interpolation_method") == "none":
        return "would skip ahead to each next point. Set its interpolation_method to splines."
    for joint in joints:
        for gain, value in _NEUTRAL_GAINS[interface].items():
            if parameters.get(key := f"gains.{joint}.{gain}", value) != value:
                return f"would change the commands. Set its {key} to {value}."
    return ""
