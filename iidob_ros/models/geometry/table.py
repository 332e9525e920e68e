"""Each shape as a row of the table that the barriers between pairs read."""

import numpy as np

from iidob_ros.core.pairs.distance import SHAPE
from iidob_ros.core.pairs.linkage import WORLD
from iidob_ros.core.system import Vector
from iidob_ros.models.geometry.shapes import Obstacle
from iidob_ros.models.urdf.robot import rotation_to

#: How far off a place for an obstacle is while it is vacant.
FAR = 1e3
_VAST = 1e6


def _row(**parts: Vector | float) -> Vector:
    row = np.zeros(SHAPE.size)
    for name, value in parts.items():
        row[SHAPE.slices[name]] = value
    return row


def sphere_row(body: int, centre: Vector, radius: float) -> Vector:
    return _row(body=body, centre=centre, radius=radius)


def plane_row(point: Vector, normal: Vector) -> Vector:
    """A block whose top face is the plane. ``normal`` is a unit vector."""
    return _row(
        body=WORLD,
        centre=point,
        flat=1,
        rotation=rotation_to(normal).ravel(order="F"),
        lower=-_VAST,
        upper=np.array([_VAST, _VAST, 0]),
    )


def obstacle_row(obstacle: Obstacle) -> Vector:
    half = obstacle.size / 2
    return _row(
        body=WORLD,
        centre=obstacle.centre,
        velocity=obstacle.velocity,
        time=obstacle.time,
        radius=obstacle.radius,
        flat=any(half.tolist()),
        rotation=obstacle.rotation.ravel(order="F"),
        lower=-half,
        upper=half,
        **vars(obstacle.tracking),
    )


def move_row(row: Vector, obstacle: Obstacle) -> None:
    """Bring ``row`` up to date where only the motion has changed, in a fraction of the time."""
    parts = SHAPE.slices
    row[parts["centre"]], row[parts["velocity"]] = obstacle.centre, obstacle.velocity
    row[parts["time"].start], row[parts["rotation"]] = obstacle.time, obstacle.rotation.ravel("F")


VACANT = sphere_row(WORLD, np.array([0.0, 0.0, FAR]), 0.0)
