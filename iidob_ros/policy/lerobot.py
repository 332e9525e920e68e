"""A `Shield` in front of a LeRobot robot. It needs no import of LeRobot itself."""

import os
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from iidob_ros.core.errors import SettingsError
from iidob_ros.core.system import Vector
from iidob_ros.policy.joint_values import in_order
from iidob_ros.policy.shield import Shield
from iidob_ros.recordings.angles import AngleUnit
from iidob_ros.settings.values import Settings

#: The unit of each of LeRobot's ``MotorNormMode``s. The gripper's goes with either.
_UNITS = {"degrees": "deg", "range_m100_100": "normalised"}
_PERCENT = "range_0_100"
_ROUNDING = 1e-4  # rad; a robot may hand our own command back in single precision


class ShieldedRobot:
    """Use it in place of a LeRobot ``robot`` that takes positions. All else passes through to it.

    Args:
        config: As for `Shield`. Its joints must have the names of the robot's motors.
        angle_unit: ``rad``, ``deg`` or ``normalised``, for a robot that does not tell its own.
        real_time: False for a simulated robot that takes one period for each action.

    Attributes:
        shield: The `Shield`, which has the verdict.
    """

    def __init__(
        self,
        robot: Any,
        config: str | os.PathLike[str] | Settings,
        *,
        angle_unit: str | None = None,
        real_time: bool = True,
    ) -> None:
        self.robot, self.shield, self._real_time = robot, Shield(config), real_time
        model, joints = self.shield.stages.model, self.shield.joints
        if model.arm is None or not model.interface.is_position:
            raise SettingsError(
                f"A LeRobot robot takes positions, but model.interface is {model.interface}. "
                "Write the config with `iidob init --interface position`."
            )
        self._keys = [f"{joint}.pos" for joint in joints]
        features = getattr(robot, "action_features", self._keys)
        if missing := [key for key in self._keys if key not in features]:
            raise SettingsError(f"The robot has no action {missing}. It has {list(features)}.")
        modes = _modes(robot, joints)
        self._unit_name = _unit_of(robot, modes, angle_unit)
        self._percent = [joint for joint, mode in modes.items() if mode == _PERCENT]
        self._urdf_joints = [model.arm.body.robot.joints[name] for name in joints]
        self._start()

    def _start(self) -> None:
        self._unit: AngleUnit | None = None
        self._readings: Vector | None = None
        self._observed_at = time.monotonic()
        self._answered_at: float | None = None

    def get_observation(self) -> dict[str, Any]:
        """The robot's observation. After an action, it first waits until the period is over."""
        if self._real_time and self._answered_at is not None:
            time.sleep(max(self._answered_at + self.shield.period - time.monotonic(), 0))
        self._observed_at = time.monotonic()
        observation = dict(self.robot.get_observation())
        self._readings = in_order(observation, self._keys, "robot's observations")
        return observation

    def send_action(self, action: Mapping[str, Any]) -> dict[str, Any]:
        """Send the safe action nearest to ``action``, and return what was really sent.

        Both are in the robot's units. A joint that ``action`` leaves out keeps its last command.

        Raises:
            SampleError: A number is not finite. Nothing is sent, so the arm keeps its place.
        """
        waited = time.monotonic() - self._observed_at
        if self._readings is None or (self._real_time and waited > self.shield.period):
            self.get_observation()
        readings, self._readings = self._readings, None
        assert readings is not None
        if self._unit is None:  # A robot may be calibrated as late as in its `connect`.
            calibration = getattr(self.robot, "calibration", None) or None
            self._unit = AngleUnit(self._unit_name, self._urdf_joints, calibration, self._percent)
            self._last = dict(zip(self._keys, readings.tolist(), strict=True))
        unit, dt = self._unit, None
        if self._real_time and self._answered_at is not None:
            dt = self._observed_at - self._answered_at
        self._answered_at = self._observed_at
        wish = in_order({**self._last, **action}, self._keys, "actions")
        command = self.shield.step(unit.to_si(readings), unit.to_si(self._reachable(wish)), dt=dt)
        ours = dict(zip(self._keys, self._reachable(unit.from_si(command)).tolist(), strict=True))
        sent = {**action, **ours}
        sent = dict(self.robot.send_action(sent) or sent)
        self._last = {key: sent.get(key, ours[key]) for key in self._keys}
        really = unit.to_si(in_order(self._last, self._keys, "sent actions"))
        if np.abs(really - command).max() > _ROUNDING:
            self.shield.note_sent(really)
        return sent

    def connect(self, *arguments: Any, **keywords: Any) -> None:
        self.robot.connect(*arguments, **keywords)
        self.shield.reset()
        self._start()

    def __enter__(self) -> "ShieldedRobot":
        self.connect()
        return self

    def __exit__(self, *_: object) -> None:
        self.robot.disconnect()

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "robot"), name)

    def _reachable(self, values: Vector) -> Vector:
        """LeRobot's bus clips a normalised value to its range, and does not say so."""
        is_percent = np.isin(self.shield.joints, self._percent)
        most = np.where(is_percent | (self._unit_name == "normalised"), 100, np.inf)
        return np.clip(values, np.where(is_percent, 0, -most), most)


def _modes(robot: Any, joints: tuple[str, ...]) -> dict[str, str]:
    """The ``MotorNormMode`` of each of ``joints`` that the robot's bus tells."""
    motors = getattr(getattr(robot, "bus", None), "motors", {})
    return {joint: motors[joint].norm_mode.value for joint in joints if joint in motors}


def _unit_of(robot: Any, modes: dict[str, str], given: str | None) -> str:
    told = {_UNITS[mode] for mode in modes.values() if mode in _UNITS}
    degrees = getattr(getattr(robot, "config", None), "use_degrees", None)
    if not told and degrees is not None:
        told = {"deg" if degrees else "normalised"}
    units = told | ({given} if given else set())
    if not units:
        raise SettingsError(
            "This robot does not tell its unit of angle. Give angle_unit='rad', 'deg' or "
            "'normalised'."
        )
    if len(units) > 1:
        raise SettingsError(
            f"The robot's angles are in {' and '.join(sorted(told))}, and angle_unit is {given}. "
            "They must all be in one unit."
        )
    return units.pop()
