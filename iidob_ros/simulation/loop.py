"""The closed loop in one process: the objects that the nodes use, called in turn."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.errors import DivergenceError, SampleError
from iidob_ros.core.safety.decision import Status
from iidob_ros.core.system import Vector
from iidob_ros.settings.samples import uses_effort
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.reference import Reference, build_reference
from iidob_ros.simulation.simulator import Simulator


@dataclass(slots=True, kw_only=True)
class Step:
    """One sample of a run. Its arrays are valid until the next; copy what you keep.

    For a lost sample, what the controller computes is that of the sample before.

    Attributes:
        state, disturbance, barriers: The true x, d and h.
        applied: The command in effect from this sample to the next.
        least: The least h since the sample before.
        estimate, error_bound: d_hat, and the bound on its error.
        target: What the nominal controller follows.
        command: The safe command that answered this sample.
        reported: The applied input, as the observer was told it.
        faults: Why the obstacles may not be avoided, by the kind of the verdict's reason.
    """

    time: float
    state: Vector
    applied: Vector
    disturbance: Vector
    barriers: Vector
    least: Vector
    estimate: Vector
    error_bound: Vector
    nominal: Vector
    target: Vector
    status: Status
    beyond_bounds: bool
    lost: bool
    command: Vector | None = None
    reported: Vector | None = None
    faults: dict[str, str] = field(default_factory=dict)
    ringing: bool = False


class Loop:
    """Simulates the settings' plant under the settings' controller."""

    def __init__(self, settings: Settings) -> None:
        self.stages = stages = Stages(settings)
        self.model = stages.model
        self.reference: Reference = build_reference(settings, self.model)
        parts = (
            stages.safety_filter,
            stages.observer,
            stages.controller,
            stages.disturbance_filter,
        )
        self.simulator = Simulator(settings, self.model)
        load(*(part.kernel for part in parts), *self.simulator.kernels)

    def run(self, duration: float) -> Iterator[Step]:
        """The samples from time 0 to ``duration``, both included. A loop runs once.

        Raises:
            DivergenceError: The run left the range of finite numbers.
        """
        stages, plant, truth = self.stages, self.simulator, self.simulator.truth
        observer, smoother = stages.observer, stages.disturbance_filter
        controller, safety = stages.controller, stages.safety_filter
        reads_effort, last_stamp = uses_effort(stages.settings), 0
        differences = (
            self.model.arm is not None and stages.settings["sensor.velocity"] == "estimated"
        )
        n, last_state = self.model.system.input_size, self.model.start
        obstacles = self.model.workspace and self.model.workspace.obstacles
        plant.start()
        for index in range(round(duration * stages.sampling.rate) + 1):
            if index:
                plant.advance()
            command = None
            if plant.measured is not None:
                dt, last_stamp = (plant.stamp - last_stamp) * 1e-9, plant.stamp
                applied = plant.effort if reads_effort else plant.applied
                if not self.model.interface.is_torque:  # A servo's delay is a part of its model.
                    applied = plant.sent
                state = plant.measured
                if differences and dt:
                    state = np.concatenate([state[:n], (state[:n] - last_state[:n]) / dt])
                last_state = state
                try:
                    estimate = observer.step(dt, state, applied)
                    target = self.reference.at(estimate.time + controller.lead)
                    nominal = controller.step(estimate, target)
                    decision = safety.step(smoother.step(estimate), nominal)
                except SampleError as error:
                    raise DivergenceError(
                        f"The run stopped at t = {plant.time:g} s. {error}"
                    ) from error
                command = decision.command
                controller.note_sent(command)
                if controller.lead:
                    target = self.reference.at(estimate.time)
            plant.apply(command)
            yield Step(
                time=plant.time,
                state=plant.state,
                applied=plant.applied,
                disturbance=truth.disturbance,
                barriers=truth.barriers,
                least=truth.least,
                estimate=estimate.disturbance,
                error_bound=estimate.error_bound,
                nominal=nominal,
                target=target[0],
                status=decision.status,
                beyond_bounds=estimate.beyond_bounds,
                lost=command is None,
                command=decision.command,
                reported=estimate.input,
                faults=obstacles.faults(plant.time, from_start=False) if obstacles else {},
                ringing=estimate.ringing,
            )
