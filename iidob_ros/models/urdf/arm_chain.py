"""Which joints of a robot are its arm, and where the arm ends."""

import re
from typing import NamedTuple

import numpy as np

from iidob_ros.core.errors import ModelError
from iidob_ros.models.urdf.robot import Joint, Robot

_FINGER = re.compile("finger|gripper|jaw|thumb|knuckle|claw", re.IGNORECASE)
_TOOL_NAMES = ("tcp", "tool0", "end_effector", "flange", "tip")
_FINGER_LENGTH = 0.3  # of the arm that carries it


def arm_joints(robot: Robot, tip: str) -> list[str]:
    """The joints that move ``tip``, from the root. A mimic joint stands for its leader."""
    moving = [joint for joint in robot.chain(tip) if joint.movable]
    if not moving:
        raise ModelError(f"No joint moves link '{tip}'. Name a link at the end of the arm.")
    return list(dict.fromkeys(j.mimic.joint if j.mimic else j.name for j in moving))


def find_tip(robot: Robot) -> str:
    """The end of the chain with the most joints, not counting fingers; the first of equals."""
    carrier, count, length, arm = _measure(robot)
    last = carrier[max(arm, key=lambda link: (count[link], arm[link]))]
    if last is None:
        raise ModelError(f"Robot '{robot.name}' has no joint that moves.")
    hand = [link for link in arm if carrier[link] is last and "finger" not in link.lower()]
    tools = [link for word in _TOOL_NAMES for link in hand if word in link.lower()]
    return tools[0] if tools else max(hand, key=length.__getitem__, default=last.child)


def finger_links(robot: Robot) -> set[str]:
    """The links that a finger's joint moves.

    That is a joint which is named like a finger, or one of several short branches on one body.
    """
    return robot.links.keys() - _measure(robot).moving.keys()


class _Tree(NamedTuple):
    """For each link: the joint that moves its body, and how many joints and metres lead to it.

    ``moving`` counts mimic joints too, and leaves out the links of fingers.
    """

    carrier: dict[str, Joint | None]
    depth: dict[str, int]
    length: dict[str, float]
    moving: dict[str, int]


def _measure(robot: Robot) -> _Tree:
    carrier: dict[str, Joint | None] = {robot.root: None}
    count, length = {robot.root: 0}, {robot.root: 0.0}
    branches: dict[Joint | None, int] = {}
    for joint in robot.joints.values():
        above = carrier[joint.parent]
        carrier[joint.child] = joint if joint.movable else above
        count[joint.child] = count[joint.parent] + joint.independent
        step = float(np.linalg.norm(joint.origin.position))
        length[joint.child] = length[joint.parent] + step if above else 0.0
        branches[above] = branches.get(above, 0) + joint.movable
    farthest = dict(length)
    for joint in reversed(robot.joints.values()):
        farthest[joint.parent] = max(farthest[joint.parent], farthest[joint.child])

    arm = {robot.root: 0}
    for joint in robot.joints.values():
        above = carrier[joint.parent]
        short = farthest[joint.child] < (1 + _FINGER_LENGTH) * length[joint.child]
        named = above and _FINGER.search(joint.name) and not _FINGER.search(above.name)
        finger = above and (named or (branches[above] > 1 and short))
        if joint.parent in arm and not (joint.movable and finger):
            arm[joint.child] = arm[joint.parent] + joint.movable
    return _Tree(carrier, count, length, arm)
