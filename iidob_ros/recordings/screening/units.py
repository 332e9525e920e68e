"""Bring a recording's angles to radians, and refuse to guess where they are in another unit."""

import math

import numpy as np

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.system import Vector
from iidob_ros.models.urdf.robot import Joint
from iidob_ros.recordings.angles import AngleUnit
from iidob_ros.recordings.stream import JointStateStream, Selection

_DOUBTFUL, _IMPOSSIBLE = 1.0, math.pi  # rad beyond the URDF's range
_SLACK = 0.1  # rad by which a joint may overrun that range
_SPEEDS = (10.0, 60.0)  # rad/s: the least and the most that count as far above a speed limit
_REMEDY = (
    "If the angles are in degrees, give --angle-unit deg; if they run from -100 to 100, "
    "--angle-unit normalised; and if they really are radians, --angle-unit rad."
)


class Angles:
    """Converts blocks of samples, a column for each of ``joints``. The first ``moving`` are judged.

    Attributes:
        doubt: Why the angles may not be radians, although no other unit was given; or "".
        notes: By topic, what else the user should know.
    """

    def __init__(
        self, joints: list[Joint], moving: int, stream: JointStateStream, selection: Selection
    ) -> None:
        unit = selection.angle_unit
        if selection.motor_calibration and unit in (None, "rad"):
            raise RecordingError("--motor-calibration is for --angle-unit normalised.")
        self._unit = AngleUnit(unit or "rad", joints, selection.motor_calibration, stream.percent)
        self._name, self._stated = unit, stream.stated_units
        self._is_known = bool(unit) or stream.commands_are_ours or "position" in self._stated
        self._joints = joints = joints[:moving]
        self._lower, self._upper, fastest = np.array(
            [(joint.lower, joint.upper, joint.velocity_limit) for joint in joints]
        ).T
        self._fastest = np.clip(3 * fastest, *_SPEEDS)
        self._in_percent = np.array([joint.name in stream.percent for joint in joints])
        self.continuous = np.array([joint.kind == "continuous" for joint in joints])
        revolute = np.array([joint.kind == "revolute" for joint in joints])
        self._may_wrap = revolute & (self._upper - self._lower < math.tau - 2 * _SLACK)
        self._wraps, self._is_first = np.zeros(moving, dtype=bool), True
        self.doubt = ""
        self.notes: dict[str, str] = {}

    def converted(self, values: Vector, quantity: str, kind: str) -> Vector:
        """``values`` in SI units. ``kind`` is the quantity's own name, but for commands."""
        if self._name in (None, "rad") or quantity in self._stated or kind == "effort":
            return values
        count = values.shape[1]
        offset = self._unit.offset[:count] if kind == "position" else 0.0
        return offset + values * self._unit.scale[:count]

    def folded(self, position: Vector) -> Vector:
        """Less the whole turns by which a driver's wrapped angles lie outside the joint's range."""
        middle = np.where(self._may_wrap, self._lower, 0) + np.where(self._may_wrap, self._upper, 0)
        turns = math.tau * np.round((position - middle / 2) / math.tau)
        if (turns := turns * self._may_wrap).any():
            fits = np.quantile(self._excess(position - turns), 0.98, axis=0) < _SLACK
            fits &= np.quantile(np.abs(position), 0.98, axis=0) < math.tau + _SLACK
            steps = np.abs(np.abs(np.diff(position, axis=0)) - math.tau)
            shown = (steps < 5 * _SLACK).any(axis=0)
            shown |= self._is_first & (np.median(self._excess(position), axis=0) > 5 * _SLACK)
            self._wraps |= fits & shown & turns.any(axis=0)
        self._is_first = False
        if not self._wraps.any():
            return position
        names = ", ".join(
            j.name for j, wraps in zip(self._joints, self._wraps, strict=True) if wraps
        )
        self.notes["wrap"] = (
            f"The angles of {names} are wrapped: they lie a whole turn (2 pi) outside the URDF's "
            "range, and the turn was taken off. The nodes do not do that, so mend the driver."
        )
        return position - turns * self._wraps

    def nearest(self, command: Vector, position: Vector) -> Vector:
        """Position commands, in the turn that a joint which wraps is in."""
        turns = math.tau * np.round((command - position) / math.tau)
        return command - turns * (self._wraps | self.continuous)

    def judge(self, readings: Vector, position: Vector, period: float) -> None:
        """Raises a `RecordingError` if the ``readings`` cannot be in the unit that was taken."""
        readings = readings[:, ~self._in_percent]
        largest = np.abs(readings).max(initial=0.0)
        if self._name == "normalised" and largest > 100.5 and "position" not in self._stated:
            raise RecordingError(
                f"A position is {largest:.4g}, so the angles are not normalised to -100 to 100. If "
                "they are degrees, give --angle-unit deg."
            )
        if self._name == "deg" and largest == 100 and (np.abs(readings) == 100).sum() > 1:
            self.notes["unit"] = (
                "The angles stop at exactly 100, as normalised ones do. If they are not degrees, "
                "give --angle-unit normalised."
            )
        excess = self._excess(position).max(axis=0)
        moves = np.diff(position, axis=0, prepend=position[:1], append=position[-1:])
        onward = np.where(
            moves[1:] * moves[:-1] > 0, np.minimum(abs(moves[1:]), abs(moves[:-1])), 0
        )
        speed = np.quantile(onward, 0.9, axis=0) / period
        if excess.max() > _DOUBTFUL:
            joint = self._joints[place := int(excess.argmax())]
            reach = position[self._excess(position)[:, place].argmax(), place]
            fact = (
                f"'{joint.name}' is at {reach:.3g}, but its range in the URDF is "
                f"{joint.lower:.3g} to {joint.upper:.3g}."
            )
        elif (speed > self._fastest).any():
            place = int((speed / self._fastest).argmax())
            fact = f"'{self._joints[place].name}' keeps up {speed[place]:.3g} a second."
        else:
            return
        if self._is_known:
            self.notes.setdefault("range", f"{fact} Check the unit, and where each angle is zero.")
        elif excess.max() > _IMPOSSIBLE:
            raise RecordingError(f"The positions are not in radians: {fact} {_REMEDY}")
        else:
            self.doubt = f"The positions may not be in radians: {fact} {_REMEDY}"

    def _excess(self, position: Vector) -> Vector:
        return np.maximum(self._lower - position, position - self._upper)
