"""Shapes in an arm's workspace. Lengths are in metres, in the root link's frame unless said."""

from dataclasses import dataclass, field

import numpy as np

from iidob_ros.core.system import Vector


@dataclass(frozen=True, eq=False)
class LinkSphere:
    """A sphere that moves with a link. ``centre`` is in that link's frame."""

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


@dataclass(frozen=True, eq=False)
class Obstacle:
    """The spheres stay out of a ball that is at ``centre`` at ``time``, and keeps its velocity."""

    name: str
    protects: tuple[LinkSphere, ...]
    centre: Vector
    radius: float
    velocity: Vector = field(default_factory=lambda: np.zeros(3))
    time: float = 0.0

    def centre_at(self, time: float) -> Vector:
        return self.centre + self.velocity * (time - self.time)


@dataclass(frozen=True, eq=False)
class SelfCollision:
    """No sphere of ``protects`` touches one of ``against``."""

    name: str
    protects: tuple[LinkSphere, ...]
    against: tuple[LinkSphere, ...]


Shape = HalfSpace | Box | Obstacle | SelfCollision
