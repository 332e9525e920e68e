"""The Newton-Euler and composite-body recursions, in each body's own frame, as CasADi SX.

These expressions are differentiated up to three times and then compiled, so they are written for
few operations: a joint's turn and its constant placement are applied one after the other, and
CasADi drops each product with an exact 0 or 1.
"""

from collections.abc import Sequence

import casadi as ca

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.bodies import BASE, Body, constant

_Z = ca.SX(ca.DM([0, 0, 1]))
_ZERO = ca.SX.zeros(3)


class Placement:
    """A body's frame within its parent's, as an expression of the joint positions q."""

    def __init__(self, body: Body, q: ca.SX) -> None:
        position = body.multiplier * q[body.coordinate] + body.offset
        self.fixed = constant(body.pose.rotation)
        self.origin = constant(body.pose.position)
        if body.prismatic:
            self.origin = self.origin + self.fixed[:, 2] * position
            position = ca.SX(0)
        self.cos, self.sin = ca.cos(position), ca.sin(position)
        self.turn = ca.blockcat([[self.cos, -self.sin, 0], [self.sin, self.cos, 0], [0, 0, 1]])

    def to_parent(self, vectors: ca.SX) -> ca.SX:
        return self.fixed @ (self.turn @ vectors)

    def from_parent(self, vectors: ca.SX) -> ca.SX:
        return self.turn.T @ (self.fixed.T @ vectors)

    def wrench_to_parent(self, force: ca.SX, torque: ca.SX) -> tuple[ca.SX, ca.SX]:
        force = self.to_parent(force)
        return force, self.to_parent(torque) + ca.cross(self.origin, force)

    def tensor_to_parent(self, tensor: ca.SX) -> ca.SX:
        """R I R' for a symmetric I. The turn about z keeps the trace, which saves most products."""
        xx, xy, xz, _, yy, yz, _, _, zz = tensor.elements()
        square, mixed, gap = self.sin * self.sin, self.sin * self.cos, xx - yy
        moved = gap * square + xy * (2 * mixed)
        xy = gap * mixed + xy * (1 - 2 * square)
        xz, yz = self.cos * xz - self.sin * yz, self.sin * xz + self.cos * yz
        turned = ca.blockcat([[xx - moved, xy, xz], [xy, yy + moved, yz], [xz, yz, zz]])
        return self.fixed @ turned @ self.fixed.T


def bias_forces(bodies: Sequence[Body], q: ca.SX, v: ca.SX, gravity: Vector) -> ca.SX:
    """C(q, v) v + G(q): the joint torques that keep every joint from accelerating."""
    placements = [Placement(body, q) for body in bodies]
    # Angular velocity, angular acceleration, the origin's acceleration, and the matrix that takes
    # an offset from the origin to its further acceleration. Gravity is the base rising.
    motion = {BASE: (_ZERO, _ZERO, constant(-gravity), ca.SX.zeros(3, 3))}
    forces, torques = [], []
    for index, (body, placement) in enumerate(zip(bodies, placements, strict=True)):
        spin, spin_rate, acceleration, field = motion[body.parent]
        acceleration = placement.from_parent(acceleration + field @ placement.origin)
        spin, spin_rate = placement.from_parent(spin), placement.from_parent(spin_rate)
        rate = _Z * (body.multiplier * v[body.coordinate])
        if body.prismatic:
            acceleration = acceleration + 2 * ca.cross(spin, rate)
        else:
            spin, spin_rate = spin + rate, spin_rate + ca.cross(spin, rate)
        field = ca.skew(spin_rate) + ca.skew(spin) @ ca.skew(spin)
        motion[index] = (spin, spin_rate, acceleration, field)
        mass, moment, tensor = _inertia(body)
        forces.append(mass * acceleration + field @ moment)
        torques.append(
            tensor @ spin_rate + ca.cross(spin, tensor @ spin) + ca.cross(moment, acceleration)
        )
    result = ca.SX.zeros(q.numel())
    for index, body in reversed(list(enumerate(bodies))):
        result[body.coordinate] += _effort(body, forces[index], torques[index])
        if body.parent != BASE:
            force, torque = placements[index].wrench_to_parent(forces[index], torques[index])
            forces[body.parent] += force
            torques[body.parent] += torque
    return result


def mass_matrix(bodies: Sequence[Body], q: ca.SX) -> ca.SX:
    """M(q). A column is the wrench that accelerates all that one joint carries, passed rootward."""
    placements = [Placement(body, q) for body in bodies]
    composites = [_inertia(body) for body in bodies]
    upper = ca.SX.zeros(q.numel(), q.numel())
    for index, body in reversed(list(enumerate(bodies))):
        mass, moment, tensor = composites[index]
        if body.prismatic:
            force, torque = mass * _Z, ca.cross(moment, _Z)
        else:
            force, torque = ca.cross(_Z, moment), tensor[:, 2]
        upper[body.coordinate, body.coordinate] += body.multiplier * _effort(body, force, torque)
        below = index
        while (above := bodies[below].parent) != BASE:
            force, torque = placements[below].wrench_to_parent(force, torque)
            row, column = sorted((body.coordinate, bodies[above].coordinate))
            # A mimic joint and its leader meet on the diagonal, from both sides.
            share = body.multiplier * (2 if row == column else 1)
            upper[row, column] += share * _effort(bodies[above], force, torque)
            below = above
        if body.parent != BASE:
            carried = _inertia_to_parent(placements[index], mass, moment, tensor)
            own = composites[body.parent]
            composites[body.parent] = (
                own[0] + carried[0],
                own[1] + carried[1],
                own[2] + carried[2],
            )
    return ca.triu2symm(ca.triu(upper))


def _inertia(body: Body) -> tuple[ca.SX, ca.SX, ca.SX]:
    inertia = body.inertia
    return constant(inertia.mass), constant(inertia.moment), constant(inertia.tensor)


def _inertia_to_parent(
    placement: Placement, mass: ca.SX, moment: ca.SX, tensor: ca.SX
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The parallel-axis theorem, for an inertia that is not about its centre of mass."""
    moment = placement.to_parent(moment)
    shift, lever = ca.skew(placement.origin), ca.skew(moment + mass / 2 * placement.origin)
    tensor = placement.tensor_to_parent(tensor) - (shift @ lever + lever @ shift)
    return mass, moment + mass * placement.origin, ca.triu2symm(ca.triu(tensor))


def _effort(body: Body, force: ca.SX, torque: ca.SX) -> ca.SX:
    """The part of a wrench that the body's joint bears, as felt at its coordinate."""
    return body.multiplier * (force if body.prismatic else torque)[2]
