"""Drawing with RViz markers."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from iidob_ros.core.system import Vector
from iidob_ros.nodes.messages.serialisation import to_time

#: Red, green, blue and opacity.
Colour = tuple[float, float, float, float]

_LIFETIME = Duration(sec=1)
_ORIGIN = (0.0, 0.0, 0.0)
_SHORTEST = 1e-6  # RViz warns of a scale of zero.


class MarkerBuilder:
    """Draw all of a picture in ``frame``, then `take` it. ``group`` is a marker's namespace.

    A message costs far more to make than to fill in, so those of one picture serve the next.
    """

    def __init__(self, frame: str) -> None:
        self._frame = frame
        self._markers: dict[tuple[str, int], Marker] = {}
        self._counts: Counter[str] = Counter()

    def take(self, stamp: int) -> MarkerArray:
        """What was drawn since the last call. Anything that was not drawn again is deleted."""
        time = to_time(stamp)
        for (group, index), marker in self._markers.items():
            marker.header.stamp = time
            marker.action = Marker.ADD if index < self._counts[group] else Marker.DELETE
        self._counts.clear()
        return MarkerArray(markers=list(self._markers.values()))

    def sphere(self, group: str, colour: Colour, centre: Vector, radius: float) -> None:
        self._add(group, Marker.SPHERE, colour, [2 * radius] * 3, centre)

    def box(self, group: str, colour: Colour, lower: Vector, upper: Vector) -> None:
        self._add(group, Marker.CUBE, colour, upper - lower, (lower + upper) / 2)

    def block(
        self, group: str, colour: Colour, centre: Vector, size: Vector, rotation: Vector
    ) -> None:
        """A box whose edges lie along the columns of ``rotation``."""
        turn = self._add(
            group, Marker.CUBE, colour, np.maximum(size, 1e-3), centre
        ).pose.orientation
        turn.x, turn.y, turn.z, turn.w = Rotation.from_matrix(rotation).as_quat().tolist()

    def sheet(
        self, group: str, colour: Colour, centre: Vector, normal: Vector, side: float
    ) -> None:
        """A thin square."""
        self._add(group, Marker.CUBE, colour, (side, side, side / 1000), centre, normal)

    def rod(self, group: str, colour: Colour, start: Vector, end: Vector, radius: float) -> None:
        size = 2 * radius, 2 * radius, float(np.linalg.norm(end - start))
        self._add(group, Marker.CYLINDER, colour, size, (start + end) / 2, end - start)

    def line(self, group: str, colour: Colour, points: Sequence[Vector], width: float) -> None:
        _set_points(self._add(group, Marker.LINE_STRIP, colour, (width, 0, 0)), points)

    def arrow(self, group: str, colour: Colour, start: Vector, end: Vector, width: float) -> None:
        if (length := float(np.linalg.norm(end - start))) > _SHORTEST:
            size = width, 2 * width, min(3 * width, length / 2)
            _set_points(self._add(group, Marker.ARROW, colour, size), (start, end))

    def text(self, group: str, colour: Colour, place: Vector, text: str, height: float) -> None:
        self._add(group, Marker.TEXT_VIEW_FACING, colour, (0, 0, height), place).text = text

    def _add(
        self,
        group: str,
        kind: int,
        colour: Colour,
        size: ArrayLike,
        place: ArrayLike = _ORIGIN,
        z_axis: ArrayLike = _ORIGIN,
    ) -> Marker:
        index = self._counts[group]
        self._counts[group] += 1
        marker = self._markers.get((group, index))
        if marker is None or marker.type != kind:
            # Locked to its frame, a marker needs no transform for the time of its stamp.
            marker = Marker(ns=group, id=index, type=kind, lifetime=_LIFETIME, frame_locked=True)
            marker.header.frame_id = self._frame
            self._markers[group, index] = marker
        scale, at, turn = marker.scale, marker.pose.position, marker.pose.orientation
        marker.color.r, marker.color.g, marker.color.b, marker.color.a = colour
        scale.x, scale.y, scale.z = _floats(size)
        at.x, at.y, at.z = _floats(place)
        turn.x, turn.y, turn.z, turn.w = _turn_z_to(*_floats(z_axis))
        return marker


def _floats(values: ArrayLike) -> list[float]:
    return np.asarray(values, dtype=float).tolist()


def _set_points(marker: Marker, points: Sequence[Vector]) -> None:
    if len(marker.points) != len(points):
        marker.points = [Point() for _ in points]
    for point, place in zip(marker.points, points, strict=True):
        point.x, point.y, point.z = place.tolist()


def _turn_z_to(x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """The quaternion that lays the z axis along the line through 0 and (x, y, z)."""
    if z < 0:
        x, y, z = -x, -y, -z
    w = (x * x + y * y + z * z) ** 0.5 + z
    norm = (x * x + y * y + w * w) ** 0.5
    return (-y / norm, x / norm, 0.0, w / norm) if norm else (0.0, 0.0, 0.0, 1.0)
