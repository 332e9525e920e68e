"""How far from its base an arm can get, whatever its joints do."""

from typing import NamedTuple

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.bodies import BASE, reduce_tree
from iidob_ros.models.dynamics.rigid_body import RigidBody

#: No arm, and no part of one, is longer than this many metres.
LONGEST = 20.0
#: No angle of an arm is more radians than this, though some wrists turn twice each way.
WIDEST_TURN = 4.2 * np.pi


class Reach(NamedTuple):
    """A link's origin stays within ``radius`` of ``centre``, which is in the root's frame."""

    centre: Vector
    radius: float


def reaches(body: RigidBody, lower: Vector, upper: Vector) -> dict[str, Reach]:
    """For each link, with the joints between these limits."""
    bodies, found = reduce_tree(body.robot, body.joints, body.locked)[0], {}
    for link, mount in body.mounts.items():
        point, radius, index = mount.pose.position, 0.0, mount.body
        while index != BASE:
            moved = bodies[index]
            radius += float(np.linalg.norm(point))
            if moved.prismatic:
                ends = np.array([lower[moved.coordinate], upper[moved.coordinate]])
                radius += np.abs(moved.multiplier * ends + moved.offset).max()
            point, index = moved.pose.position, moved.parent
        found[link] = Reach(point, radius)
    return found
