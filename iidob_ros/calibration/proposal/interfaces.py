"""The steps of a proposal that differ between torques and servos."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from iidob_ros.calibration.proposal import servo, torques
from iidob_ros.calibration.proposal.draft import USUAL_SPEED, Draft
from iidob_ros.core.system import Vector
from iidob_ros.models.urdf.robot import Robot


class Proposer(Protocol):
    def first_values(self, robot: Robot, joints: Sequence[str]) -> dict[str, Any]:
        """What it takes to build the model."""

    def narrow_limits(self, draft: Draft) -> None:
        """Keep the arm where this interface can hold it. The start is chosen after this."""

    def choose_bounds(self, draft: Draft) -> None: ...

    def demonstration_push(self, draft: Draft, start: Vector) -> Vector:
        """A torque on each joint that the bounds cover."""


class _TorqueProposer:
    def first_values(self, robot: Robot, joints: Sequence[str]) -> dict[str, Any]:
        return torques.TORQUE_VALUES

    def narrow_limits(self, draft: Draft) -> None:
        torques.slow_down_damping(draft)
        torques.keep_where_it_holds(draft)

    def choose_bounds(self, draft: Draft) -> None:
        torques.choose_disturbance(draft)
        torques.make_brakeable(draft)
        torques.cover_friction(draft)

    def demonstration_push(self, draft: Draft, start: Vector) -> Vector:
        return 0.9 / np.sqrt(len(start)) * np.array(draft.values["disturbance.torque"])


class _ServoProposer:
    def __init__(self, interface: str) -> None:
        self._interface = interface

    def first_values(self, robot: Robot, joints: Sequence[str]) -> dict[str, Any]:
        speeds = servo.missing_speeds(robot, joints, USUAL_SPEED)
        return servo.servo_values(self._interface) | speeds

    def narrow_limits(self, draft: Draft) -> None:
        pass

    def choose_bounds(self, draft: Draft) -> None:
        draft.notes.append(servo.SERVO_NOTE)

    def demonstration_push(self, draft: Draft, start: Vector) -> Vector:
        return servo.demonstration_push(draft.arm, start)


PROPOSERS: dict[str, Proposer] = {
    "effort": _TorqueProposer(),
    "position": _ServoProposer("position"),
    "velocity": _ServoProposer("velocity"),
}
