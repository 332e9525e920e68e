"""Derive from a URDF the settings that `iidob init` proposes."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.models.dynamics.capability import Capability
from iidob_ros.models.urdf.arm_chain import arm_joints, find_tip
from iidob_ros.models.urdf.reader import load_urdf
from iidob_ros.settings.model import build_model
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import FORMAT_VERSION, Settings

# Each loop is well inside the one that it relies on: samples, observer, barriers, tracking.
_RATE = 500.0
_BANDWIDTH = 200.0
_LAMBDAS = [40.0, 25.0]
_RATE_BOUND = 5.0  # 1/s: the disturbance may rise from nothing to its bound in 0.2 s

_SHARE = 0.1  # of each motor and each speed limit, which the disturbance may cost
_USUAL_SPEED = 3.0  # stands in for a speed limit that is missing or higher
_PLACEHOLDER = 2.0
_HALVINGS = 5


class Proposal:
    """Settings for the arm that ends at ``tip``, or at the end that `find_tip` finds.

    Attributes:
        values: By dotted key.
        model, arm: What they describe.
        notes: Where they depart from the URDF, and what it lacks.
    """

    def __init__(self, urdf: Path, tip: str | None = None) -> None:
        robot = load_urdf(urdf)
        tip = find_tip(robot) if tip is None else tip
        self._joints = arm_joints(robot, tip)
        self._n = len(self._joints)
        self.notes: list[str] = []
        self.values: dict[str, Any] = {}
        self._set(
            {
                "format_version": FORMAT_VERSION,
                "rate": _RATE,
                "model.urdf": str(urdf.absolute()),
                "model.joints": self._joints,
                "disturbance.link": tip,
                "disturbance.bound": 1.0,
                "disturbance.rate_bound": _RATE_BOUND,
                "observer.gamma": _BANDWIDTH,
                "observer.max_bandwidth": _BANDWIDTH,
                "safety.margin": "tracked",
                "safety.solver": "daqp",
                "safety.lambdas": _LAMBDAS,
            }
        )
        self._note_missing_limits()
        self._slow_down_damping()
        self._keep_where_it_holds()
        self._choose_disturbance()
        self._make_brakeable()
        self._add_demonstration()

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
        self._capability = Capability(model.arm, model.start, np.asarray(model.limits.effort))

    def _note_missing_limits(self) -> None:
        body = self.arm.body
        unlimited = np.isinf(body.lower) & np.isinf(body.upper)
        missing = {
            "position": unlimited & ~body.continuous & ~unlimited.all(),
            "velocity": np.isinf(body.velocity_limit),
            "effort": np.isinf(body.effort_limit),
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
        signs = (-1) ** np.arange(n)
        self.values |= {
            "start": start.tolist(),
            "reference.offset": _rounded(start + amplitude, 6),
            "reference.amplitude": amplitude.tolist(),
            "reference.frequency": _rounded(frequency, 2),
            "reference.phase": -1.5708,
            "plant.push.frequencies": [3.0],
            "plant.push.sin": [1.0],
            "plant.push.torque": _rounded(
                0.9 / np.sqrt(n) * signs * self.values["disturbance.torque"], 2
            ),
        }


def _rounded(numbers: ArrayLike, digits: int = 3) -> list[float]:
    return [float(f"{number:.{digits}g}") for number in np.ravel(numbers)]
