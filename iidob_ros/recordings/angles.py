"""Joint angles in degrees or in LeRobot's normalised units, to radians and back."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.errors import RecordingError, suggest
from iidob_ros.core.system import Vector
from iidob_ros.models.urdf.robot import Joint

ANGLE_UNITS = ("rad", "deg", "normalised")

_TICK = math.tau / 4095  # as LeRobot turns a 12-bit encoder's ticks into degrees


class AngleUnit:
    """The position in SI units is ``offset + scale * reading``, for each of ``joints``.

    "normalised" runs from -100 to 100 over the URDF's range. With a ``calibration`` it runs over
    the motor's range, whose middle is the angle 0, as it is in LeRobot's degrees. "deg" leaves
    prismatic joints in metres.

    Args:
        calibration: LeRobot's calibration file of the arm, or a robot's ``calibration``.
        percent: The joints that run from 0 to 100 in both units, as LeRobot's gripper does.
    """

    def __init__(
        self,
        unit: str,
        joints: Sequence[Joint],
        calibration: Path | str | Mapping[str, Any] | None = None,
        percent: Collection[str] = (),
    ) -> None:
        if unit not in ANGLE_UNITS:
            raise RecordingError(f"'{unit}' is no unit of angle. {suggest(unit, ANGLE_UNITS)}")
        motors = _read(Path(calibration)) if isinstance(calibration, Path | str) else calibration
        self.scale, self.offset = np.ones(len(joints)), np.zeros(len(joints))
        for index, joint in enumerate(joints):
            if unit != "rad" and joint.name in percent:
                span = _span(joint, motors)
                self.scale[index] = span / 100
                lower = joint.lower if math.isfinite(joint.lower) else 0.0
                self.offset[index] = lower + max(-span, 0)
            elif unit == "normalised":
                self.scale[index] = _span(joint, motors) / 200
                if motors is None or joint.kind == "prismatic":
                    self.offset[index] = (joint.lower + joint.upper) / 2
            elif unit == "deg" and joint.kind != "prismatic":
                self.scale[index] = math.pi / 180

    def to_si(self, readings: ArrayLike) -> Vector:
        return self.offset + self.scale * np.asarray(readings, dtype=float)

    def from_si(self, positions: ArrayLike) -> Vector:
        return (np.asarray(positions, dtype=float) - self.offset) / self.scale


def _span(joint: Joint, motors: Mapping[str, Any] | None) -> float:
    """From the lowest reading to the highest. It is negative for a motor that is inverted."""
    if motors is None or joint.kind == "prismatic":
        if not math.isfinite(span := joint.upper - joint.lower):
            raise RecordingError(
                f"The URDF gives '{joint.name}' no range, so its normalised readings have no "
                "scale. Give the arm's calibration file, with --motor-calibration."
            )
        return span
    if joint.name not in motors:
        raise RecordingError(
            f"The motor calibration has no '{joint.name}'. {suggest(joint.name, motors)}"
        )
    motor = motors[joint.name]
    entry = motor if isinstance(motor, Mapping) else getattr(motor, "__dict__", {})
    try:
        ticks = float(entry["range_max"]) - float(entry["range_min"])
        is_inverted = bool(int(entry.get("drive_mode", 0)))
    except (KeyError, TypeError, ValueError, OverflowError):
        ticks, is_inverted = math.nan, False
    if not 0 < ticks < math.inf:
        raise RecordingError(
            f"The motor calibration of '{joint.name}' needs a range_min, and a greater range_max."
        )
    return ticks * _TICK * (-1 if is_inverted else 1)


def _read(path: Path) -> Mapping[str, Any]:
    motors = read_json(path)
    if not all(isinstance(motor, dict) for motor in motors.values()):
        raise RecordingError(
            f"{path} does not give a range_min and a range_max for each motor, as the file from "
            "lerobot-calibrate does."
        )
    return motors


def read_json(path: Path) -> dict[str, Any]:
    """The object in one of LeRobot's files."""
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise RecordingError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise RecordingError(f"{path} is not JSON: {error}.") from None
    if not isinstance(content, dict):
        raise RecordingError(f"{path} holds no JSON object.")
    return content
