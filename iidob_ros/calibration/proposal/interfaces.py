"""The steps of a proposal that differ between torques and servos."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from iidob_ros.calibration.proposal import gears, servo, torques
from iidob_ros.calibration.proposal.draft import USUAL_SPEED, Draft
from iidob_ros.core.errors import SettingsError
from iidob_ros.core.servo.limits import CommandLimits
from iidob_ros.core.system import Vector
from iidob_ros.models.urdf.robot import Robot

_TORQUE_COMMENTS = {
    "model.rotor_inertia": "kg m^2; URDFs leave it out, and it outweighs a light wrist",
    "disturbance": "The unknown torques to withstand: friction, a payload, a touch. These take at "
    "most a tenth of each motor and of each speed limit. `iidob calibrate` measures yours from a "
    "recording.",
    "disturbance.torque": "N m (N if prismatic), on any one joint",
    "disturbance.bound": "times disturbance.torque",
    "disturbance.rate_bound": "times disturbance.torque, a second",
    "disturbance.joint_jump": "N m of dry friction",
    "disturbance.link": "where the wrench is estimated",
    "sensor": "A real arm has noise and delay. Declare them, or the margin leaves them out.",
    "observer": "a bandwidth of at most gamma makes the gain constant, which is fastest",
    "observer.max_bandwidth": "rad/s; lower it against noise",
    "safety.lambdas": "for a rigid arm. For gears, use `iidob calibrate` or init --rotor-inertia",
}
_GEARED_COMMENTS = {
    "rate": "Hz. If the driver's is another, change it and run `iidob check`",
    "model.rotor_inertia": "kg m^2, as given; the gains need it to be right to about 30%",
    "model.gear_stiffness": "N m/rad: a guess at the least; the twist is in the margin",
    "sensor": "These are usual values. `iidob calibrate` measures yours.",
    "observer.max_bandwidth": "rad/s",
    "observer.blend": "keeps the resonance of common gears out of the state that is acted on",
    "safety.lambdas": "below the frequency at which a link swings on its gear",
}


class Proposer(Protocol):
    comments: dict[str, str]  #: For the written file, by key or by group.

    def examples(self, draft: Draft) -> dict[str, Any]:
        """What the file shows commented out, unless it is set."""

    def first_values(self, robot: Robot, joints: Sequence[str]) -> dict[str, Any]:
        """What it takes to build the model."""

    def narrow_limits(self, draft: Draft) -> None:
        """Keep the arm where this interface can hold it. The start is chosen after this."""

    def choose_bounds(self, draft: Draft) -> None: ...

    def demonstration_push(self, draft: Draft, start: Vector) -> Vector:
        """A torque on each joint that the bounds cover."""


class _TorqueProposer:
    comments = _TORQUE_COMMENTS

    def examples(self, draft: Draft) -> dict[str, Any]:
        return {
            "model.rotor_inertia": 0.1,
            "model.payload": {"mass": 1.0, "centre": [0.0, 0.0, 0.05]},
            "limits.effort": draft.arm.body.effort_limit,
            "sensor.velocity_noise": 0.002,
            "sensor.delay": 0.002,
        }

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


class GearedProposer(_TorqueProposer):
    comments = _TORQUE_COMMENTS | _GEARED_COMMENTS

    def __init__(self, rotor_inertia: Sequence[float]) -> None:
        self._rotors = list(rotor_inertia)

    def first_values(self, robot: Robot, joints: Sequence[str]) -> dict[str, Any]:
        if len(self._rotors) not in (1, len(joints)) or not all(
            0 < rotor < np.inf for rotor in self._rotors
        ):
            raise SettingsError(
                f"--rotor-inertia takes one number > 0, or one for each of {', '.join(joints)}, "
                f"but got {self._rotors}."
            )
        return torques.TORQUE_VALUES | gears.GEARED_VALUES | {"model.rotor_inertia": self._rotors}

    def narrow_limits(self, draft: Draft) -> None:
        torques.keep_where_it_holds(draft)

    def choose_bounds(self, draft: Draft) -> None:
        torques.choose_disturbance(draft)
        gears.choose_gains(draft)
        gears.lower_disturbance(draft)
        torques.make_brakeable(draft)
        torques.cover_friction(draft)


class _ServoProposer:
    comments = servo.SERVO_COMMENTS

    def __init__(self, interface: str) -> None:
        self._interface = interface

    def examples(self, draft: Draft) -> dict[str, Any]:
        limits = draft.model.limits
        assert isinstance(limits, CommandLimits)
        return {"limits.acceleration": np.round(limits.acceleration, 2)}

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
