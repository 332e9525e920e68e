"""Shapes in an arm's workspace. Lengths are in metres, in the root link's frame unless said."""

import math
from dataclasses import dataclass, field

import numpy as np

from iidob_ros.core.system import Vector


@dataclass(frozen=True, eq=False)
class LinkSphere:
    """A sphere that moves with a link. ``centre`` is in that link's frame.

    Spheres of one name are reported as one, by the least of their gaps.
    """

    name: str
    link: str
    centre: Vector = field(default_factory=lambda: np.zeros(3))
    radius: float = 0.0


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """The spheres stay on the side of the plane through ``point`` to which ``normal`` points."""

    name: str
    protects: tuple[LinkSphere, ...]
    point: Vector
    normal: Vector


@dataclass(frozen=True, eq=False)
class Box:
    """The spheres stay inside the box with these two corners, whose edges are the root's axes."""

    name: str
    protects: tuple[LinkSphere, ...]
    lower: Vector
    upper: Vector


@dataclass(frozen=True)
class Tracking:
    """How far an obstacle's reports can be trusted.

    Attributes:
        position_error, velocity_error: Bounds on the errors of a report.
        acceleration: A bound on the obstacle's acceleration.
        timeout: The longest time from one report to the next.
    """

    position_error: float = 0.0
    velocity_error: float = 0.0
    acceleration: float = 0.0
    timeout: float = math.inf


@dataclass(frozen=True, eq=False)
class Obstacle:
    """The spheres stay out of all that is within ``radius`` of a box with the edges ``size``.

    So it is a ball without a size, and a capsule with only a length. The box's axes are the columns
    of ``rotation``. It is at ``centre`` at ``time``, and keeps its velocity.
    """

    name: str
    protects: tuple[LinkSphere, ...]
    centre: Vector
    radius: float
    velocity: Vector = field(default_factory=lambda: np.zeros(3))
    time: float = 0.0
    size: Vector = field(default_factory=lambda: np.zeros(3))
    rotation: Vector = field(default_factory=lambda: np.eye(3))
    tracking: Tracking = field(default_factory=Tracking)

    def centre_at(self, time: float) -> Vector:
        return self.centre + self.velocity * (time - self.time)

    def distances(self, points: Vector, time: float) -> Vector:
        """How far each of ``points`` is from it at ``time``; negative inside."""
        excess = np.abs((points - self.centre_at(time)) @ self.rotation) - self.size / 2
        outside = np.linalg.norm(np.maximum(excess, 0), axis=1)
        return outside + np.minimum(excess.max(axis=1), 0) - self.radius


@dataclass(frozen=True, eq=False)
class SpareObstacles:
    """Room for ``capacity`` obstacles that are added at run time."""

    name: str
    protects: tuple[LinkSphere, ...]
    capacity: int
    tracking: Tracking


@dataclass(frozen=True, eq=False)
class SelfCollision:
    """In each of ``sides``, no sphere of the first tuple touches one of the second."""

    name: str
    sides: tuple[tuple[tuple[LinkSphere, ...], tuple[LinkSphere, ...]], ...]

    @property
    def protects(self) -> tuple[LinkSphere, ...]:
        return tuple(sphere for ones, others in self.sides for sphere in ones + others)


@dataclass(frozen=True, eq=False)
class TiltLimit:
    """``axis``, in the frame of ``link``, stays within ``angle`` radians of ``direction``."""

    name: str
    link: str
    axis: Vector
    direction: Vector
    angle: float


@dataclass(frozen=True, eq=False)
class SpeedLimit:
    """The ``point`` of ``link`` moves at no more than ``speed``."""

    name: str
    link: str
    point: Vector
    speed: float


Solid = HalfSpace | Box | Obstacle | SpareObstacles | SelfCollision
Shape = Solid | TiltLimit | SpeedLimit
