"""A robot as its URDF describes it: a tree of links and joints, in numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from iidob_ros.core.errors import ModelError, suggest
from iidob_ros.core.system import Vector


@dataclass(frozen=True, eq=False)
class Pose:
    """A frame within another: a point x of it lies at ``rotation @ x + position``."""

    rotation: Vector = field(default_factory=lambda: np.eye(3))
    position: Vector = field(default_factory=lambda: np.zeros(3))

    def __matmul__(self, inner: "Pose") -> "Pose":
        return Pose(self.rotation @ inner.rotation, self.apply(inner.position))

    def apply(self, point: Vector) -> Vector:
        """A point of this frame, in the outer one."""
        return self.rotation @ point + self.position


@dataclass(frozen=True, eq=False)
class Link:
    """A rigid part. ``inertia`` is about ``centre``, along the link's own axes."""

    name: str
    mass: float = 0.0
    centre: Vector = field(default_factory=lambda: np.zeros(3))
    inertia: Vector = field(default_factory=lambda: np.zeros((3, 3)))


@dataclass(frozen=True)
class Mimic:
    """The joint's position is ``multiplier`` times that of ``joint``, plus ``offset``."""

    joint: str
    multiplier: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Joint:
    """A revolute, continuous, prismatic or fixed joint. A limit that is not given is infinite.

    ``soft_lower`` and ``soft_upper`` are the limits of its <safety_controller>.
    """

    name: str
    kind: str
    parent: str
    child: str
    origin: Pose
    axis: Vector = field(default_factory=lambda: np.array([1.0, 0.0, 0.0]))
    lower: float = -np.inf
    upper: float = np.inf
    velocity_limit: float = np.inf
    effort_limit: float = np.inf
    damping: float = 0.0
    mimic: Mimic | None = None
    friction: float = 0.0
    soft_lower: float = -np.inf
    soft_upper: float = np.inf

    @property
    def movable(self) -> bool:
        return self.kind != "fixed"

    @property
    def independent(self) -> bool:
        """Whether the joint moves, and follows no other."""
        return self.movable and self.mimic is None

    def pose(self, position: float) -> Pose:
        """The child link within the parent link, with the joint at ``position``."""
        if not self.movable:
            return self.origin
        if self.kind == "prismatic":
            return self.origin @ Pose(position=self.axis * position)
        return self.origin @ Pose(rotation_about(self.axis, position))


@dataclass(frozen=True, eq=False)
class Robot:
    """A fixed-base tree.

    Attributes:
        root: The link that stands still.
        links: By name.
        joints: By name, each after the joints that carry it. A mimic names an independent joint.
        text: The URDF, with any xacro expanded.
    """

    name: str
    root: str
    links: dict[str, Link] = field(repr=False)
    joints: dict[str, Joint] = field(repr=False)
    text: str = field(repr=False)

    def link(self, name: str) -> Link:
        """The link of that name, or an error that offers the nearest."""
        if name not in self.links:
            raise ModelError(f"The URDF has no link '{name}'. {suggest(name, self.links)}")
        return self.links[name]

    def joint(self, name: str) -> Joint:
        """The joint of that name, or an error that offers the nearest."""
        if name not in self.joints:
            raise ModelError(f"The URDF has no joint '{name}'. {suggest(name, self.joints)}")
        return self.joints[name]

    def chain(self, link: str) -> list[Joint]:
        """The joints from the root to ``link``, fixed ones included."""
        name = self.link(link).name
        path = []
        for joint in reversed(self.joints.values()):
            if joint.child == name:
                path.append(joint)
                name = joint.parent
        return path[::-1]


def skew(vector: Vector) -> Vector:
    """The matrix of the cross product with ``vector``."""
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def rotation_of(quaternion: Iterable[float]) -> Vector:
    """The rotation matrix of a unit quaternion x, y, z, w."""
    x, y, z, w = quaternion
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


def rotation_of_rpy(angles: Vector) -> Vector:
    """Roll, pitch and yaw, about the fixed axes x, y and z in that order."""
    rotation = np.eye(3)
    for axis, angle in zip(np.eye(3), angles, strict=True):
        if angle:
            rotation = rotation_about(axis, angle) @ rotation
    return rotation


def rpy_of(rotation: Vector) -> Vector:
    """The inverse of `rotation_of_rpy`."""
    yaw = np.arctan2(rotation[1, 0], rotation[0, 0])
    rest = rotation_about(np.array([0.0, 0.0, 1.0]), -yaw) @ rotation
    return np.array([np.arctan2(-rest[1, 2], rest[1, 1]), np.arctan2(-rest[2, 0], rest[0, 0]), yaw])


def rotation_to(direction: Vector) -> Vector:
    """A rotation whose z axis is the unit vector ``direction``."""
    across = np.cross(np.eye(3)[np.argmin(np.abs(direction))], direction)
    across /= np.linalg.norm(across)
    return np.column_stack([across, np.cross(direction, across), direction])


def rotation_about(axis: Vector, angle: float) -> Vector:
    """Rodrigues' formula, for a unit axis."""
    cross = skew(axis)
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
