"""A robot reduced, in numbers, to the few bodies that move, each along or about its own z axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import Vector
from iidob_ros.models.urdf.robot import Mimic, Pose, Robot, skew

BASE = -1
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Inertia:
    """Mass, first moment (mass times centre) and inertia tensor, about a frame's origin."""

    mass: float = 0.0
    moment: Vector = field(default_factory=lambda: np.zeros(3))
    tensor: Vector = field(default_factory=lambda: np.zeros((3, 3)))

    def plus(self, other: "Inertia", factor: float = 1.0) -> "Inertia":
        return Inertia(
            self.mass + factor * other.mass,
            self.moment + factor * other.moment,
            self.tensor + factor * other.tensor,
        )

    def placed(self, pose: Pose) -> "Inertia":
        """The same matter, seen from the frame in which ``pose`` is given."""
        moment = pose.rotation @ self.moment
        shift, lever = skew(pose.position), skew(moment)
        tensor = pose.rotation @ self.tensor @ pose.rotation.T
        tensor = tensor - self.mass * shift @ shift - shift @ lever - lever @ shift
        return Inertia(self.mass, moment + self.mass * pose.position, tensor)


@dataclass(eq=False)
class Body:
    """The links that one joint moves as a piece.

    Attributes:
        parent: The index of the body that carries it, or ``BASE``.
        pose: Its frame within the parent's, with the joint at zero.
        coordinate: The joint stands at ``multiplier * q[coordinate] + offset``.
    """

    joint: str
    parent: int
    pose: Pose
    prismatic: bool
    coordinate: int
    multiplier: float
    offset: float
    inertia: Inertia = field(default_factory=Inertia)


@dataclass(frozen=True, eq=False)
class Mount:
    """Where a link sits: on which body, or on ``BASE``, and its pose there."""

    body: int
    pose: Pose


def choose_joints(
    robot: Robot, names: Sequence[str] | None, locked: Mapping[str, float]
) -> tuple[tuple[str, ...], dict[str, float]]:
    """The joints that move, and the position of each other joint that could."""
    free = {name: joint for name, joint in robot.joints.items() if joint.independent}
    joints = tuple([name for name in free if name not in locked] if names is None else names)
    named = [*joints, *locked]
    for name in named:
        joint = robot.joint(name)
        if joint.mimic:
            raise ModelError(f"Joint '{name}' mimics '{joint.mimic.joint}'. Name that one instead.")
        if not joint.movable:
            raise ModelError(f"Joint '{name}' is fixed in the URDF. Leave it out.")
        if named.count(name) > 1:
            raise ModelError(f"Joint '{name}' is named twice among the moving and locked joints.")
    if not joints:
        raise ModelError(f"Robot '{robot.name}' has no joint that moves.")
    held = {n: min(max(0.0, j.lower), j.upper) for n, j in free.items() if n not in joints}
    for name, position in locked.items():
        if not (np.isfinite(position) and free[name].lower <= position <= free[name].upper):
            raise ModelError(
                f"Joint '{name}' is locked at {position:g}, outside its limits "
                f"{free[name].lower:g} to {free[name].upper:g}."
            )
        held[name] = float(position)
    return joints, held


def reduce_tree(
    robot: Robot, joints: Sequence[str], locked: Mapping[str, float]
) -> tuple[list[Body], dict[str, Mount]]:
    """The bodies, parents first and as yet without mass, and each link's place on them."""
    bodies: list[Body] = []
    mounts = {robot.root: Mount(BASE, Pose())}
    for joint in robot.joints.values():
        parent = mounts[joint.parent]
        drive = joint.mimic or Mimic(joint.name)
        if drive.joint not in joints:
            position = drive.multiplier * locked.get(drive.joint, 0.0) + drive.offset
            mounts[joint.child] = Mount(parent.body, parent.pose @ joint.pose(position))
            continue
        frame = _frame_along(joint.axis)
        mounts[joint.child] = Mount(len(bodies), Pose(frame.T))
        bodies.append(
            Body(
                joint.name,
                parent.body,
                parent.pose @ joint.origin @ Pose(frame),
                joint.kind == "prismatic",
                joints.index(drive.joint),
                drive.multiplier,
                drive.offset,
            )
        )
    return bodies, mounts


def regroup(bodies: Sequence[Body]) -> None:
    """Hand each parent the part of its child's inertia that the joint's turning leaves alike.

    The dynamics stay exactly the same, and three of each body's ten parameters become zeros that
    cost no operations. What remains is no longer the inertia of a physical body.
    """
    for body in reversed(bodies):
        if body.prismatic:
            continue
        whole = body.inertia
        across = whole.tensor[1, 1]
        alike = Inertia(whole.mass, whole.moment * [0, 0, 1], np.diag([across, across, 0.0]))
        body.inertia = whole.plus(alike, -1.0)
        if body.parent != BASE:
            parent = bodies[body.parent]
            parent.inertia = parent.inertia.plus(alike.placed(body.pose))


def constant(numbers: ca.SX | Vector | float) -> ca.SX:
    """``numbers`` with rounding errors around 0, 1 and -1 removed, so that CasADi drops them."""
    if isinstance(numbers, ca.SX):
        return numbers
    whole = np.clip(np.round(numbers), -1, 1) + 0.0
    return ca.SX(ca.DM(np.where(np.abs(numbers - whole) < _ROUNDING, whole, numbers)))


def _frame_along(axis: Vector) -> Vector:
    """A rotation whose z axis is ``axis``; for an axis along x, y or z it only swaps axes."""
    other = np.eye(3)[np.argmin(np.abs(axis))]
    first = other - (other @ axis) * axis
    first /= np.linalg.norm(first)
    return np.column_stack([first, skew(axis) @ first, axis])
