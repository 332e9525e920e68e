"""A proof that two links cannot touch, wherever the joints between them are within their limits.

It is by branch and bound. A case is a ball around a piece of one link, and a box of joint
positions. Within the box, each joint moves the ball by at most its half-width times the ball's
distance from its axis. If the ball is further from the other link than the sum of those, the case
is closed. Otherwise the box or the ball is divided.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.urdf.robot import Joint, Mimic, skew

_BATCH = 4096
_MOST_SPHERE_CASES, _MOST_SURFACE_CASES = 300_000, 3_000_000


class Cloud(NamedTuple):
    """Every point of a surface is within ``spacing`` of one of ``points``."""

    points: Vector
    spacing: float


class _Balls(NamedTuple):
    """The first ``top`` hold a link. Each has so many ``children``, from the ball ``first`` on."""

    centres: Vector
    radii: Vector
    first: np.ndarray
    children: np.ndarray
    top: int


class Chain:
    """The joints from the link ``start`` to the link ``end``, between these limits of q.

    A mimic joint counts as free over its own range, which can only make a proof fail.
    """

    def __init__(self, body: RigidBody, start: str, end: str, lower: Vector, upper: Vector) -> None:
        inward, outward = body.robot.chain(start), body.robot.chain(end)
        self._steps = [(joint, 1) for joint in reversed(inward) if joint not in outward]
        self._steps += [(joint, -1) for joint in outward if joint not in inward]
        ranges = np.array([_range(body, joint, lower, upper) for joint, _ in self._steps])
        self._middle, self._half = ranges.T

    @property
    def moving(self) -> int:
        """How many of the joints move."""
        return int(np.count_nonzero(self._half))

    def keeps_spheres_apart(self, start: Vector, end: Vector) -> bool:
        """Whether it is proved that these spheres, x, y, z and a radius each, never meet."""
        none = np.zeros(len(start), int)
        balls = _Balls(start[:, :3], start[:, 3], none, none, len(start))

        def distance(points: Vector, _: Vector) -> Vector:
            return (cdist(points, end[:, :3]) - end[:, 3]).min(axis=1)

        return not self._unproved(balls, distance, _MOST_SPHERE_CASES, find_all=False).any()

    def touchable(self, start: Cloud, end: Cloud, *, find_all: bool = True) -> Vector:
        """Small balls that hold all of ``start`` that is not proved to stay off ``end``.

        The proof needs a gap of a few times the points' spacing.

        Args:
            find_all: False if it only matters whether there are any.
        """
        tree = KDTree(end.points, compact_nodes=False, balanced_tree=False)

        def distance(points: Vector, enough: Vector) -> Vector:
            most = 1.01 * (enough.max() + 2 * end.spacing)
            return np.minimum(tree.query(points, distance_upper_bound=most)[0], most) - end.spacing

        balls = _octree(*start)
        found = self._unproved(balls, distance, _MOST_SURFACE_CASES, find_all, end.spacing / 2)
        return np.column_stack([balls.centres, balls.radii])[found]

    def _unproved(
        self,
        balls: _Balls,
        distance: Callable[[Vector, Vector], Vector],
        most: int,
        find_all: bool,
        least_gap: float = 0.0,
    ) -> np.ndarray:
        """Which of the smallest ``balls`` may touch ``end``: all, if ``most`` cases are too few.

        ``distance`` bounds that of points from ``end``, and is told how much would be enough.
        A ball that misses by less than ``least_gap`` is given up, since its proof would be long.
        """
        found, parents = np.zeros(len(balls.radii), dtype=bool), np.flatnonzero(balls.children)
        middles, halves = (np.tile(row, (balls.top, 1)) for row in (self._middle, self._half))
        waiting = [(np.arange(balls.top), middles, halves)]
        while waiting and (find_all or not found.any()):
            ball, middle, half = waiting.pop()
            if not (is_open := ~found[ball]).any():
                continue
            ball, middle, half = ball[is_open], middle[is_open], half[is_open]
            most -= len(ball)
            if most < 0 or not np.isfinite(half).all():
                return balls.children == 0
            centres, levers = self._carry(balls.centres[ball], middle)
            travel, radii = levers * half, balls.radii[ball]
            gaps = distance(centres, travel.sum(axis=1) + radii) - radii
            divisible = balls.children[ball] > 0
            found[ball[~divisible & (gaps <= least_gap)]] = True
            if find_all:  # A ball whose children are all given up needs no more cases.
                found[parents] = np.logical_and.reduceat(found, balls.first[parents])
            left = np.flatnonzero(gaps <= travel.sum(axis=1))
            left = left[np.argsort(-gaps[left] - radii[left])]  # the likeliest contact comes last
            by_ball = divisible[left] & (radii[left] > travel[left].max(axis=1))
            counts = np.where(by_ball, balls.children[ball[left]], 2)
            cases, by_ball = np.repeat(left, counts), np.repeat(by_ball, counts)
            which = np.arange(len(cases)) - np.repeat(np.cumsum(counts) - counts, counts)
            ball = np.where(by_ball, balls.first[ball[cases]] + which, ball[cases])
            middle, half = middle[cases], half[cases]
            cut = np.flatnonzero(~by_ball), travel[cases[~by_ball]].argmax(axis=1)
            half[cut] /= 2
            middle[cut] += (2 * which[~by_ball] - 1) * half[cut]
            for part in (slice(i, i + _BATCH) for i in range(0, len(cases), _BATCH)):
                waiting.append((ball[part], middle[part], half[part]))
        return found & (balls.children == 0)

    def _carry(self, points: Vector, positions: Vector) -> tuple[Vector, Vector]:
        """Points of ``start`` in the frame of ``end``, and how fast each joint moves them."""
        levers = np.ones_like(positions)
        for index, (joint, way) in enumerate(self._steps):
            origin, axis, amount = joint.origin, joint.axis, way * positions[:, index, None]
            if way < 0:
                points = (points - origin.position) @ origin.rotation
            if joint.kind == "prismatic":
                points = points + amount * axis
            elif joint.movable:
                across, along = points @ skew(axis).T, (points @ axis)[:, None] * axis
                levers[:, index] = np.linalg.norm(across, axis=1)
                points = along + np.cos(amount) * (points - along) + np.sin(amount) * across
            if way > 0:
                points = points @ origin.rotation.T + origin.position
        return points, levers


def _range(body: RigidBody, joint: Joint, lower: Vector, upper: Vector) -> tuple[float, float]:
    """The middle of the joint's positions, and half of their width."""
    drive = joint.mimic or Mimic(joint.name)
    if drive.joint not in body.joints:
        return drive.multiplier * body.locked.get(drive.joint, 0.0) + drive.offset, 0.0
    least, most = (float(edge[body.joints.index(drive.joint)]) for edge in (lower, upper))
    half = abs(drive.multiplier) * (most - least) / 2
    if joint.kind != "prismatic" and not half < np.pi:
        return 0.0, np.pi
    return drive.multiplier * (least + most) / 2 + drive.offset, half


def _octree(points: Vector, spacing: float) -> _Balls:
    """Balls that hold all that is within ``spacing`` of ``points``, and halve at each level."""
    cells = ((points - points.min(axis=0)) / (1.5 * spacing)).astype(np.int64)
    depth = int(cells.max()).bit_length()
    codes = np.zeros(len(cells), np.int64)
    for bit in reversed(range(depth)):
        codes = 8 * codes + (cells >> bit & 1) @ [4, 2, 1]
    order = np.argsort(codes)
    points, codes = points[order], codes[order]
    starts = [np.unique(codes >> 3 * level, return_index=True)[1] for level in range(depth, -1, -1)]
    centres, radii, first, count, total = [], [], [], [], 0
    for start, below in zip(starts, [*starts[1:], starts[0][:0]], strict=True):
        centres.append(
            (np.minimum.reduceat(points, start) + np.maximum.reduceat(points, start)) / 2
        )
        own = np.repeat(centres[-1], np.diff(start, append=len(points)), axis=0)
        radii.append(np.maximum.reduceat(np.linalg.norm(points - own, axis=1), start) + spacing)
        total, children = total + len(start), np.searchsorted(below, start)
        first.append(total + children)
        count.append(np.diff(children, append=len(below)))
    return _Balls(np.vstack(centres), np.hstack(radii), np.hstack(first), np.hstack(count), 1)
