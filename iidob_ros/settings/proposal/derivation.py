"""Derive from a URDF the settings that `iidob init` proposes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.errors import IidobError
from iidob_ros.models.dynamics.capability import Capability
from iidob_ros.models.urdf.arm_chain import arm_joints, find_tip
from iidob_ros.models.urdf.packages import Packages
from iidob_ros.models.urdf.reader import load_urdf
from iidob_ros.models.urdf.robot import Mimic
from iidob_ros.settings.margin_cost import COSTLY, resting_states, spans, standoffs
from iidob_ros.settings.model import build_model
from iidob_ros.settings.proposal.collision import Collision, CollisionOptions
from iidob_ros.settings.proposal.servo import (
    SERVO_NOTE,
    demonstration_push,
    missing_speeds,
    servo_values,
)
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import FORMAT_VERSION, Settings

# Each loop is well inside the one that it relies on: samples, observer, barriers, tracking.
_RATE = 500.0
_BANDWIDTH = 200.0
_LAMBDAS = [40.0, 25.0]
_RATE_BOUND = 5.0  # 1/s: the disturbance may rise from nothing to its bound in 0.2 s
_FOR_TORQUES = {
    "rate": _RATE,
    "disturbance.bound": 1.0,
    "disturbance.rate_bound": _RATE_BOUND,
    "observer.gamma": _BANDWIDTH,
    "observer.max_bandwidth": _BANDWIDTH,
    "safety.margin": "tracked",
    "safety.solver": "daqp",
    "safety.lambdas": _LAMBDAS,
}

_SHARE = 0.1  # of each motor and each speed limit, which the disturbance may cost
_USUAL_SPEED = 3.0  # stands in for a speed limit that is missing or higher
_PLACEHOLDER = 2.0
_HALVINGS = 5


class Proposal:
    """Settings for the arm that ends at ``tip``, or at the end that `find_tip` finds.

    Args:
        tip: Several links make their arms one system.
        interface: What a command is.
        package_path, arguments: As for `load_urdf`.
        collision: With these, the links are covered with spheres and kept off each other.

    Attributes:
        values: By dotted key.
        model, arm: What they describe, without the spheres.
        notes: Where they depart from the URDF, and what it lacks.
    """

    def __init__(
        self,
        urdf: Path,
        tip: str | Sequence[str] | None = None,
        *,
        interface: str = "effort",
        package_path: Sequence[Path] = (),
        arguments: Sequence[str] = (),
        collision: CollisionOptions | None = None,
    ) -> None:
        folders = [str(folder.expanduser().absolute()) for folder in package_path]
        robot = load_urdf(urdf, folders, arguments)
        self.tips = [tip] if isinstance(tip, str) else list(tip or [find_tip(robot)])
        self._joints = list(dict.fromkeys(j for end in self.tips for j in arm_joints(robot, end)))
        self._n = len(self._joints)
        self.notes: list[str] = []
        self.values: dict[str, Any] = {}
        if urdf.suffix.lower() == ".xacro":
            given = {"model.package_path": folders, "model.xacro_arguments": list(arguments)}
            self.values = {key: value for key, value in given.items() if value}
        self._takes_torques = interface == "effort"
        self._set(
            {
                "format_version": FORMAT_VERSION,
                "model.urdf": str(urdf.absolute()),
                "model.joints": self._joints,
                "disturbance.link": self.tips[0],
                **(
                    _FOR_TORQUES
                    if self._takes_torques
                    else servo_values(interface) | missing_speeds(robot, self._joints, _USUAL_SPEED)
                ),
            }
        )
        self._note_missing_limits()
        self._keep_soft_limits()
        if self._takes_torques:
            self._slow_down_damping()
            self._keep_where_it_holds()
        self.collision = collision and Collision(self.arm, Packages(urdf, folders), collision)
        if self.collision:
            self._set({"start": self.collision.clear_start(self.model.start[: self._n]).tolist()})
        if self._takes_torques:
            self._choose_disturbance()
            self._make_brakeable()
            self._cover_friction()
        else:
            self.notes.append(SERVO_NOTE)
        self._add_demonstration()
        if self.collision:
            self.values |= self.collision.values
            self.notes += self.collision.notes

    @property
    def settings(self) -> Settings:
        """What loading the written file gives."""
        return Settings(self.values)

    def _set(self, values: dict[str, Any], note: str = "") -> None:
        self.values.update(values)
        self.notes += [note] if note else []
        self.model = model = build_model(self.settings)
        assert model.arm is not None
        self.arm = model.arm
        if self._takes_torques:
            self._capability = Capability(model.arm, model.start, np.asarray(model.limits.effort))

    def _note_missing_limits(self) -> None:
        body = self.arm.body
        unlimited = np.isinf(body.lower) & np.isinf(body.upper)
        missing = {
            "position": unlimited & ~body.continuous & ~unlimited.all(),
            "velocity": np.isinf(body.velocity_limit),
            "effort": np.isinf(body.effort_limit) & self._takes_torques,
        }
        for kind, lacking in missing.items():
            if names := ", ".join(np.array(self._joints)[lacking]):
                self.notes.append(f"The URDF gives no {kind} limit for {names}. Set your own.")
        if unlimited.all():
            self._set(
                {
                    "limits.lower": [-_PLACEHOLDER] * self._n,
                    "limits.upper": [_PLACEHOLDER] * self._n,
                },
                "The URDF gives no position limit at all, so limits.lower and limits.upper are "
                "placeholders. Set your own.",
            )

    def _keep_soft_limits(self) -> None:
        joints = [self.arm.body.robot.joints[name] for name in self._joints]
        hard = np.array([self.model.lower[: self._n], self.model.upper[: self._n]])
        lower = np.maximum(hard[0], [joint.soft_lower for joint in joints])
        upper = np.minimum(hard[1], [joint.soft_upper for joint in joints])
        soft = np.where(lower < upper, [lower, upper], hard)
        if names := ", ".join(np.array(self._joints)[~(lower < upper)]):
            self.notes.append(f"The soft limits of {names} make no sense, and are ignored.")
        if names := ", ".join(np.array(self._joints)[(soft != hard).any(axis=0)]):
            self._set(
                {"limits.lower": soft[0].tolist(), "limits.upper": soft[1].tolist()},
                f"The limits of {names} are the soft ones of the URDF's <safety_controller>.",
            )

    def _cover_friction(self) -> None:
        """Dry friction jumps at each reversal, so it is bounded in size alone."""
        friction = np.zeros(self._n)
        for joint in self.arm.body.robot.joints.values():
            if (drive := joint.mimic or Mimic(joint.name)).joint in self._joints:
                friction[self._joints.index(drive.joint)] += abs(drive.multiplier) * joint.friction
        if not friction.any():
            return
        amounts = ", ".join(f"{j} {f:g}" for j, f in zip(self._joints, friction, strict=True) if f)
        trial = {"disturbance.joint_jump": friction.tolist(), "plant.friction": friction.tolist()}
        if self._is_affordable(trial):
            self._set(trial, f"disturbance.joint_jump covers the URDF's friction ({amounts}).")
        else:
            self.notes.append(
                f"The URDF's friction ({amounts}) is NOT covered, since a margin for it would take "
                "too much of the limits or the motors. Set model.rotor_inertia and then "
                "disturbance.joint_jump, or measure the arm with `iidob calibrate`."
            )

    def _is_affordable(self, values: dict[str, Any]) -> bool:
        try:
            stages = Stages(self.settings.changed(values))
            if stages.braking is not None and not stages.braking.enough:
                return False
            table = standoffs(stages, resting_states(stages.model))
        except IidobError:
            return False
        return bool((table <= COSTLY * spans(stages.model)).all())

    def _slow_down_damping(self) -> None:
        """The margin is first order in the period, so the arm must not settle within one."""
        if self._capability.damping_pole > _RATE / 2:
            self._set(
                {"model.rotor_inertia": _rounded(self.arm.body.damping / (_RATE / 2))},
                "The URDF's damping would stop its light links within a sample, so "
                "model.rotor_inertia is a guess that prevents this. Set the motors' own.",
            )

    def _keep_where_it_holds(self) -> None:
        if self._capability.holds_itself:
            return
        if not (found := self._capability.holding_range()):
            self.notes.append(
                "The URDF's motors cannot hold the arm in every pose, and no single joint's "
                "limits mend that. See `iidob check`, and correct limits.effort."
            )
            return
        lower, upper = self.model.lower[: self._n].tolist(), self.model.upper[: self._n].tolist()
        joint, least, most = found
        lower[joint], upper[joint] = (
            float(np.ceil(least * 100) / 100),
            float(np.floor(most * 100) / 100),
        )
        self._set(
            {"limits.lower": lower, "limits.upper": upper},
            f"The URDF's motors cannot hold the arm in every pose, so {self._joints[joint]} is "
            f"kept between {lower[joint]:g} and {upper[joint]:g}.",
        )

    def _choose_disturbance(self) -> None:
        """A disturbance that accelerates a joint by a costs it, of its speed limit,

        a omega_1 (1 / bandwidth + period) / lambda_0, and at the start, unestimated, a / lambda_0.
        """
        model, n = self.model, self._n
        span = (model.upper - model.lower)[:n]
        speed = np.minimum(model.upper[n:], np.minimum(2 * span, _USUAL_SPEED))
        lag = _RATE_BOUND * (1 / _BANDWIDTH + 1 / _RATE)
        whole = _LAMBDAS[0] * speed
        torques = self._capability.tolerable_torques(_SHARE, _SHARE * whole / lag, 0.8 * whole)
        self._set({"disturbance.torque": _rounded(torques, 2)})

    def _make_brakeable(self) -> None:
        speed, trial = np.minimum(self.model.upper[self._n :], 4 * _USUAL_SPEED), {}
        for halvings in range(_HALVINGS + 1):
            if halvings:
                trial = {"limits.velocity": _rounded(speed / 2**halvings)}
            settings = self.settings.changed(trial)
            braking = Stages(settings, None if trial else self.model).braking
            if braking is None or braking.enough:
                if trial:
                    self._set(
                        trial,
                        "The motors cannot brake from the URDF's speed limits, so "
                        "limits.velocity is lower.",
                    )
                return
        self.notes.append(
            "The URDF's effort limits are too low to hold and brake this arm, so `iidob check` "
            "will fail. Correct limits.effort, or narrow the position limits."
        )

    def _add_demonstration(self) -> None:
        """From rest, each joint swings a fifth past its nearer limit, and a fifth too fast."""
        model, n = self.model, self._n
        start = np.round(model.start[:n], 4)
        up, down = model.upper[:n] - start, start - model.lower[:n]
        distance = np.where(up <= 1.01 * down, up, -down)
        amplitude = np.array(_rounded(np.where(np.isfinite(distance), 0.6 * distance, 1.0)))
        frequency = np.minimum(1.2 * model.upper[n:] / np.abs(amplitude), 1.5)
        if self._takes_torques:
            push = 0.9 / np.sqrt(n) * np.array(self.values["disturbance.torque"])
        else:
            push = demonstration_push(self.arm, start)
        self.values |= {
            "start": start.tolist(),
            "reference.offset": _rounded(start + amplitude, 6),
            "reference.amplitude": amplitude.tolist(),
            "reference.frequency": _rounded(frequency, 2),
            "reference.phase": -1.5708,
            "plant.push.frequencies": [3.0],
            "plant.push.sin": [1.0],
            "plant.push.torque": _rounded((-1) ** np.arange(n) * push, 2),
        }


def _rounded(numbers: ArrayLike, digits: int = 3) -> list[float]:
    return [float(f"{number:.{digits}g}") for number in np.ravel(numbers)]
