"""Run the estimator and the safety filter on recorded joint states, commanding nothing."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from iidob_ros.core.codegen.kernel import Layout, load
from iidob_ros.core.errors import SampleError
from iidob_ros.core.estimation.estimate import Estimate, estimate_layout
from iidob_ros.core.safety.decision import Decision, Status
from iidob_ros.core.samples.command_history import CommandHistory
from iidob_ros.core.servo.filters import VelocityFilter
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.wrench import WrenchEstimator
from iidob_ros.recordings import Samples, Selection
from iidob_ros.runs.metrics import STATUSES
from iidob_ros.runs.replay.recorded_obstacles import RecordedObstacles
from iidob_ros.runs.verdict import Reasons
from iidob_ros.settings.model import build_model
from iidob_ros.settings.run import is_simulated
from iidob_ros.settings.samples import build_validator, uses_effort
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

_BLOCK_CELLS = 2**18

_Command = Sequence[float] | None


def open_replay(path: Path, settings: Settings, selection: Selection | None = None) -> "Replay":
    """A replay of the recording at ``path``.

    Its input is its commands or its efforts: the one that it has, or else the one that
    ``sensor.applied_input`` names. Velocities that it lacks are estimated.
    """
    model = build_model(settings)
    samples = Samples(path, settings, model, selection)
    stream = samples.stream
    changes: dict[str, str | None] = {}
    if not (stream.has_commands or samples.has_effort):
        wanted = "efforts and no commands" if samples.layout.has_effort else "commands"
        flags = "--effort or --command" if samples.layout.has_effort else "--command"
        raise samples.error(f"has no {wanted}. Name their columns or their topic with {flags}.")
    if stream.has_commands != samples.has_effort == (not uses_effort(settings)):
        changes["sensor.applied_input"] = "effort" if samples.has_effort else "command"
    if samples.layout.has_velocity and not samples.has_velocity:
        changes["sensor.velocity"] = "estimated"
    if stream.is_our_table:
        changes |= dict.fromkeys(("sensor.effort_scale", "sensor.effort_offset"))
    return Replay(Stages(settings.changed(changes), model), samples)


class Replay:
    """The nodes' own objects in shadow mode, on the ``samples`` of a recording.

    The nominal command is the recorded command, or else the recorded effort. The robot did not obey
    the filter, so each decision starts afresh from what it really got. It says whether the filter
    would have changed that command at that sample.

    Attributes:
        refused: How many samples passed the validator, but not the observer or the filter.
        problem: Why the last of those did not.
        reasons: Those against the guarantee that the blocks do not show.
    """

    def __init__(self, stages: Stages, samples: Samples) -> None:
        self.stages, self.settings, self.samples = stages, stages.settings, samples
        self.stream = stream = samples.stream
        self.model = model = stages.model
        self.validator = build_validator(stages.settings, model)
        self.refused, self.problem = 0, ""
        self._holding: Vector | None = None
        self._wrench = model.torque_arm and WrenchEstimator(model.torque_arm)
        self._history = CommandHistory(stages.sampling)
        self.reasons, self.obstacles = Reasons(), None
        if model.arm and model.workspace:
            self.obstacles = RecordedObstacles(
                stream, self.settings, model.workspace, model.arm.body.root, self.reasons
            )
        parts = (stages.safety_filter, stages.observer, stages.disturbance_filter, self._wrench)
        load(*(part.kernel for part in parts if part))

        inputs = model.system.input_size
        self._estimate = estimate_layout(model.system)
        self._is_ours = stream.has_commands and stream.commands_are_ours
        self._seen = Estimate(model.system)
        self._unknown = np.full(inputs, np.nan)
        self._row = Layout(
            estimate=self._estimate.size,
            **dict.fromkeys(("due", "nominal", "command"), inputs),
            barriers=len(model.barrier_names),
            torques=inputs if self._wrench else 0,
            wrench=6 if self._wrench else 0,
        )

    def run(self) -> Iterator[SimpleNamespace]:
        """Blocks of results, a row a sample: the parts of an `Estimate`, and these.

        ``t``: seconds from the first sample; where the stamps jump back, it goes on by a step.
        ``due``: the recorded command that was in effect, or NaN.
        ``nominal``, ``command``, ``barriers``: as in `Decision`.
        ``torques``, ``wrench``, ``ambiguous``: as in `WrenchEstimator`.
        ``status``: a place in ``STATUSES``. ``active``: that of the first active barrier, or -1.
        """
        stages, wrench = self.stages, self._wrench
        observe, smooth = stages.observer.step, stages.disturbance_filter.step
        places = {name: place for place, name in enumerate(self.model.barrier_names)}
        arm_parts = (wrench.torques, wrench.wrench) if wrench else ()
        rows = np.empty((max(_BLOCK_CELLS // self._row.size, 64), self._row.size))
        facts: list[tuple[int, int, int, bool]] = []
        before: int | None = None
        last_sent: _Command = None

        for elapsed, row, (_, x, applied, restarted), sent in self.samples.through(self.validator):
            stamp = row.state[0]
            if restarted:
                before = last_sent = None
                self._history.clear()
            dt = 0.0 if before is None else (stamp - before) * 1e-9
            due = None if before is None else self._history.applied_between(before, stamp)
            others = self._history.alternatives()
            if sent is None:
                self._history.clear()
            else:
                self._history.add(stamp, sent)
            if applied is None:
                applied = self._hold(x) if due is None else np.array(due)
                if due is None and not self._is_ours:
                    dt = 0.0  # Nothing can be estimated until the input is known.
            try:
                estimate = smooth(observe(dt, x, applied, due, others))
                before = stamp
                if self.obstacles:
                    self.obstacles.advance(row, elapsed / 1e9, estimate.time)
                decision = self._decide(estimate, sent, last_sent)
            except SampleError as error:
                self.refused, self.problem = self.refused + 1, str(error)
                continue
            status, active, last_sent = 0, -1, sent
            if decision.status is not Status.NOMINAL:
                status, names = STATUSES.index(decision.status), decision.active
                active = places[names[0]] if names else -1
            if wrench:
                wrench.step(estimate)
            commands = self._unknown if due is None else due, decision.nominal, decision.command
            parts = (estimate.data, *commands, decision.barriers, *arm_parts)
            np.concatenate(parts, out=rows[len(facts)])
            facts.append((elapsed, status, active, bool(wrench and wrench.ambiguous)))
            if len(facts) == len(rows):
                yield self._block(rows, facts)
                facts = []
        if facts:
            yield self._block(rows, facts)

    def _decide(self, estimate: Estimate, sent: _Command, last_sent: _Command) -> Decision:
        """The filter's answer, with its rate limits counted from the last recorded command."""
        safety = self.stages.safety_filter
        if isinstance(safety, VelocityFilter) and sent is not None:
            decision = safety.step(estimate, sent)
            safety.note_sent(sent)
            return decision
        safety.resynchronise()
        if sent is None:
            return safety.step(estimate, estimate.input)
        self._seen.data[:] = estimate.data
        self._seen.input[:] = sent if last_sent is None else last_sent
        return safety.step(self._seen, sent)

    def _hold(self, x: Vector) -> Vector:
        """The input before any command: the one that holds ``x``."""
        # A simulated plant keeps its first input until a command arrives.
        if self._holding is None or not (self._is_ours and is_simulated(self.settings)):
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
