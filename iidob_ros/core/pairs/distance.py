"""A shape as a row of numbers, and the gap between a sphere and a shape.

A shape is all that lies within ``radius`` of a box, its core. The core is a point for a ball, a
segment for a capsule, and a vast block for a half-space.
"""

from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.codegen.kernel import Layout

#: ``centre`` is in the frame of ``body`` at ``time``. A core that is not a point is ``flat``: it
#: runs from ``lower`` to ``upper`` along the columns of ``rotation``, and stands in the world.
SHAPE = Layout(
    body=1,
    centre=3,
    velocity=3,
    time=1,
    radius=1,
    flat=1,
    rotation=9,
    lower=3,
    upper=3,
    position_error=1,
    velocity_error=1,
    acceleration=1,
    timeout=1,
)

_TIP = 1e-6  # Rounds the tip of |.|, so that its derivatives stay finite at a ball's centre.
_TOUCHING = 1e-30


def centre_at(shape: SimpleNamespace, time: ca.SX) -> ca.SX:
    return shape.centre + shape.velocity * (time - shape.time)


def from_point(apart: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The length of ``apart``, and its gradient."""
    length = ca.sqrt(ca.sumsqr(apart) + _TIP**2)
    return length, apart * (1 / length)


def from_box(apart: ca.SX, shape: SimpleNamespace) -> tuple[ca.SX, ca.SX]:
    """The distance of the point ``apart`` from a flat core, negative inside, and its gradient."""
    rotation = ca.reshape(shape.rotation, 3, 3)
    local = rotation.T @ apart
    above, below = local - shape.upper, shape.lower - local
    excess, side = ca.fmax(above, below), 2 * (above >= below) - 1
    outside = ca.fmax(excess, 0)
    length, deepest = ca.norm_2(outside), ca.mmax(excess)
    x, y = excess[0] >= deepest, excess[1] >= deepest
    nearest_face = ca.vertcat(x, (1 - x) * y, (1 - x) * (1 - y))
    is_outside = length > _TOUCHING
    direction = ca.if_else(is_outside, outside * (1 / length), nearest_face)
    return ca.if_else(is_outside, length, deepest), rotation @ (side * direction)


def from_core(apart: ca.SX, shape: SimpleNamespace, may_be_flat: bool) -> tuple[ca.SX, ca.SX]:
    """`from_point` or `from_box`, whichever the shape is. The first alone is quicker."""
    if not may_be_flat:
        return from_point(apart)
    box, point = from_box(apart, shape), from_point(apart)
    return ca.if_else(shape.flat, box[0], point[0]), ca.if_else(shape.flat, box[1], point[1])


def uncertainty(shape: SimpleNamespace, time: ca.SX) -> ca.SX:
    """How much nearer than believed a shape may be, and the first two derivatives of that.

    It grows with the age of the last report, until the timeout, after which nothing is promised.
    """
    age = ca.fmin(ca.fmax(time - shape.time, 0), shape.timeout)
    speed = shape.velocity_error + shape.acceleration * age
    distance = shape.position_error + (shape.velocity_error + speed) / 2 * age
    return ca.vertcat(distance, speed, shape.acceleration)
