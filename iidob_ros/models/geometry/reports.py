"""What a tracker's messages say about obstacles. No ROS: any objects with the same fields do.

A ``MultiDOFJointState`` moves obstacles, and a ``MarkerArray`` adds and removes them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from iidob_ros.core.errors import SampleError
from iidob_ros.models.geometry.obstacles import Obstacles

_Numbers = Sequence[float]

_STILL = (0.0, 0.0, 0.0)
_CUBE, _SPHERE, _CYLINDER, _TEXT = 1, 2, 3, 9
_DELETE, _DELETE_ALL = 2, 3


class Report(NamedTuple):
    """One obstacle at ``stamp`` nanoseconds, or now if that is 0. None leaves a part as it was.

    Without a ``centre`` the obstacle is gone; without a ``name`` too, all that were added are.
    """

    name: str
    stamp: int
    centre: _Numbers | None = None
    velocity: _Numbers = _STILL
    orientation: _Numbers | None = None
    radius: float | None = None
    size: _Numbers | None = None

    def apply(self, obstacles: Obstacles, time: float) -> None:
        """Change ``obstacles``, on whose clock the stamp is ``time``. May raise `SampleError`."""
        if self.centre is not None:
            motion = self.centre, self.velocity, self.orientation
            obstacles.put(self.name, time, *motion, radius=self.radius, size=self.size)
        elif not self.name:
            obstacles.clear()
        else:
            try:
                obstacles.remove(self.name)
            except SampleError:
                if self.name in obstacles.current:  # Else it is gone already.
                    raise


class Motions(NamedTuple):
    """A ``MultiDOFJointState`` in plain numbers: seven for each pose, and six for each twist."""

    stamp: int
    frame: str
    names: Sequence[str]
    poses: Sequence[_Numbers]
    twists: Sequence[_Numbers]

    @classmethod
    def of(cls, message: Any) -> "Motions":
        return cls(
            stamp=_stamp(message.header),
            frame=message.header.frame_id,
            names=list(message.joint_names),
            poses=[(*_xyz(t.translation), *_xyzw(t.rotation)) for t in message.transforms],
            twists=[(*_xyz(t.linear), *_xyz(t.angular)) for t in message.twist],
        )

    def reports(self, root: str) -> list[Report]:
        """A report for each row. Raises `SampleError` unless the frame is the link ``root``."""
        _require_frame(self.frame, root)
        count = len(self.names)
        if len(self.poses) != count or len(self.twists) not in (0, count):
            raise SampleError(f"{count} names need as many transforms, and as many twists or none.")
        velocities = [twist[:3] for twist in self.twists] or [_STILL] * count
        return [
            Report(name, self.stamp, pose[:3], velocity, pose[3:] if any(pose[3:]) else None)
            for name, pose, velocity in zip(self.names, self.poses, velocities, strict=True)
        ]


def marker_reports(marker: Any, root: str) -> list[Report]:
    """What one ``Marker`` says, which for a text label is nothing. May raise `SampleError`.

    The obstacle's name is the marker's ``ns``, followed by ``/<id>`` unless the id is 0.
    """
    name, stamp = marker.ns, _stamp(marker.header)
    if marker.id or not name:
        name = f"{name}/{marker.id}"
    if marker.action in (_DELETE, _DELETE_ALL):
        return [Report(name if marker.action == _DELETE else "", stamp)]
    if marker.type == _TEXT:
        return []
    _require_frame(marker.header.frame_id, root)
    x, y, z = scale = _xyz(marker.scale)
    shapes = {
        _SPHERE: (max(scale) / 2, None),
        _CUBE: (None, scale),
        _CYLINDER: (max(x, y) / 2, (0.0, 0.0, z)),
    }
    if marker.type not in shapes:
        raise SampleError(f"Marker '{name}' must be a SPHERE, a CUBE or a CYLINDER.")
    if not all(length > 0 for length in scale):
        raise SampleError(f"The scale of marker '{name}' must be > 0, but is {list(scale)}.")
    radius, size = shapes[marker.type]
    centre, orientation = _xyz(marker.pose.position), _xyzw(marker.pose.orientation)
    turned = orientation if any(orientation) else (0.0, 0.0, 0.0, 1.0)
    return [Report(name, stamp, centre, orientation=turned, radius=radius, size=size)]


def _require_frame(frame: str, root: str) -> None:
    if frame not in ("", root):
        raise SampleError(f"Its frame is '{frame}'; transform it to '{root}'.")


def _stamp(header: Any) -> int:
    return int(header.stamp.sec) * 10**9 + int(header.stamp.nanosec)


def _xyz(vector: Any) -> tuple[float, ...]:
    return vector.x, vector.y, vector.z


def _xyzw(quaternion: Any) -> tuple[float, ...]:
    return (*_xyz(quaternion), quaternion.w)
