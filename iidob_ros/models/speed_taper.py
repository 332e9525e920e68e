"""Speed limits that shrink towards the ends of a joint's range, as a Franka FR3's do."""

import casadi as ca
import numpy as np

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm

#: A smaller offset is raised to this, since the limit would end with an unbounded slope.
LEAST_OFFSET = 0.1


def speed_taper(
    arm: Arm, lower: Vector, upper: Vector, deceleration: Vector, offset: Vector
) -> list[Barrier]:
    """A barrier ``<joint>_taper_lower`` or ``<joint>_taper_upper`` for each end that is finite.

    At the distance d from an end, a joint may move towards it at sqrt(2 a d) - ``offset``, where
    a is the ``deceleration``. Past the point at which that reaches zero, the barrier follows its
    tangent, so that it stays smooth and leads a joint back.
    """
    barriers, n = [], len(arm.joints)
    for i, joint in enumerate(arm.joints):
        rate, shift = deceleration[i], max(offset[i], LEAST_OFFSET)
        for side, sign, end in (("lower", -1, lower[i]), ("upper", 1, upper[i])):
            if np.isfinite(end) and np.isfinite(rate):
                square = 2 * rate * sign * (end - arm.q[i])
                tangent = ca.fmin(square - shift**2, 0) / (2 * shift)
                allowed = ca.sqrt(ca.fmax(square, shift**2)) - shift + tangent
                value = allowed - sign * arm.v[i]
                barriers.append(Barrier(f"{joint}_taper_{side}", value, unit=arm.units[n + i]))
    return barriers
