"""Barriers between spheres on an arm's links and the shapes around it. Each h is a gap in metres.

    half-space       h = n . (p(q) - point) - r              and a box is six of them
    obstacle         h = |p(q) - c - v t| - r - R
    self-collision   h = |p_1(q) - p_2(q)| - r_1 - r_2

The barriers of one kind on one moving body are one family, with the numbers as its parameters,
so the time to compile does not grow with the number of shapes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.errors import ModelError, SampleError, suggest
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.geometry.shapes import (
    Box,
    HalfSpace,
    LinkSphere,
    Obstacle,
    SelfCollision,
    Shape,
)

_TEST_POSES = 6
_STILL = 1e-9  # A gap that changes by less than this over the test poses is constant.
_CORE = 1e-6  # Rounds the tip of |.|, so that its derivatives stay finite at a sphere's centre.


@dataclass(frozen=True, eq=False)
class _Gap:
    """One barrier. Those with equal ``family``, the kind and the bodies, share an expression."""

    name: str
    shape: str
    family: tuple[str, int, int, int]
    values: Vector


class Workspace:
    """The barriers for ``shapes``, named ``<shape>/<sphere>``.

    A box adds the face, as in ``cell/hand/x_max``, and a self-collision the other sphere. A gap
    that no joint can change gets no barrier.

    Attributes:
        shapes: By name, with each obstacle as it was last moved.
        spheres: Every sphere that some shape protects.
        barriers: The families.
    """

    def __init__(self, arm: Arm, shapes: Sequence[Shape] = ()) -> None:
        self._arm = arm
        self.shapes = {shape.name: shape for shape in shapes}
        spheres = [sphere for shape in shapes for sphere in shape.protects]
        spheres += [
            s for shape in shapes if isinstance(shape, SelfCollision) for s in shape.against
        ]
        self.spheres = tuple(dict.fromkeys(spheres))
        families: dict[tuple[str, int, int, int], list[_Gap]] = {}
        for shape in shapes:
            for gap in self._gaps(shape):
                families.setdefault(gap.family, []).append(gap)

        self._members: dict[str, list[_Gap]] = {name: [] for name in self.shapes}
        barriers = []
        for family, gaps in families.items():
            value, parameters = self._expression(*family)
            if gaps := self._changeable(gaps, value, parameters):
                names, values = [gap.name for gap in gaps], [gap.values for gap in gaps]
                barriers.append(
                    Barrier(names, value, parameters=parameters, values=values, unit="m")
                )
            for gap in gaps:
                self._members[gap.shape].append(gap)
        self.barriers = tuple(barriers)
        for name, members in self._members.items():
            if not members:
                raise ModelError(
                    f"Barrier '{name}' would do nothing: no joint moves its spheres toward it. "
                    "Protect a sphere on a link further out."
                )

    def move(
        self, name: str, centre: ArrayLike, velocity: ArrayLike, time: float
    ) -> dict[str, Vector]:
        """Put the obstacle ``name`` at ``centre`` at the estimate's ``time``, moving on from there.

        Returns:
            The new values of its barriers, by name, each for `SafetyFilter.set_values`.

        Raises:
            SampleError: There is no such obstacle, or a number is not finite. Nothing changes.
        """
        obstacle = self.shapes.get(name)
        if not isinstance(obstacle, Obstacle):
            known = [key for key, shape in self.shapes.items() if isinstance(shape, Obstacle)]
            hint = suggest(name, known) if known else "Declare it as a barrier of type sphere."
            raise SampleError(f"There is no obstacle '{name}'. {hint}")
        place, speed = np.array(centre, dtype=float), np.array(velocity, dtype=float)
        if not (place.shape == speed.shape == (3,) and np.isfinite([*place, *speed, time]).all()):
            raise SampleError(
                f"Obstacle '{name}' needs a finite time, centre and velocity, but got {time}, "
                f"{place.tolist()} and {speed.tolist()}."
            )
        self.shapes[name] = moved = replace(obstacle, centre=place, velocity=speed, time=time)
        motion = np.concatenate([moved.centre_at(0.0), speed])
        return {gap.name: np.concatenate([gap.values[:-6], motion]) for gap in self._members[name]}

    def restart(self, time: float) -> dict[str, Vector]:
        """As `move`, for all obstacles, when the estimate's clock goes from ``time`` back to 0."""
        values = {}
        for name, shape in self.shapes.items():
            if isinstance(shape, Obstacle):
                values.update(self.move(name, shape.centre_at(time), shape.velocity, 0.0))
        return values

    def _gaps(self, shape: Shape) -> Iterator[_Gap]:
        if isinstance(shape, SelfCollision):
            yield from self._pairs(shape)
            return
        for sphere in shape.protects:
            name, (body, centre) = f"{shape.name}/{sphere.name}", self._on_body(sphere)
            if isinstance(shape, Obstacle):
                reach = sphere.radius + shape.radius
                values = np.array([*centre, reach, *shape.centre_at(0.0), *shape.velocity])
                yield _Gap(name, shape.name, ("obstacle", body, 0, 0), values)
                continue
            for face, normal, point in _planes(shape):
                values = np.array([*centre, sphere.radius + normal @ point, *normal])
                yield _Gap(name + face, shape.name, ("plane", body, 0, 0), values)

    def _pairs(self, shape: SelfCollision) -> Iterator[_Gap]:
        seen = set()
        for pair in product(shape.protects, shape.against):
            first, second = sorted(pair, key=lambda sphere: -self._on_body(sphere)[0])
            (outer, centre), (inner, other) = self._on_body(first), self._on_body(second)
            if outer != inner and (first, second) not in seen:
                seen.add((first, second))
                common = self._arm.body.common_body(first.link, second.link)
                values = np.array([*centre, first.radius + second.radius, *other])
                name = f"{shape.name}/{pair[0].name}/{pair[1].name}"
                yield _Gap(name, shape.name, ("pair", outer, inner, common), values)

    def _on_body(self, sphere: LinkSphere) -> tuple[int, Vector]:
        body = self._arm.body
        mount = body.mounts[body.robot.link(sphere.link).name]
        return mount.body, mount.pose.apply(sphere.centre)

    def _expression(self, kind: str, first: int, second: int, common: int) -> tuple[ca.SX, ca.SX]:
        body, q = self._arm.body, self._arm.q
        parameters = ca.SX.sym(kind, 10 if kind == "obstacle" else 7)
        centre, reach, other = parameters[:3], parameters[3], parameters[4:7]
        if kind == "plane":
            return ca.dot(other, body.body_point(first, centre, q)) - reach, parameters
        if kind == "obstacle":
            apart = (
                body.body_point(first, centre, q) - other - parameters[7:] * self._arm.system.time
            )
        else:
            apart = body.body_point(first, centre, q, common) - body.body_point(
                second, other, q, common
            )
        return ca.sqrt(ca.sumsqr(apart) + _CORE**2) - reach, parameters

    def _changeable(self, gaps: list[_Gap], value: ca.SX, parameters: ca.SX) -> list[_Gap]:
        system, movable = self._arm.system, gaps[0].family[0] == "obstacle"
        table = np.array([gap.values for gap in gaps])
        if movable:  # It may be moved anywhere, so ask whether the sphere moves at all.
            table[:, 4:7] = np.random.default_rng(0).normal(size=3)
        function = ca.Function("gap", [system.state, system.time, parameters], [value])
        columns = ca.DM(table.T)
        sizes = np.vstack(
            [function(x, 0.0, columns).full() for x in system.test_states(_TEST_POSES)]
        )
        changes = np.ptp(sizes, axis=0) > _STILL
        for index in np.flatnonzero(~changes & (sizes[0] < 0) & (not movable)):
            raise ModelError(
                f"Barrier '{gaps[index].name}' is crossed by {-sizes[0, index]:.3g} m in every "
                "pose. Move or shrink the sphere, or leave it out of this barrier."
            )
        return [gap for gap, kept in zip(gaps, changes, strict=True) if kept]


def _planes(shape: HalfSpace | Box) -> Iterator[tuple[str, Vector, Vector]]:
    """A suffix for the name, the inward unit normal and a point, for each face."""
    if isinstance(shape, HalfSpace):
        yield "", shape.normal / np.linalg.norm(shape.normal), shape.point
        return
    for letter, axis in zip("xyz", np.eye(3), strict=True):
        yield f"/{letter}_min", axis, shape.lower
        yield f"/{letter}_max", -axis, shape.upper
