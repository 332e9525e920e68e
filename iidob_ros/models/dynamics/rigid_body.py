"""The dynamics and kinematics of a fixed-base URDF: M(q) q'' + b(q, q') = tau + d."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import Vector, broadcast
from iidob_ros.models.dynamics.bodies import (
    BASE,
    Inertia,
    choose_joints,
    constant,
    reduce_tree,
    regroup,
)
from iidob_ros.models.dynamics.recursions import Placement, bias_forces, mass_matrix
from iidob_ros.models.urdf.robot import Pose, Robot

MAX_MOVING_JOINTS = 64
FRICTION_SPEED = 0.05


@dataclass(frozen=True)
class Payload:
    """A point mass in kg, at ``centre`` in the frame of ``link``."""

    link: str
    mass: float
    centre: Sequence[float] = (0.0, 0.0, 0.0)


class RigidBody:
    """A robot's equations of motion and frames, as CasADi ``SX`` expressions.

    Args:
        robot: From ``load_urdf`` or ``parse_urdf``.
        joints: The joints that make up q, in its order. By default every joint that moves, is not
            locked and mimics no other. A mimic joint moves, or is locked, with its leader.
        locked: Positions for joints outside q. The rest stand at 0, or the limit nearest to it.
        gravity: In the root link's frame.
        damping: Viscous friction, for all joints or for each; the URDF's by default.
        friction: Coulomb friction; none by default. A URDF's figure is seldom measured, and the
            observer finds the friction that the model leaves out.
        friction_speed: Coulomb friction is smoothed to friction * tanh(q' / friction_speed).
        offset: A constant torque that each joint feels besides its command.
        rotor_inertia: As seen at the joint (times the gear ratio squared); added to M's diagonal.
        payload: A further mass.
        mass_scale: Multiplies every link's mass and inertia, but not the payload or the rotors.
        mass_factors: Multiplies the masses of the links that each joint moves as a piece.
        inertia_factors: Likewise their inertias about their centres of mass.

    Attributes:
        lower, upper, velocity_limit, effort_limit: The URDF's, infinite where it gives none.
        locked: The position of every independent joint outside q.
        mounts: For each link, the moving body that it is part of and its pose there.
        link_inertias: What each mass factor, and then each inertia factor, multiplies: by body.
    """

    def __init__(
        self,
        robot: Robot,
        joints: Sequence[str] | None = None,
        *,
        locked: Mapping[str, float] | None = None,
        gravity: ArrayLike = (0.0, 0.0, -9.81),
        damping: ArrayLike | None = None,
        friction: ArrayLike | None = None,
        friction_speed: ArrayLike = FRICTION_SPEED,
        offset: ArrayLike = 0.0,
        rotor_inertia: ArrayLike | None = None,
        payload: Payload | None = None,
        mass_scale: float = 1.0,
        mass_factors: ArrayLike = 1.0,
        inertia_factors: ArrayLike = 1.0,
    ) -> None:
        self.robot = robot
        self.root = robot.root
        self.joints, self.locked = choose_joints(robot, joints, locked or {})
        chosen = [robot.joints[name] for name in self.joints]
        self.lower = np.array([joint.lower for joint in chosen])
        self.upper = np.array([joint.upper for joint in chosen])
        self.velocity_limit = np.array([joint.velocity_limit for joint in chosen])
        self.effort_limit = np.array([joint.effort_limit for joint in chosen])
        self.continuous = np.array([joint.kind == "continuous" for joint in chosen])
        self.prismatic = np.array([joint.kind == "prismatic" for joint in chosen])

        self._bodies, self.mounts = reduce_tree(robot, self.joints, self.locked)
        if len(self._bodies) > MAX_MOVING_JOINTS:
            raise ModelError(
                f"{len(self._bodies)} joints move; the limit is {MAX_MOVING_JOINTS}. "
                "Name the arm's joints, and the others are locked."
            )
        self.gravity = three_numbers("Gravity", gravity)
        self.damping = self._per_joint(
            "damping", self._urdf_damping() if damping is None else damping
        )
        self.friction = self._per_joint("friction", friction)
        self.friction_speed = self._per_joint("friction speed", friction_speed)
        self.offset = broadcast("The offset", offset, len(self.joints))
        self.rotor_inertia = self._per_joint("rotor inertia", rotor_inertia)
        self.payload = payload
        self.mass_scale = mass_scale
        self.mass_factors = self._per_joint("mass factors", mass_factors)
        self.inertia_factors = self._per_joint("inertia factors", inertia_factors)
        self._add_masses()

        q, v = ca.SX.sym("q", len(chosen)), ca.SX.sym("v", len(chosen))
        mass = mass_matrix(self._bodies, q) + ca.diag(self.rotor_inertia)
        losses = self.damping * v + self.friction * ca.tanh(v / self.friction_speed) - self.offset
        bias = bias_forces(self._bodies, q, v, self.gravity) + losses
        self._mass = ca.Function("mass", [q], [mass], {"cse": True})
        self._bias = ca.Function("bias", [q, v], [bias], {"cse": True})
        self._refuse_singular_mass()

    def mass_matrix(self, q: ca.SX) -> ca.SX:
        """M(q)."""
        return self._mass(self._column(q))

    def bias(self, q: ca.SX, v: ca.SX) -> ca.SX:
        """b(q, v): the Coriolis, gravity, damping and friction torques, less the offset."""
        return self._bias(self._column(q), self._column(v))

    def gravity_torque(self, q: ca.SX) -> ca.SX:
        """b(q, 0): the command that holds the arm still, which is gravity less the offset."""
        return self.bias(q, ca.SX.zeros(len(self.joints)))

    def regressor(
        self, loads: Sequence[Mapping[int, Inertia]], q: ca.SX, v: ca.SX, a: ca.SX
    ) -> ca.SX:
        """The torques that would move each load, a column each. A load is inertia by body."""
        factors = ca.SX.sym("factor", len(loads))
        bodies = [replace(body, inertia=Inertia()) for body in self._bodies]
        for factor, load in zip(ca.vertsplit(factors), loads, strict=True):
            for index, part in load.items():
                exact = Inertia(constant(part.mass), constant(part.moment), constant(part.tensor))
                bodies[index].inertia = bodies[index].inertia.plus(exact, factor)
        torques = mass_matrix(bodies, q) @ a + bias_forces(bodies, q, v, self.gravity)
        return ca.substitute(ca.jacobian(torques, factors), factors, ca.SX.zeros(len(loads)))

    def factors(self, link: str) -> tuple[float, float]:
        """What the URDF's mass of ``link``, and its inertia, are multiplied by."""
        if (body := self.mounts[link].body) == BASE:
            return self.mass_scale, self.mass_scale
        j = self._bodies[body].coordinate
        return self.mass_scale * self.mass_factors[j], self.mass_scale * self.inertia_factors[j]

    def frame(self, link: str, q: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The rotation and the origin of ``link`` in the root frame."""
        path = self._path(link)
        rotation = constant(self.mounts[link].pose.rotation)
        for index in path:
            rotation = Placement(self._bodies[index], self._column(q)).to_parent(rotation)
        return rotation, self.point(link, np.zeros(3), q)

    def point(self, link: str, offset: ca.SX | ArrayLike, q: ca.SX) -> ca.SX:
        """Where the point at ``offset`` in the frame of ``link`` is, in the root frame."""
        mount = self.mounts[self.robot.link(link).name]
        offset = offset if isinstance(offset, ca.SX) else three_numbers("An offset", offset)
        local = constant(mount.pose.rotation) @ offset + constant(mount.pose.position)
        return self.body_point(mount.body, local, q)

    def body_point(self, body: int, point: ca.SX, q: ca.SX, within: int = BASE) -> ca.SX:
        """A point of a body (see ``mounts``), in the frame of one that carries it.

        Only the vector is rotated, joint by joint: a third of the work of forming the rotation.
        """
        while body != within:
            placement = Placement(self._bodies[body], self._column(q))
            point = placement.to_parent(point) + placement.origin
            body = self._bodies[body].parent
        return point

    def common_body(self, first: str, second: str) -> int:
        """The outermost body that carries both links, or is part of them."""
        return max(set(self._path(first)) & set(self._path(second)), default=BASE)

    def jacobian(self, link: str, q: ca.SX) -> ca.SX:
        """J(q), 6 by n: the velocity of the link's origin, then its spin, along the root's axes."""
        rotation, origin, axes = ca.SX(np.eye(3)), ca.SX.zeros(3), []
        for index in reversed(self._path(link)):
            placement = Placement(self._bodies[index], self._column(q))
            origin = origin + rotation @ placement.origin
            rotation = rotation @ placement.fixed @ placement.turn
            axes.append((self._bodies[index], rotation[:, 2], origin))
        end = origin + rotation @ constant(self.mounts[link].pose.position)
        result = ca.SX.zeros(6, len(self.joints))
        for body, axis, pivot in axes:
            parts = (axis, 0, 0, 0) if body.prismatic else (ca.cross(axis, end - pivot), axis)
            result[:, body.coordinate] += body.multiplier * ca.vertcat(*parts)
        return result

    def reach(self, link: str) -> float:
        """The length of the links from the first joint to ``link``; 1 m if they have none."""
        steps = [self._bodies[index].pose for index in self._path(link)[:-1]]
        length = sum(np.linalg.norm(pose.position) for pose in [*steps, self.mounts[link].pose])
        return float(length) if length > 1e-3 else 1.0

    def _path(self, link: str) -> list[int]:
        """The bodies from that of ``link`` to the base."""
        path, index = [], self.mounts[self.robot.link(link).name].body
        while index != BASE:
            path.append(index)
            index = self._bodies[index].parent
        return path

    def _column(self, values: ca.SX | ArrayLike) -> ca.SX:
        column = values if isinstance(values, ca.SX) else ca.SX(ca.DM(values))
        if column.shape != (len(self.joints), 1):
            raise ModelError(f"Expected a column of {len(self.joints)} joints, not {column.shape}.")
        return column

    def _per_joint(self, label: str, value: ArrayLike | None) -> Vector:
        numbers = broadcast(f"The {label}", 0.0 if value is None else value, len(self.joints))
        if not (np.isfinite(numbers).all() and (numbers >= 0).all()):
            raise ModelError(f"The {label} must be finite and not negative: {numbers.tolist()}.")
        return numbers

    def _urdf_damping(self) -> Vector:
        damping = np.zeros(len(self.joints))
        for body in self._bodies:
            damping[body.coordinate] += body.multiplier**2 * self.robot.joints[body.joint].damping
        return damping

    def _add_masses(self) -> None:
        if not 0 < self.mass_scale < np.inf:
            raise ModelError(f"The mass scale must be above 0, not {self.mass_scale}.")
        n = len(self.joints)
        self.link_inertias: list[dict[int, Inertia]] = [{} for _ in range(2 * n)]
        for link in self.robot.links.values():
            parts = Inertia(link.mass), Inertia(tensor=link.inertia)
            for first, part, factor in zip((0, n), parts, self.factors(link.name), strict=True):
                if placed := self._attach(link.name, link.centre, part, factor):
                    index = self.mounts[link.name].body
                    moved = self.link_inertias[first + self._bodies[index].coordinate]
                    moved[index] = moved.get(index, Inertia()).plus(placed)
        if load := self.payload:
            if not 0 <= load.mass < np.inf:
                raise ModelError(f"The payload's mass must be 0 or more, not {load.mass}.")
            centre = three_numbers("The payload's centre", load.centre)
            self._attach(self.robot.link(load.link).name, centre, Inertia(load.mass), 1.0)
        regroup(self._bodies)

    def _attach(self, link: str, centre: Vector, inertia: Inertia, scale: float) -> Inertia | None:
        """Add ``inertia`` to the body of ``link``. Returns it in that body's frame, unscaled."""
        mount = self.mounts[link]
        if mount.body == BASE:
            return None
        body, placed = self._bodies[mount.body], inertia.placed(mount.pose @ Pose(position=centre))
        body.inertia = body.inertia.plus(placed, scale)
        return placed

    def _refuse_singular_mass(self) -> None:
        """Eliminate from the last joint inward: a pivot is the inertia which that joint feels."""
        rest = np.clip(0.0, self.lower, self.upper)
        reach = np.maximum(self.lower, rest - np.pi), np.minimum(self.upper, rest + np.pi)
        for q in np.random.default_rng(0).uniform(*reach, (8, len(self.joints))):
            mass = self._mass(q).full()
            least = 1e-13 * np.abs(mass).max()
            for index, name in reversed(list(enumerate(self.joints))):
                if not mass[index, index] > least:
                    raise ModelError(
                        f"The mass matrix is singular: joint '{name}' moves no inertia of its own. "
                        f"Give link '{self.robot.joints[name].child}' a valid <inertial>, set a "
                        "rotor inertia, or lock the joint."
                    )
                mass = mass - np.outer(mass[index], mass[index]) / mass[index, index]


def three_numbers(label: str, value: ArrayLike) -> Vector:
    """``value`` as x, y and z."""
    numbers = np.array(value, dtype=float).ravel()
    if numbers.size != 3 or not np.isfinite(numbers).all():
        raise ModelError(f"{label} must be three finite numbers, not {numbers.tolist()}.")
    return numbers
