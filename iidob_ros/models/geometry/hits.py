"""Obstacles that run into a part of the arm which no joint moves, such as its base."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.geometry.shapes import Obstacle


class FixedSpheres:
    """Spheres that have no barrier against an obstacle, since no command could keep one.

    An obstacle that overlaps them at rest, and was never seen clear of them, is what the arm is
    bolted to. Any other that overlaps them has hit the arm.

    Args:
        balls: For each name, the centre in the root's frame and the radius.
    """

    def __init__(self, names: Sequence[str], balls: Vector) -> None:
        self._names, self._centres, self._radii = names, balls[:, :3], balls[:, 3]
        self._middle = self._centres.mean(axis=0).tolist()
        self._extent = (np.linalg.norm(self._centres - self._middle, axis=1) + self._radii).max()
        self._clear: set[str] = set()
        self._due: dict[str, float] = {}  # before which time each obstacle cannot arrive

    def watch(self, name: str) -> None:
        """The obstacle is new, or has changed."""
        self._due[name] = -math.inf

    def forget(self, name: str) -> None:
        self._due.pop(name, None)
        self._clear.discard(name)

    def hits(self, obstacles: Mapping[str, Obstacle], time: float) -> list[str]:
        """A sentence for each of the watched ``obstacles`` that is in the arm at ``time``."""
        found = []
        for name in [name for name, due in self._due.items() if time >= due]:
            obstacle = obstacles[name]
            sphere, gap = self._nearest(obstacle, time)
            speed = math.hypot(*obstacle.velocity.tolist())
            if gap >= 0:
                self._clear.add(name)
            elif speed or name in self._clear:
                found.append(f"Obstacle '{name}' ran into '{sphere}'.")
                continue
            self._due[name] = time + gap / speed if speed else math.inf
        return found

    def _nearest(self, obstacle: Obstacle, time: float) -> tuple[str, float]:
        """A sphere and its gap; of an obstacle that is well away, only a lower bound on the gap."""
        extent = self._extent + obstacle.radius + math.hypot(*obstacle.size.tolist()) / 2
        if (gap := math.dist(obstacle.centre_at(time).tolist(), self._middle) - extent) > 0:
            return "", gap
        gaps = obstacle.distances(self._centres, time) - self._radii
        return self._names[int(gaps.argmin())], float(gaps.min())
