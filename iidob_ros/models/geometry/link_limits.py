"""Barriers on how a link is turned, and on how fast it moves."""

from itertools import product

import casadi as ca
import numpy as np

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.geometry.shapes import SpeedLimit, TiltLimit

#: No direction is further than 22.7 degrees from the nearest of the 32. This is the cosine.
_COVERED = 0.9225


def tilt_barrier(arm: Arm, limit: TiltLimit) -> Barrier:
    """h = (cos(tilt) - cos(angle)) / sin(angle), which near the limit is the angle still left."""
    axis, direction = (way / np.linalg.norm(way) for way in (limit.axis, limit.direction))
    cosine = ca.dot(arm.body.frame(limit.link, arm.q)[0] @ axis, direction)
    _require_motion(arm, limit.name, cosine)
    return Barrier(limit.name, (cosine - np.cos(limit.angle)) / np.sin(limit.angle), unit="rad")


def speed_barrier(arm: Arm, limit: SpeedLimit) -> Barrier:
    """h = c speed - n . p' for each of 32 directions n, which keeps |p'| within the speed.

    The single barrier speed^2 - |p'|^2 has no slope at rest, so from there one sample of a strong
    command could jump past a low limit. These are linear in the velocity.
    """
    point = arm.body.point(limit.link, limit.point, arm.q)
    _require_motion(arm, limit.name, point)
    row, directions = ca.SX.sym("row", 4), _directions()
    return Barrier(
        [f"{limit.name}/{index}" for index in range(len(directions))],
        row[3] - ca.dot(row[:3], ca.jtimes(point, arm.q, arm.v)),
        parameters=row,
        values=[[*direction, _COVERED * limit.speed] for direction in directions],
        unit="m/s",
    )


def _directions() -> Vector:
    """The corners of an icosahedron, and the centres of its faces."""
    golden, signs = (1 + 5**0.5) / 2, (-1.0, 1.0)
    found = [np.array(corner) for corner in product(signs, repeat=3)]
    for a, b, turn in product(signs, signs, range(3)):
        found += [np.roll([0, a, b * golden], turn), np.roll([0, a * golden, b / golden], turn)]
    return np.array(found) / np.linalg.norm(found, axis=1, keepdims=True)


def _require_motion(arm: Arm, name: str, value: ca.SX) -> None:
    function = ca.Function("value", [arm.system.state], [value])
    if np.ptp(function(arm.system.test_states(6).T).full(), axis=1).max() < 1e-9:
        raise ModelError(f"Barrier '{name}' would do nothing, since no joint changes it.")
