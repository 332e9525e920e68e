"""The observer, the disturbance filter and the safety filter behind one call a cycle."""

import math
import os
from collections.abc import Mapping
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.errors import SampleError, SettingsError
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.safety.decision import Decision
from iidob_ros.core.samples.command_history import CommandHistory
from iidob_ros.core.samples.validation import describe_displaced
from iidob_ros.core.system import Vector
from iidob_ros.models.geometry.obstacles import Obstacles
from iidob_ros.policy.joint_values import JointValues, in_order
from iidob_ros.policy.watch import Watch
from iidob_ros.runs.verdict import Verdict
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.run import allowed_gap
from iidob_ros.settings.samples import message_layout
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

_NO_VELOCITIES = (
    "The velocities were taken from the positions, but the margins are for measured ones. Give "
    "them to `step`, or calibrate with --set sensor.velocity=estimated."
)


class Shield:
    """Stands between your controller and an arm that takes torques, positions or velocities.

    All that is slow, such as compiling, happens here and not in `step`.

    Args:
        config: The path of a config, or settings from `load_settings`.

    Attributes:
        joints: The order of the numbers in an array.
        period: The seconds between two calls of `step` that the config is made for.
        estimate: The last step's `Estimate`, or None before the first.
        decision: The last step's `Decision`, or None before the first.
    """

    def __init__(self, config: str | os.PathLike[str] | Settings) -> None:
        settings = config if isinstance(config, Settings) else load_settings(os.fspath(config))
        self.stages = stages = Stages(settings)
        self._layout = layout = message_layout(stages.model)
        self.joints: tuple[str, ...] = layout.positions
        self.period: float = stages.sampling.period
        load(stages.safety_filter.kernel, stages.observer.kernel, stages.disturbance_filter.kernel)
        self._wrapping = [self.joints.index(name) for name in layout.continuous]
        self._measures_velocity = settings["sensor.velocity"] == "measured"
        self._allowed_gap, self._reset_gap = allowed_gap(settings), settings["sensor.reset_gap"]
        self._history, self._watch = CommandHistory(stages.sampling), Watch(stages)
        self.estimate: Estimate | None = None
        self.decision: Decision | None = None
        self.reset()

    @overload
    def step(
        self,
        positions: JointValues,
        nominal: Mapping[str, Any],
        velocities: JointValues | None = None,
        *,
        dt: float | None = None,
    ) -> dict[str, Any]: ...

    @overload
    def step(
        self,
        positions: JointValues,
        nominal: ArrayLike,
        velocities: JointValues | None = None,
        *,
        dt: float | None = None,
    ) -> Vector: ...

    def step(
        self,
        positions: JointValues,
        nominal: JointValues,
        velocities: JointValues | None = None,
        *,
        dt: float | None = None,
    ) -> Vector | dict[str, Any]:
        """The safe command that is nearest to ``nominal``. Send it to the arm as it is.

        Each argument is in SI units, as an array in the order of `joints` or as a dict by joint
        name. The result is of the nominal's kind, and is yours to keep or change. A dict's other
        keys, such as a gripper's, pass through. The first command starts from the measured pose,
        from rest, or from the gravity torque.

        Args:
            positions: As measured now.
            nominal: What your controller asks for. A torque includes gravity.
            velocities: As measured now. Without them, they are taken from the positions.
            dt: The seconds since the last call, if that was not one `period` ago.

        Raises:
            SampleError: A joint is missing, or a number is not finite. Keep the last command or
                stop the arm; the next call may go on.
        """
        if dt is not None and not (0 < dt < math.inf or (dt == 0 and self._position is None)):
            raise SampleError(f"dt must be a finite number of seconds > 0, but is {dt}.")
        self._waited += self.period if dt is None else dt
        try:
            wish = in_order(nominal, self._layout.inputs, "nominal commands")
            command = self._filter(positions, velocities, wish)
        except SampleError as error:
            self._watch.count("lost", self._stamp * 1e-9, str(error))
            raise
        if isinstance(nominal, Mapping):
            return {**nominal, **dict(zip(self._layout.inputs, command.tolist(), strict=True))}
        return command

    def note_sent(self, command: JointValues) -> None:
        """Call after `step` if the arm got ``command`` in place of its result.

        The next step goes on from there. The verdict counts it, since that command was not safe.
        """
        sent = in_order(command, self._layout.inputs, "commands")
        self._history.add(self._stamp, sent.tolist())
        self.stages.safety_filter.resynchronise()
        self._watch.count("replaced", self._stamp * 1e-9)

    def reset(self) -> None:
        """Start afresh, with a new verdict. Call it after the arm was moved by other means."""
        self._position: Vector | None = None
        self._stamp, self._waited = 0, 0.0
        self._watch.clear()

    @property
    def verdict(self) -> Verdict:
        """Whether the arm has been protected since the start or the last `reset`, and why not."""
        return self._watch.verdict

    @property
    def obstacles(self) -> Obstacles:
        """Where to report obstacles, at the time ``estimate.time``."""
        if (workspace := self.stages.model.workspace) is None:
            raise SettingsError("Only a URDF arm has obstacles.")
        return workspace.obstacles

    def _filter(
        self, positions: JointValues, velocities: JointValues | None, wish: Vector
    ) -> Vector:
        stages, before, dt = self.stages, self._position, self._waited
        time = self._stamp * 1e-9 + (0 if before is None else dt)
        if before is not None and dt > self._reset_gap:
            self._watch.count("restarted", time)
            before = None
        elif before is not None and dt > self._allowed_gap:
            self._watch.count("late", time)

        state = self._state(positions, velocities, before, dt)
        stamp = round(time * 1e9)
        if before is None:
            self._start_from(state)
        due = self._history.applied_between(self._stamp, stamp)
        applied = self._holding if due is None else due
        self.estimate = estimate = stages.disturbance_filter.step(
            stages.observer.step(0.0 if before is None else dt, state, applied)
        )
        self._position, self._stamp, self._waited = state[: len(self.joints)], stamp, 0.0
        self.decision = decision = stages.safety_filter.step(estimate, wish)
        self._history.add(stamp, decision.command.tolist())
        self._watch.add(time, estimate, decision)
        return decision.command.copy()

    def _state(
        self,
        positions: JointValues,
        velocities: JointValues | None,
        before: Vector | None,
        dt: float,
    ) -> Vector:
        position = in_order(positions, self.joints, "positions")
        if isinstance(positions, Mapping):
            self._watch_locked_joints(positions)
        if not self._layout.has_velocity:
            return position
        if before is not None:
            for joint in self._wrapping:
                position[joint] += math.tau * round((before[joint] - position[joint]) / math.tau)
        if velocities is not None and self._measures_velocity:
            return np.append(position, in_order(velocities, self.joints, "velocities"))
        if self._measures_velocity and self._layout.has_effort:
            self._watch.state("velocities", _NO_VELOCITIES)
        return np.append(position, 0 * position if before is None else (position - before) / dt)

    def _start_from(self, state: Vector) -> None:
        """Take it that the arm has had the command that holds it."""
        model, n = self.stages.model, len(self.joints)
        beyond = np.maximum(model.lower - state, state - model.upper)[:n]
        if model.arm is not None and beyond.max() > math.pi:
            joint = int(beyond.argmax())
            raise SampleError(
                f"'{self.joints[joint]}' is at {state[joint]:g}, far outside its limits. Positions "
                "must be in radians or metres, and not in degrees or ticks."
            )
        if self.estimate is not None and model.workspace is not None:
            model.workspace.obstacles.restart(self.estimate.time)
        self._holding = model.holding_command(state)
        self._history.clear()

    def _watch_locked_joints(self, positions: Mapping[str, Any]) -> None:
        reported = {j: positions[j.name] for j in self._layout.locked if j.name in positions}
        if moved := {j: place for j, place in reported.items() if j.is_elsewhere(place)}:
            self._watch.state("locked_joint", describe_displaced(moved))
