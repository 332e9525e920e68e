"""A reference that follows joint targets and timed waypoints, as a JointTrajectory gives them."""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from iidob_ros.core.errors import SampleError, suggest
from iidob_ros.core.system import Vector
from iidob_ros.core.tracking import tracked_size
from iidob_ros.models.model import Model
from iidob_ros.simulation.reference import Reference

# A move to a target peaks at half the speed limit or at _SPEED, and at _ACCELERATION.
_SPEED = 1.0
_ACCELERATION = 4.0
_SHORTEST_MOVE = 0.1

_POWERS = np.arange(6)
_FACTORS = np.array([np.ones(6), _POWERS, _POWERS * (_POWERS - 1)])
_EXPONENTS = np.maximum(_POWERS - np.arange(3)[:, None], 0)


@dataclass(frozen=True)
class Waypoint:
    """Where to be ``time`` seconds into a trajectory. It needs positions or velocities."""

    time: float
    positions: Sequence[float]
    velocities: Sequence[float] = ()
    accelerations: Sequence[float] = ()


@dataclass(frozen=True)
class _Selection:
    """Of a message's ``count`` joints, those at ``rows`` are ours at ``columns``."""

    count: int
    rows: list[int]
    columns: list[int]

    def read(self, label: str, values: Sequence[float]) -> Vector:
        numbers = np.array(values, dtype=float)
        if numbers.shape != (self.count,) or not (np.abs(numbers[self.rows]) < 1e9).all():
            raise SampleError(
                f"{label} must be {self.count} finite numbers, but are {numbers.tolist()}."
            )
        return numbers[self.rows]


class WaypointReference:
    """Follows ``first`` until it is given a target or a trajectory, and then the latest of those.

    Each starts from where the reference is, and ends at rest. Joints are matched by name, or by
    order if no names are given; a gripper's are passed over. An endless joint takes the turn
    nearest to where it is. Targets are not clipped: keeping the limits is the safety filter's job.
    Times are the estimate's.

    A command that raises `SampleError` leaves the reference as it was. The others return whether
    they changed it. With ``now``, they start from those three rows instead.

    Attributes:
        speed: Each joint's greatest on the way to a target.
    """

    def __init__(self, model: Model, first: Reference) -> None:
        size = tracked_size(model.system)
        self._names = model.system.state_names[:size]
        self._first: Reference | None = first
        self.speed, self._endless = np.full(size, _SPEED), np.zeros(size, dtype=bool)
        self._other_joints: Collection[str] = ()
        if model.arm is not None:
            self._other_joints = model.arm.body.robot.joints
            self.speed = np.minimum(model.upper[size:] / 2, _SPEED)
            unlimited = np.isinf(model.lower[:size]) & np.isinf(model.upper[:size])
            self._endless = model.arm.body.continuous & unlimited
        self._times: list[float] = []
        self._knots: list[Vector] = []
        self._piece: tuple[int, Vector] | None = None
        self._goal: Vector | None = None

    def at(self, time: float) -> Vector:
        """Three rows: the target, its velocity and its acceleration."""
        if self._first is not None:
            return self._first.at(time)
        index = bisect_right(self._times, time)
        if index in (0, len(self._times)):
            return np.outer([1, 0, 0], self._knots[max(index - 1, 0)][0])
        start, length = self._times[index - 1], self._times[index] - self._times[index - 1]
        scale = length ** np.arange(3.0)[:, None]
        if self._piece is None or self._piece[0] != index:
            self._piece = index, _polynomial(self._knots[index - 1], self._knots[index], scale)
        return _basis((time - start) / length) @ self._piece[1] / scale

    def pace(self, time: float) -> float:
        """The fastest joint's mean speed between the two points about ``time``; else 0."""
        index = bisect_right(self._times, time)
        if index in (0, len(self._times)):
            return 0.0
        distance = np.abs(self._knots[index][0] - self._knots[index - 1][0]).max()
        return float(distance / (self._times[index] - self._times[index - 1]))

    def is_over(self, time: float) -> bool:
        return self._first is None and time >= self._times[-1]

    def go_to(
        self,
        time: float,
        names: Sequence[str],
        positions: Sequence[float],
        now: Vector | None = None,
    ) -> bool:
        """Move to ``positions`` with the least jerk. Joints not named keep their destination."""
        now, joints = self.at(time) if now is None else now, self._select(names)
        goal = (now if self._first is not None else self._knots[-1])[0].copy()
        goal[joints.columns] = joints.read("The target's positions", positions)
        if not joints.columns:
            return False
        goal += self._turns(now[0] - goal)
        if self._goal is not None and np.array_equal(goal, self._goal):
            return False
        distance = np.abs(goal - now[0])
        length = max(  # 1.875 and 5.77 are the peak speed and acceleration of a unit move.
            (1.875 * distance / self.speed).max(),
            np.sqrt(5.77 * distance.max() / _ACCELERATION),
            1.5 * np.abs(now[1]).max() / _ACCELERATION,
            _SHORTEST_MOVE,
        )
        self._replace([time, time + length], [now, np.outer([1, 0, 0], goal)])
        self._goal = goal
        return True

    def follow(
        self,
        time: float,
        names: Sequence[str],
        points: Sequence[Waypoint],
        start: float | None = None,
        now: Vector | None = None,
    ) -> bool:
        """From ``time`` on, follow ``points``, whose times count from ``start`` (or ``time``).

        Between two points the path is a line, a cubic if both have velocities, or a quintic if
        both have accelerations too. Joints not named stand still; no points at all mean stop.

        Points without positions give the velocity, which is linear between them and falls to 0
        after the last.
        """
        now, joints = self.at(time) if now is None else now, self._select(names)
        if points and not joints.columns:
            return False
        times = np.array([point.time for point in points]) + (time if start is None else start)
        if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise SampleError("The times of a trajectory's points must be finite, and must rise.")
        if points and times[-1] < time and start is not None:
            raise SampleError(
                f"The trajectory ended {time - times[-1]:.3g} s ago. Is its stamp on another clock?"
            )
        still = np.outer([1, 0, 0], now[0])
        origin = still.copy()
        origin[1:, joints.columns] = now[1:, joints.columns]
        if points and not any(len(point.positions) for point in points):
            self._replace(*_integrate(time, origin, times, points, joints))
            return True
        knots = [_knot(index, point, still, joints) for index, point in enumerate(points)]
        turns = self._turns(now[0] - knots[0][0]) if knots else 0.0
        for knot in knots:
            knot[0] += turns
        ahead = int(np.searchsorted(times, time, side="right"))
        if ahead:  # It has begun: join it where it is now.
            self._replace(times.tolist(), knots)
        else:
            self._replace([time, *times.tolist()], [origin, *knots])
        return True

    def restart(self, positions: Vector) -> None:
        """A commanded motion stops at ``positions``, whatever the time."""
        if self._first is None:
            self._replace([0.0], [np.array([positions[: len(self._names)]])])

    def _replace(self, times: list[float], knots: list[Vector]) -> None:
        self._times, self._knots = times, knots
        self._first = self._piece = self._goal = None

    def _turns(self, gap: Vector) -> Vector:
        return self._endless * 2 * np.pi * np.round(gap / (2 * np.pi))

    def _select(self, names: Sequence[str]) -> _Selection:
        """An unknown name is a gripper's if all of ours are there too, and else a mistake."""
        names = list(names or self._names)
        if len(set(names)) < len(names):
            raise SampleError(f"A joint is named twice in {names}.")
        rows = [row for row, name in enumerate(names) if name in self._names]
        if len(rows) < len(self._names):
            for name in names:
                if name not in self._names and name not in self._other_joints:
                    raise SampleError(f"There is no joint '{name}'. {suggest(name, self._names)}")
        return _Selection(len(names), rows, [self._names.index(names[row]) for row in rows])


def _knot(index: int, point: Waypoint, still: Vector, joints: _Selection) -> Vector:
    """A row for each derivative that ``point`` gives."""
    if len(point.accelerations) and not len(point.velocities):
        raise SampleError(f"Point {index} has accelerations but no velocities.")
    count = 1 + bool(len(point.velocities)) + bool(len(point.accelerations))
    knot = still[:count].copy()
    for row, field in zip(knot, ("positions", "velocities", "accelerations"), strict=False):
        row[joints.columns] = joints.read(f"The {field} of point {index}", getattr(point, field))
    return knot


def _integrate(
    time: float, origin: Vector, times: Vector, points: Sequence[Waypoint], joints: _Selection
) -> tuple[list[float], list[Vector]]:
    """The times and knots of the path from ``origin`` that has the velocities of ``points``."""
    given = np.zeros((len(points), origin.shape[1]))
    for index, point in enumerate(points):
        label = f"The velocities of point {index}, which has no positions,"
        given[index, joints.columns] = joints.read(label, point.velocities)
    ahead = times > time
    if not ahead.any():
        raise SampleError("A velocity needs a time_from_start, which says for how long it holds.")
    first = origin[1] if ahead.all() else [np.interp(time, times, column) for column in given.T]
    braking = max(np.abs(given[-1]).max() / _ACCELERATION, _SHORTEST_MOVE)
    when = np.array([time, *times[ahead], times[-1] + braking])
    velocities = np.vstack([first, given[ahead], np.zeros_like(first)])
    steps = np.diff(when)[:, None] * (velocities[:-1] + velocities[1:]) / 2
    positions = np.cumsum([origin[0], *steps], axis=0)
    return when.tolist(), list(np.stack([positions, velocities], axis=1))


def _basis(fraction: float) -> Vector:
    """The powers 0 to 5 of ``fraction``, and their first two derivatives."""
    return _FACTORS * fraction**_EXPONENTS


def _polynomial(first: Vector, last: Vector, scale: Vector) -> Vector:
    """The coefficients, on 0 to 1, that meet the derivatives which both knots give."""
    count = min(len(first), len(last))
    conditions = np.vstack([_basis(end)[:count, : 2 * count] for end in (0.0, 1.0)])
    values = np.vstack([(knot[:count] * scale[:count]) for knot in (first, last)])
    return np.pad(np.linalg.solve(conditions, values), ((0, 6 - 2 * count), (0, 0)))
