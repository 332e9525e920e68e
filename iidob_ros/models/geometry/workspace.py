"""Barriers between spheres on an arm's links and the shapes around it. Each h is a gap in metres.

    half-space       h = n . (p(q) - point) - r              and a box is six of them
    obstacle         h = distance(p(q), core(t)) - r - R
    self-collision   h = |p_1(q) - p_2(q)| - r_1 - r_2

All are one family, with the numbers in a table, so the time to compile does not grow with the
number of shapes, and an obstacle can change while the arm runs.
"""

from collections.abc import Iterator, Sequence
from itertools import compress, product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.errors import ModelError
from iidob_ros.core.pairs.barrier import Gaps, PairBarrier
from iidob_ros.core.pairs.linkage import WORLD, Axis, Linkage
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.dynamics.bodies import reduce_tree
from iidob_ros.models.dynamics.recursions import Placement
from iidob_ros.models.geometry.hits import FixedSpheres
from iidob_ros.models.geometry.link_limits import speed_barrier, tilt_barrier
from iidob_ros.models.geometry.obstacles import Obstacles
from iidob_ros.models.geometry.shapes import (
    Box,
    HalfSpace,
    LinkSphere,
    Obstacle,
    SelfCollision,
    Shape,
    Solid,
    SpareObstacles,
    SpeedLimit,
    TiltLimit,
)
from iidob_ros.models.geometry.table import VACANT, obstacle_row, plane_row, sphere_row

_TEST_POSES = 6
_STILL = 1e-9  # A length that changes by less than this over the test poses is constant.
_NEARLY_STILL = 1e-3  # The same, for the rounded angles of a URDF.


class _Pair(NamedTuple):
    """``first`` and ``second`` are rows of the table. ``flat`` if the second is, or may become."""

    name: str
    shape: Solid
    first: int
    second: int
    flat: bool


class Workspace:
    """The barriers for ``shapes``, named ``<shape>/<sphere>``.

    A box adds the face, as in ``cell/hand/x_max``, and a self-collision the other sphere. A gap
    that no joint can change gets no barrier, but ``obstacles`` tells if one of them closes it.

    Args:
        sample_age: As for `Obstacles`.

    Attributes:
        declared: The ``shapes`` as they were given.
        spheres: Every sphere that some shape protects.
        obstacles: Moves, adds and removes obstacles, for all that is built from this workspace.
        barriers: The limits on links, and then the family of all pairs.
    """

    def __init__(self, arm: Arm, shapes: Sequence[Shape] = (), sample_age: float = 0.0) -> None:
        self._arm, self._linkage, self.declared = arm, linkage_of(arm), shapes
        solids = [shape for shape in shapes if isinstance(shape, Solid)]
        self.spheres = tuple(dict.fromkeys(s for shape in solids for s in shape.protects))
        self._rows: list[Vector] = []
        self._bodies: list[int] = []
        self._places = {sphere: self._add_sphere(sphere) for sphere in self.spheres}
        self._movable: dict[Shape, list[int]] = {}
        pairs = [pair for shape in solids for pair in self._pairs(shape)]
        self._table = table = np.array(self._rows)

        barriers: list[Barrier] = [tilt_barrier(arm, s) for s in shapes if isinstance(s, TiltLimit)]
        barriers += [speed_barrier(arm, s) for s in shapes if isinstance(s, SpeedLimit)]
        pairs, fixed = self._changeable(pairs) if pairs else ([], {})
        used = {pair.shape for pair in pairs}
        for shape in solids:
            if shape not in used:
                raise ModelError(
                    f"Barrier '{shape.name}' would do nothing: no joint moves its spheres toward "
                    "it. Protect a sphere on a link further out."
                )
        self.barriers = (*barriers, self._family(pairs)) if pairs else tuple(barriers)

        spare = next((shape for shape in solids if isinstance(shape, SpareObstacles)), None)
        self.obstacles = Obstacles(
            {s: table[self._movable[s][0]] for s in solids if isinstance(s, Obstacle)},
            spare,
            [table[row] for row in (self._movable[spare] if spare else ())],
            fixed,
            sample_age,
        )

    @property
    def shapes(self) -> dict[str, Shape]:
        """By name, with the obstacles as they are now."""
        return {shape.name: shape for shape in self.declared} | self.obstacles.current

    def move(
        self, name: str, centre: ArrayLike, velocity: ArrayLike, time: float
    ) -> dict[str, Vector]:
        """As `Obstacles.put`. The result is empty, since no filter needs to be told."""
        self.obstacles.put(name, time, centre, velocity)
        return {}

    def _add(self, row: Vector) -> int:
        self._rows.append(row)
        return len(self._rows) - 1

    def _add_sphere(self, sphere: LinkSphere) -> int:
        body = self._arm.body
        mount = body.mounts[body.robot.link(sphere.link).name]
        self._bodies.append(mount.body)
        return self._add(sphere_row(mount.body, mount.pose.apply(sphere.centre), sphere.radius))

    def _pairs(self, shape: Solid) -> Iterator[_Pair]:
        if isinstance(shape, SelfCollision):
            seen = set()
            for one, other in (pair for side in shape.sides for pair in product(*side)):
                first, second = sorted(self._places[sphere] for sphere in (one, other))
                if self._bodies[first] != self._bodies[second] and (first, second) not in seen:
                    seen.add((first, second))
                    yield _Pair(
                        f"{shape.name}/{one.name}/{other.name}", shape, first, second, False
                    )
            return
        if isinstance(shape, HalfSpace | Box):
            parts, flat = [(face, self._add(row)) for face, row in _planes(shape)], True
        else:
            if isinstance(shape, Obstacle):
                rows, flat = [obstacle_row(shape)], bool(shape.size.any())
            else:
                rows, flat = [VACANT] * shape.capacity, True
            self._movable[shape] = [self._add(row) for row in rows]
            parts = [("", row) for row in self._movable[shape]]
        for sphere, (face, row) in product(shape.protects, parts):
            yield _Pair(f"{shape.name}/{sphere.name}{face}", shape, self._places[sphere], row, flat)

    def _family(self, pairs: Sequence[_Pair]) -> PairBarrier:
        named: dict[str, list[tuple[int, int]]] = {}
        for pair in sorted(pairs, key=lambda pair: pair.flat):
            named.setdefault(pair.name, []).append((pair.first, pair.second))
        return PairBarrier(
            self._arm.system,
            self._linkage,
            list(named),
            self._table,
            np.array([rows for members in named.values() for rows in members]),
            [len(members) for members in named.values()],
            sum(not pair.flat for pair in pairs),
        )

    def _changeable(self, pairs: list[_Pair]) -> tuple[list[_Pair], dict[str, FixedSpheres]]:
        """The pairs whose gap a joint can change, and for each obstacle the spheres that stay put.

        An obstacle may be moved anywhere.
        """
        system, count = self._arm.system, len(pairs)
        rows = np.array([(pair.first, pair.second) for pair in pairs])
        state = np.zeros(system.state_size)
        trial = PairBarrier(system, self._linkage, [""], self._table, rows, [count], 0)
        gaps, sizes, centres = Gaps(trial, state, np.zeros(1)), [], []
        for state[:] in system.test_states(_TEST_POSES):
            sizes.append(gaps.run().copy())
            centres.append(gaps.balls[rows[:, 0]])
        change, crossed = np.ptp(sizes, axis=0), sizes[0] < 0
        movable = np.array([pair.shape in self._movable for pair in pairs])
        kept = np.where(movable, np.ptp(centres, axis=0).max(axis=1), change) > _STILL

        # The base, and the link that turns on it, reach into whatever the arm is bolted to.
        low = [WORLD, *(i for i, axis in enumerate(self._linkage.axes) if axis.parent == WORLD)]
        bolted = np.isin(np.array(self._bodies)[rows[:, 0]], low) & (
            rows[:, 1] >= len(self._bodies)
        )
        for index in np.flatnonzero(crossed & ~kept & ~movable & ~bolted):
            raise ModelError(
                f"Barrier '{pairs[index].name}' is crossed by {-sizes[0][index]:.3g} m in every "
                "pose. Move or shrink the sphere, or leave it out of this barrier."
            )
        still: dict[str, dict[int, None]] = {}
        for pair in compress(pairs, movable & ~kept):
            still.setdefault(pair.shape.name, {})[pair.first] = None
        fixed = {
            name: FixedSpheres([self.spheres[i].name for i in places], gaps.balls[list(places)])
            for name, places in still.items()
        }
        return list(compress(pairs, kept & ~(crossed & bolted & (change < _NEARLY_STILL)))), fixed


def linkage_of(arm: Arm) -> Linkage:
    """The arm's bodies, numbered as in its ``mounts``."""
    axes = []
    for body in reduce_tree(arm.body.robot, arm.joints, arm.body.locked)[0]:
        place = Placement(body, arm.q)
        motion = body.prismatic, body.coordinate, body.multiplier
        axes.append(Axis(body.parent, place.fixed @ place.turn, place.origin, *motion))
    return Linkage(axes)


def _planes(shape: HalfSpace | Box) -> Iterator[tuple[str, Vector]]:
    """A suffix for the name, and a row, for each face."""
    if isinstance(shape, HalfSpace):
        yield "", plane_row(shape.point, shape.normal / np.linalg.norm(shape.normal))
        return
    for letter, axis in zip("xyz", np.eye(3), strict=True):
        yield f"/{letter}_min", plane_row(shape.lower, axis)
        yield f"/{letter}_max", plane_row(shape.upper, -axis)
