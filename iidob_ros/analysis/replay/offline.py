"""Run the estimator and the safety filter on recorded joint states, commanding nothing."""

from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from iidob_ros.analysis.recordings import ColumnPatterns, JointStateStream, open_joint_states
from iidob_ros.analysis.recordings.csv_states import TableStream
from iidob_ros.analysis.recordings.recording import Timeline, missing_gravity, present_fields
from iidob_ros.analysis.runs.metrics import STATUSES
from iidob_ros.core.codegen.kernel import Layout, load
from iidob_ros.core.errors import RecordingError, SampleError
from iidob_ros.core.estimation.estimate import estimate_layout
from iidob_ros.core.safety.decision import Status
from iidob_ros.core.samples.command_history import CommandHistory
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.wrench import WrenchEstimator
from iidob_ros.settings.model import build_model
from iidob_ros.settings.samples import build_validator, message_layout, uses_effort
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

_BLOCK_CELLS = 2**18


def open_replay(
    path: Path, settings: Settings, topic: str | None = None, columns: ColumnPatterns | None = None
) -> "Replay":
    """A replay of the recording at ``path``.

    A table's input is its commands or its efforts: the one that it has, or else the one that
    ``sensor.applied_input`` names.
    """
    model = build_model(settings)
    layout = message_layout(model)
    required = ["velocity"] * (settings["sensor.velocity"] == "measured")
    stream = open_joint_states(path, layout, topic=topic, columns=columns, required=required)
    if isinstance(stream, TableStream):
        if stream.commands is None:  # Refuses the table, with the remedy, if it has no input.
            required.append("effort" if model.interface == "effort" else "command")
            stream = open_joint_states(path, layout, columns=columns, required=required)
            settings = settings.changed({"sensor.applied_input": None})
        elif uses_effort(settings) and not present_fields(stream, layout)[1]:
            settings = settings.changed({"sensor.applied_input": "command"})
    elif stream.commands is None and not uses_effort(settings):
        cause = "sensor.applied_input is 'command'"
        remedy = " To use its efforts, --set sensor.applied_input=effort."
        if model.interface != "effort":
            cause, remedy = f"The arm takes {model.interface} commands", ""
        raise RecordingError(
            f"{cause}, but {path} has no commands on applied_command. Name their topic with "
            f"--command.{remedy}"
        )
    return Replay(Stages(settings, model), stream)


class Replay:
    """The nodes' own objects in shadow mode: the recorded effort is the nominal command.

    The recorded robot did not obey the filter, so each decision starts afresh from what was
    really applied. It says whether the filter would have changed that effort at that sample.

    Attributes:
        refused: How many samples passed the validator, but not the observer or the filter.
        problem: Why the last of those did not.
    """

    def __init__(self, stages: Stages, stream: JointStateStream) -> None:
        self.stages, self.settings, self.stream = stages, stages.settings, stream
        self.model = model = stages.model
        self.validator = build_validator(stages.settings, model)
        self.refused, self.problem = 0, ""
        self._holding: Vector | None = None
        self._wrench = WrenchEstimator(model.arm) if model.arm else None
        parts = (stages.safety_filter, stages.observer, stages.disturbance_filter, self._wrench)
        load(*(part.kernel for part in parts if part))

        inputs = model.system.input_size
        self._estimate = estimate_layout(model.system)
        self._row = Layout(
            estimate=self._estimate.size,
            command=inputs,
            barriers=len(model.barrier_names),
            torques=inputs if model.arm else 0,
            wrench=6 if model.arm else 0,
        )

    def run(self) -> Iterator[SimpleNamespace]:
        """Blocks of results, a row a sample: the parts of an `Estimate`, and these.

        ``t``: seconds from the first sample; where the stamps jump back, it goes on by a period.
        ``command``, ``barriers``, ``torques``, ``wrench``: as in `Decision` and `WrenchEstimator`.
        ``status``: a place in ``STATUSES``. ``active``: that of the first active barrier, or -1.
        ``ambiguous``: whether the wrench is.
        """
        stages, wrench, accept = self.stages, self._wrench, self.validator.accept
        observe, smooth = stages.observer.step, stages.disturbance_filter.step
        safety, clock = stages.safety_filter, Timeline(stages.sampling.period)
        commands = CommandHistory(stages.sampling)
        gravity = missing_gravity(self.settings, self.model, self.stream)
        places = {name: place for place, name in enumerate(safety.names)}
        arm_parts = (wrench.torques, wrench.wrench) if wrench else ()
        rows = np.empty((max(_BLOCK_CELLS // self._row.size, 64), self._row.size))
        facts: list[tuple[int, int, int, bool]] = []
        before = None

        for state, sent in self.stream.rows():
            if (sample := accept(*state)) is None:
                continue
            stamp, (_, x, applied, restarted) = state[0], sample
            elapsed = clock.elapsed(stamp)
            if restarted:
                before = None
            dt = 0.0 if before is None else (stamp - before) * 1e-9
            if applied is None:
                applied = self._commanded(commands, before, x)
            if sent is not None:
                commands.add(
                    stamp, sent + gravity(x[: len(sent)]).full()[:, 0] if gravity else sent
                )
            try:
                estimate = smooth(observe(dt, x, applied))
                before = stamp
                safety.resynchronise()
                decision = safety.step(estimate, estimate.input)
            except SampleError as error:
                self.refused, self.problem = self.refused + 1, str(error)
                continue
            status, active = 0, -1
            if decision.status is not Status.NOMINAL:
                status, names = STATUSES.index(decision.status), decision.active
                active = places[names[0]] if names else -1
            if wrench:
                wrench.step(estimate)
            parts = (estimate.data, decision.command, decision.barriers, *arm_parts)
            np.concatenate(parts, out=rows[len(facts)])
            facts.append((elapsed, status, active, bool(wrench and wrench.ambiguous)))
            if len(facts) == len(rows):
                yield self._block(rows, facts)
                facts = []
        if facts:
            yield self._block(rows, facts)

    def _commanded(self, commands: CommandHistory, since: int | None, x: Vector) -> Vector:
        """The command in effect from the stamp ``since``; before any, the one that holds ``x``."""
        command = commands.applied_from(since) if since is not None else None
        if command is not None:
            return np.array(command)
        # A simulated plant keeps its first input until a command arrives.
        if self._holding is None or self.settings["plant.type"] not in ("sim", "mujoco"):
            limit = np.asarray(self.model.limits.effort)
            self._holding = np.clip(self.model.system.holding_input(x), -limit, limit)
        return self._holding

    def _block(self, rows: Vector, facts: list[tuple[int, int, int, bool]]) -> SimpleNamespace:
        block = self._row.parts(rows[: len(facts)].T.copy())
        columns = {**vars(self._estimate.parts(block.estimate)), **vars(block)}
        elapsed, status, active, ambiguous = np.array(facts, dtype=float).T
        return SimpleNamespace(
            **{name: part.T for name, part in columns.items()},
            t=elapsed / 1e9,
            status=status,
            active=active,
            ambiguous=ambiguous,
        )
