"""Derive from a URDF the settings that `iidob init` proposes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from iidob_ros.calibration.proposal.collision import Collision, CollisionOptions
from iidob_ros.calibration.proposal.draft import Draft, rounded
from iidob_ros.calibration.proposal.interfaces import PROPOSERS, GearedProposer
from iidob_ros.core.errors import SettingsError
from iidob_ros.models.urdf.arm_chain import arm_joints, find_tip
from iidob_ros.models.urdf.packages import Packages
from iidob_ros.models.urdf.reader import load_urdf
from iidob_ros.settings.arm.loopholes import likely_speeds, loopholes
from iidob_ros.settings.values import FORMAT_VERSION

_PLACEHOLDER = 2.0


class Proposal(Draft):
    """Settings for the arm that ends at ``tip``, or at the end that `find_tip` finds.

    Args:
        tip: Several links make their arms one system.
        interface: What a command is.
        rotor_inertia: With this, the gains suit an arm that takes torques through common gears.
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
        rotor_inertia: Sequence[float] = (),
        package_path: Sequence[Path] = (),
        arguments: Sequence[str] = (),
        collision: CollisionOptions | None = None,
    ) -> None:
        if rotor_inertia and interface != "effort":
            raise SettingsError("--rotor-inertia is for an arm that takes torques.")
        folders = [str(folder.expanduser().absolute()) for folder in package_path]
        robot = load_urdf(urdf, folders, arguments)
        self.tips = [tip] if isinstance(tip, str) else list(tip or [find_tip(robot)])
        self._joints = list(dict.fromkeys(j for end in self.tips for j in arm_joints(robot, end)))
        self._n = len(self._joints)
        given = {"model.package_path": folders, "model.xacro_arguments": list(arguments)}
        is_xacro = urdf.suffix.lower() == ".xacro"
        proposer = GearedProposer(rotor_inertia) if rotor_inertia else PROPOSERS[interface]
        self.proposer = proposer
        super().__init__(
            {
                **{key: value for key, value in given.items() if value and is_xacro},
                "format_version": FORMAT_VERSION,
                "model.urdf": str(urdf.absolute()),
                "model.joints": self._joints,
                "disturbance.link": self.tips[0],
                **proposer.first_values(robot, self._joints),
            }
        )
        self._note_missing_limits()
        self._keep_soft_limits()
        self._convert_speeds()
        self.notes += [loophole.sentence for loophole in loopholes(self.settings, self.model)]
        proposer.narrow_limits(self)
        packages = Packages(urdf, folders)
        self.collision = collision and Collision(self.model, len(self.tips), packages, collision)
        if self.collision:
            self.set({"start": self.collision.clear_start(self.model.start[: self._n]).tolist()})
        proposer.choose_bounds(self)
        self._add_demonstration()
        if self.collision:
            self.values |= self.collision.values
            self.notes += self.collision.notes

    def _note_missing_limits(self) -> None:
        body = self.arm.body
        unlimited = np.isinf(body.lower) & np.isinf(body.upper)
        missing = {
            "position": unlimited & ~body.continuous & ~unlimited.all(),
            "velocity": np.isinf(body.velocity_limit),
            "effort": np.isinf(body.effort_limit) & self.model.interface.is_torque,
        }
        for kind, lacking in missing.items():
            if names := ", ".join(np.array(self._joints)[lacking]):
                self.notes.append(f"The URDF gives no {kind} limit for {names}. Set your own.")
        if unlimited.all():
            self.set(
                {
                    "limits.lower": [-_PLACEHOLDER] * self._n,
                    "limits.upper": [_PLACEHOLDER] * self._n,
                },
                "The URDF gives no position limit at all, so limits.lower and limits.upper are "
                "placeholders. Set your own.",
            )

    def _convert_speeds(self) -> None:
        given = self.model.upper[self._n :]
        likely = likely_speeds(self.arm.body, given)
        if names := ", ".join(np.array(self._joints)[likely != given]):
            self.set(
                {"limits.velocity": np.where(likely != given, rounded(likely), given).tolist()},
                f"The URDF's speed limits of {names} are more than an arm can do, so they are "
                "read as degrees, or millimetres, a second. Check limits.velocity.",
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
            self.set(
                {"limits.lower": soft[0].tolist(), "limits.upper": soft[1].tolist()},
                f"The limits of {names} are the soft ones of the URDF's <safety_controller>.",
            )

    def _add_demonstration(self) -> None:
        """From rest, each joint swings a fifth past its nearer limit, and a fifth too fast."""
        model, n = self.model, self._n
        start = np.round(model.start[:n], 4)
        up, down = model.upper[:n] - start, start - model.lower[:n]
        distance = np.where(up <= 1.01 * down, up, -down)
        amplitude = np.array(rounded(np.where(np.isfinite(distance), 0.6 * distance, 1.0)))
        frequency = np.minimum(1.2 * model.upper[n:] / np.abs(amplitude), 1.5)
        push = self.proposer.demonstration_push(self, start)
        self.values |= {
            "start": start.tolist(),
            "reference.offset": rounded(start + amplitude, 6),
            "reference.amplitude": amplitude.tolist(),
            "reference.frequency": rounded(frequency, 2),
            "reference.phase": -1.5708,
            "plant.push.frequencies": [3.0],
            "plant.push.sin": [1.0],
            "plant.push.torque": rounded((-1) ** np.arange(n) * push, 2),
        }
