"""The obstacles as they are now: moved, added and removed at run time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.errors import SampleError, suggest
from iidob_ros.core.system import Vector
from iidob_ros.models.geometry.hits import FixedSpheres
from iidob_ros.models.geometry.shapes import Obstacle, SpareObstacles
from iidob_ros.models.geometry.table import VACANT, move_row, obstacle_row
from iidob_ros.models.urdf.robot import rotation_of

_NO_SIZE = np.zeros(3)
_CLOCK_ERROR = 0.01  # seconds, between hosts whose clocks are synchronised
_LONGEST_DETOUR = 0.25  # seconds
_LONGEST_RUN = 3e8  # seconds; a later time is the wall clock's, and would never time out
_LARGEST = 1e6  # of any length or speed, so that no gap can overflow


class Obstacles:
    """Writes to the rows of a workspace's table, which every stage of that model reads.

    Times are the estimate's. An obstacle is taken to keep its last velocity.

    Args:
        fixed: By the name of a declared obstacle or of ``spare``, its spheres that no joint moves.
        sample_age: How old a sample can be when it is used.

    Attributes:
        current: By name: those of the config, and those that were added.
        valid_until: Up to this time, no report is overdue.
        lead: By how much a report can be newer than the sample. More shows another clock.
    """

    def __init__(
        self,
        declared: Mapping[Obstacle, Vector],
        spare: SpareObstacles | None,
        slots: Sequence[Vector],
        fixed: Mapping[str, FixedSpheres],
        sample_age: float,
    ) -> None:
        self._fixed, self.lead = fixed, sample_age + _CLOCK_ERROR
        self.current = {obstacle.name: obstacle for obstacle in declared}
        self._rows = {obstacle.name: row for obstacle, row in declared.items()}
        self._declared, self._spare, self._free = set(self._rows), spare, list(slots)
        self._reported = dict.fromkeys(self.current, -math.inf)
        self._heard = -math.inf
        self._refused: set[str] = set()
        self._due: dict[str | None, float] = {}  # None stands for the tracker as a whole
        for name in self.current:
            self._expect(name)
        self._expect(None)
        self._hits(0.0)  # to note which of them start clear

    @property
    def valid_until(self) -> float:
        return -math.inf if self._refused else min(self._due.values(), default=math.inf)

    def put(
        self,
        name: str,
        time: float,
        centre: ArrayLike,
        velocity: ArrayLike = (0.0, 0.0, 0.0),
        orientation: ArrayLike | None = None,
        *,
        radius: float | None = None,
        size: ArrayLike | None = None,
    ) -> None:
        """Move an obstacle, or add one. A report that a newer one has overtaken is ignored.

        Args:
            orientation: A quaternion x, y, z, w. With None it stays as it is.
            radius, size: The shape: all within ``radius`` of a box with the edges ``size``. With
                neither it stays as it is; a new obstacle needs one.

        Raises:
            SampleError: A number is not finite, the name is unknown, or there is no room.
        """
        shaped = radius is not None or size is not None
        known = self.current.get(name)
        if known is None and not shaped:
            hint = suggest(name, self.current) if self.current else "Declare it, or give its size."
            raise SampleError(f"There is no obstacle '{name}'. {hint}")
        place, speed = _numbers(centre, 3), _numbers(velocity, 3)
        if place is None or speed is None or not math.isfinite(time):
            raise SampleError(
                f"Obstacle '{name}' needs a finite time, centre and velocity, but got {time}, "
                f"{centre!s} and {velocity!s}."
            )
        if abs(time) > _LONGEST_RUN:
            raise SampleError(f"Obstacle '{name}' needs the estimate's time, but got {time:g} s.")
        rotation = None if orientation is None else _rotation(name, orientation)
        shape = _shape(name, radius, size) if shaped else None
        if known is None:
            known = self._add(name)
        elif _is_overtaken(time, self._reported[name]):
            return
        radius, edges = shape or (known.radius, known.size)
        if shaped and name in self._declared and edges.any() and not known.size.any():
            raise SampleError(f"Obstacle '{name}' is declared as a ball, so it takes no size.")
        rotation = known.rotation if rotation is None else rotation
        self.current[name] = obstacle = Obstacle(
            name, known.protects, place, radius, speed, time, edges, rotation, known.tracking
        )
        if shaped:
            self._rows[name][:] = obstacle_row(obstacle)
        else:
            move_row(self._rows[name], obstacle)
        self._reported[name] = time
        self._expect(name)
        self.heard(time)

    def remove(self, name: str) -> None:
        """Remove an obstacle that was added.

        Raises:
            SampleError: There is none of that name, or it is one of the config's.
        """
        if name in self._refused:
            self._refused.remove(name)
        elif name in self._declared:
            raise SampleError(f"Obstacle '{name}' is in the config, so it can only be moved.")
        elif name not in self.current:
            raise SampleError(f"There is no obstacle '{name}' to remove.")
        else:
            self._free.append(self._rows.pop(name))
            self._free[-1][:] = VACANT
            if fixed := self._fixed_for(name):
                fixed.forget(name)
            del self.current[name], self._reported[name]
            self._due.pop(name, None)

    def clear(self) -> None:
        """Remove every obstacle that was added."""
        for name in (self.current.keys() - self._declared) | self._refused:
            self.remove(name)

    def supersede(self, name: str) -> None:
        """Let the next report of this obstacle count, even if it is older than the last."""
        if name in self._reported:
            self._reported[name] = -math.inf

    def heard(self, time: float) -> None:
        """Note that the tracker was alive at ``time``, though it may have seen nothing."""
        if not _is_overtaken(time, self._heard):
            self._heard = time
            self._expect(None)

    def restart(self, time: float) -> None:
        """The estimate's clock goes from ``time`` back to 0."""
        self._heard -= time
        self._expect(None)
        for name, obstacle in self.current.items():
            self.current[name] = replace(obstacle, time=obstacle.time - time)
            move_row(self._rows[name], self.current[name])
            self._reported[name] -= time
            self._expect(name)

    def lapses(self, time: float) -> list[str]:
        """Why the obstacles may not be avoided at ``time``, a sentence each."""
        return self._doubts(time, from_start=True) + self._hits(time)

    def faults(self, time: float, *, from_start: bool = True) -> dict[str, str]:
        """The `lapses`, under the verdict's kinds "obstacles" and "hit". It is quick if none.

        Args:
            from_start: False if the obstacles may well have no tracker, as in a simulation.
        """
        found = {}
        newest = max(self._heard, *self._reported.values(), -math.inf)
        in_time = newest - self.lead <= time <= self.valid_until
        if not in_time and (doubts := self._doubts(time, from_start)):
            found["obstacles"] = " ".join(doubts)
        if self._fixed and (hits := self._hits(time)):
            found["hit"] = " ".join(hits)
        return found

    def _hits(self, time: float) -> list[str]:
        return [hit for fixed in self._fixed.values() for hit in fixed.hits(self.current, time)]

    def _doubts(self, time: float, from_start: bool) -> list[str]:
        found = [
            f"Obstacle '{name}' is not avoided: it was refused for lack of room. Raise "
            "obstacles.capacity."
            for name in sorted(self._refused)
        ]
        for name, last in (*self._reported.items(), (None, self._heard)):
            who = "The obstacle tracker" if name is None else f"Obstacle '{name}'"
            if last > time + self.lead and (name or last not in self._reported.values()):
                found.append(f"{who} {from_the_future(last - time)}")
            elif time > self._due.get(name, math.inf) and (from_start or last > -math.inf):
                since = f"for {time - last:.3g} s" if last > -math.inf else "since the start"
                found.append(f"{who} has had no report {since}.")
        return found

    def _fixed_for(self, name: str) -> FixedSpheres | None:
        is_added = name not in self._declared
        return self._fixed.get(self._spare.name if self._spare and is_added else name)

    def _add(self, name: str) -> Obstacle:
        if self._spare is None or not self._free:
            self._refused.add(name)
            capacity = self._spare.capacity if self._spare else 0
            raise SampleError(
                f"There is no room for obstacle '{name}', since obstacles.capacity is {capacity}."
            )
        self._refused.discard(name)
        self._rows[name] = self._free.pop()
        return Obstacle(name, self._spare.protects, _NO_SIZE, 0.0, tracking=self._spare.tracking)

    def _expect(self, name: str | None) -> None:
        """Note by when the next report is due, and that the obstacle may be on another way."""
        if name is not None and (fixed := self._fixed_for(name)):
            fixed.watch(name)
        owner = self._spare if name is None else self.current[name]
        if owner is not None and owner.tracking.timeout < math.inf:
            last = self._heard if name is None else self._reported[name]
            self._due[name] = last + owner.tracking.timeout


def from_the_future(seconds: float) -> str:
    """The end of a sentence on a report that is dated ``seconds`` after the present."""
    return (
        f"has a report that is dated {seconds:.3g} s in the future. Put the tracker on the joint "
        "states' clock."
    )


def _is_overtaken(time: float, newest: float) -> bool:
    """A report that is older by much more comes from a clock that has started again."""
    return 0 < newest - time < _LONGEST_DETOUR


def _numbers(values: ArrayLike, count: int) -> Vector | None:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        return None
    usable = numbers.shape == (count,) and math.hypot(*numbers.tolist()) < _LARGEST
    return numbers if usable else None


def _rotation(name: str, orientation: ArrayLike) -> Vector:
    quaternion = _numbers(orientation, 4)
    if quaternion is None or abs((length := math.hypot(*quaternion.tolist())) - 1) > 0.1:
        raise SampleError(f"Obstacle '{name}' needs a unit quaternion, but got {orientation!s}.")
    return rotation_of((quaternion / length).tolist())


def _shape(name: str, radius: float | None, size: ArrayLike | None) -> tuple[float, Vector]:
    edges = _NO_SIZE if size is None else _numbers(size, 3)
    if edges is None or edges.min() < 0 or not 0 <= (radius or 0.0) < _LARGEST:
        raise SampleError(
            f"Obstacle '{name}' needs a radius and three edges that are finite and not negative, "
            f"but got {radius} and {size!s}."
        )
    return radius or 0.0, edges
