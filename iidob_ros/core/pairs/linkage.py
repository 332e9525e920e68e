"""A tree of moving bodies, written so that a number chooses the body and one code serves all."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from iidob_ros.core.system import Vector

#: The body that stands still.
WORLD = -1


@dataclass(frozen=True, eq=False)
class Axis:
    """A joint, and the body that it moves about or along that body's own z axis.

    Attributes:
        parent: The body that carries it: an earlier one, or `WORLD`.
        rotation, origin: The body's frame within the parent's, as expressions of the state.
        coordinate, multiplier: The joint moves at ``multiplier`` times q'[``coordinate``].
    """

    parent: int
    rotation: ca.SX
    origin: ca.SX
    prismatic: bool
    coordinate: int
    multiplier: float


class Linkage:
    """The bodies of a system whose state is (q, q')."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)

    def position(self, *terms: tuple[float, ca.SX, ca.SX]) -> ca.SX:
        """The sum of weight * (the place in the world of a point of a body), over such triples.

        It is Horner's scheme on the tree, so two points cost hardly more than one.
        """
        bodies = range(WORLD, len(self.axes))
        weights = {i: sum(weight * (body == i) for weight, body, _ in terms) for i in bodies}
        sums = {
            i: sum(weight * (body == i) * point for weight, body, point in terms) for i in bodies
        }
        for i, axis in reversed(list(enumerate(self.axes))):
            sums[axis.parent] += axis.rotation @ sums[i] + weights[i] * axis.origin
            weights[axis.parent] += weights[i]
        return sums[WORLD]

    def columns(self, point: ca.SX, moving: ca.SX) -> tuple[list[ca.SX], list[ca.SX]]:
        """What a unit speed of each joint gives ``point``: its velocity, and its body's spin.

        ``moving`` is 1 for each joint that is to count, and 0 for the others.
        """
        frames = {WORLD: (ca.SX(np.eye(3)), ca.SX.zeros(3))}
        velocities, spins = [], []
        for i, axis in enumerate(self.axes):
            rotation, origin = frames[axis.parent]
            frames[i] = rotation, origin = rotation @ axis.rotation, origin + rotation @ axis.origin
            direction = moving[i] * rotation[:, 2]
            velocities.append(direction if axis.prismatic else ca.cross(direction, point - origin))
            spins.append(ca.SX(3, 1) if axis.prismatic else direction)
        return velocities, spins

    def joint_values(self, coordinates: ca.SX) -> ca.SX:
        """The speeds or accelerations of the joints, from those of q."""
        return ca.vertcat(*(axis.multiplier * coordinates[axis.coordinate] for axis in self.axes))

    def carriers(self, body: int) -> Vector:
        """1 for each joint that moves ``body``, and 0 for the others."""
        found = np.zeros(len(self.axes))
        while body != WORLD:
            found[body], body = 1, self.axes[body].parent
        return found
