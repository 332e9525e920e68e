"""The observer, the disturbance filter and the safety filter behind one call a cycle."""

import math
import os
from collections.abc import Mapping
from typing import Any, overload

from numpy.typing import ArrayLike

from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.errors import SampleError, SettingsError
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.safety.decision import Decision
from iidob_ros.core.samples.validation import describe_displaced
from iidob_ros.core.system import Vector
from iidob_ros.models.geometry.obstacles import Obstacles
from iidob_ros.policy.intake import Intake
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
        self._intake, self._watch = Intake(stages), Watch(stages)
        parts = stages.safety_filter, stages.observer, stages.disturbance_filter, self._intake
        load(*(part.kernel for part in parts))
        self._measures_velocity = settings["sensor.velocity"] == "measured"
        self._allowed_gap, self._reset_gap = allowed_gap(settings), settings["sensor.reset_gap"]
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
        if dt is not None and not (0 < dt < math.inf or (dt == 0 and not self._started)):
            raise SampleError(f"dt must be a finite number of seconds > 0, but is {dt}.")
        self._waited += self.period if dt is None else dt
        try:
            wish = in_order(nominal, self._layout.inputs, "nominal commands")
            command = self._filter(positions, velocities, wish)
        except SampleError as error:
            self._watch.count("lost", self._time, str(error))
            raise
        if isinstance(nominal, Mapping):
            return {**nominal, **dict(zip(self._layout.inputs, command.tolist(), strict=True))}
        return command

    def note_sent(self, command: JointValues) -> None:
        """Call after `step` if the arm got ``command`` in place of its result.

        The next step goes on from there. The verdict counts it, since that command was not safe.
        """
        self._intake.sent[:] = sent = in_order(command, self._layout.inputs, "commands")
        self.stages.safety_filter.note_sent(sent)
        self._watch.count("replaced", self._time)

    def reset(self) -> None:
        """Start afresh, with a new verdict. Call it after the arm was moved by other means."""
        self._started, self._time, self._waited = False, 0.0, 0.0
        self._watch.clear()

    @property
    def verdict(self) -> Verdict:
        """Whether the arm has been protected since the start or the last `reset`, and why not."""
        return self._watch.verdict

    @property
    def obstacles(self) -> Obstacles:
        """Where to report obstacles: at the time ``estimate.time``, or at 0 before any step."""
        if (workspace := self.stages.model.workspace) is None:
            raise SettingsError("Only a URDF arm has obstacles.")
        return workspace.obstacles

    def _filter(
        self, positions: JointValues, velocities: JointValues | None, wish: Vector
    ) -> Vector:
        stages, dt, intake = self.stages, self._waited * self._started, self._intake
        inputs, outputs, time = intake.kernel.inputs, intake.kernel.outputs, self._time + dt
        if dt > self._reset_gap:
            self._watch.count("restarted", time)
            dt = 0.0
        elif dt > self._allowed_gap:
            self._watch.count("late", time)

        inputs["dt"][0] = dt
        self._read(positions, velocities)
        intake.kernel.run()
        if not dt:
            self._start()
        self.estimate = estimate = stages.disturbance_filter.step(
            stages.observer.step(dt, outputs["state"], outputs["applied"])
        )
        inputs["last"][:] = outputs["next"]
        self._started, self._time, self._waited = True, time, 0.0
        self.decision = decision = stages.safety_filter.step(estimate, wish)
        intake.sent[:] = decision.command
        self._watch.add(time, estimate, decision)
        return decision.command.copy()

    def _read(self, positions: JointValues, velocities: JointValues | None) -> None:
        inputs = self._intake.kernel.inputs
        inputs["positions"][:] = in_order(positions, self.joints, "positions")
        if isinstance(positions, Mapping):
            self._watch_locked_joints(positions)
        wanted = self._measures_velocity and self._layout.has_velocity
        inputs["measured"][0] = wanted and velocities is not None
        if wanted and velocities is not None:
            inputs["velocities"][:] = in_order(velocities, self.joints, "velocities")
        elif wanted and self._layout.has_effort:
            self._watch.state("velocities", _NO_VELOCITIES)

    def _start(self) -> None:
        """Take it that the arm has had the command that holds it."""
        model, kernel = self.stages.model, self._intake.kernel
        state, absurd = kernel.outputs["state"], kernel.outputs["absurd"]
        if absurd[joint := int(absurd.argmax())]:
            raise SampleError(
                f"'{self.joints[joint]}' is at {state[joint]:g}, far outside its limits. Positions "
                "must be in radians or metres, and not in degrees or ticks."
            )
        if self.estimate is not None and model.workspace is not None:
            model.workspace.obstacles.restart(self.estimate.time)
        self._intake.sent[:] = model.holding_command(state)
        kernel.run()

    def _watch_locked_joints(self, positions: Mapping[str, Any]) -> None:
        reported = {j: positions[j.name] for j in self._layout.locked if j.name in positions}
        if moved := {j: place for j, place in reported.items() if j.is_elsewhere(place)}:
            self._watch.state("locked_joint", describe_displaced(moved))
