"""The safety filter node: the filtered estimate and a nominal command in, a safe command out."""

import math
import sys
from collections import Counter
from collections.abc import Sequence

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

from iidob_ros.calibration.check.interfaces import CHECKS
from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.errors import SampleError
from iidob_ros.core.safety.decision import Decision, Status
from iidob_ros.core.system import Vector
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.obstacles import Obstacles
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.inputs.agreement import Agreement
from iidob_ros.nodes.inputs.nominal_sources import SOURCES
from iidob_ros.nodes.messages.commands import CommandWriter
from iidob_ros.nodes.messages.packets import DecisionPacket, EstimatePacket
from iidob_ros.nodes.messages.serialisation import JointStateWriter
from iidob_ros.settings.run import allowed_gap, allowed_latency, nominal_source

_NAMES_SHOWN = 10
_BARRIERS_A_SAMPLE = 256  # With more, `barriers` is published at only every few samples.
_USUAL = (Status.NOMINAL, Status.FILTERED)
_TROUBLES = {
    Status.INFEASIBLE: "No command within the input limits meets every barrier.",
    Status.SOLVER_FAILED: "The step reached a cap on its work, so the filter brakes.",
}


class SafetyFilterNode(IidobNode):
    input_topic = topics.FILTERED_ESTIMATE

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("safety_filter", runtime, gains="safety")
        model = self.model
        self._check_gains()
        self._filter = self.stages.safety_filter
        load(self._filter.kernel)
        self._packet, self._record = EstimatePacket(model.system), DecisionPacket(model)
        self._command = CommandWriter(model.system.input_names, model.interface)
        self._barriers = JointStateWriter(model.barrier_names, position=True, effort=False)
        self._allowed_age = allowed_latency(self.settings)
        sampling = self.stages.sampling
        self._allowed_gap = allowed_gap(self.settings)
        # A simulator's /clock ticks too coarsely to tell a stamp that is early.
        sim_time = self.get_parameter("use_sim_time").value
        self._least_age = -math.inf if sim_time else -sampling.period - sampling.jitter
        self._hardware = self.settings["plant.type"] == "hardware"
        self._received = self._sent = b""
        self._last: tuple[int, Sequence[float]] = (0, ())
        self._decision: Decision | None = None
        self._troubles: Counter[Status] = Counter()
        self._lapses: list[str] = []
        self._late = 0
        self._barriers_turn = math.ceil(len(model.barrier_names) / _BARRIERS_A_SAMPLE)

        self._publish = self.advertise(JointState, topics.SAFE_COMMAND).publish
        self._decision_topic = self.inspection(Float64MultiArray, topics.DECISION)
        self._barriers_topic = self.inspection(JointState, topics.BARRIERS)
        self._least_topic = self.inspection(Float64, topics.LEAST_BARRIER)
        self._intervention_topic = self.inspection(Float64, topics.INTERVENTION)
        self.watch_arming()
        self._obstacles, self._agreement = Obstacles(self), Agreement(self)
        self._source = SOURCES[nominal_source(self.settings)](self, self._decide)
        self.listen_newest(
            Float64MultiArray, topics.FILTERED_ESTIMATE, self._on_estimate, topics.RELIABLE
        )

    def _check_gains(self) -> None:
        """Gains that suit the model can shake the arm itself, so they are tested on hardware."""
        settings = self.settings
        if settings["plant.type"] != "hardware" or settings["safety.method"] == "none":
            return
        if objection := CHECKS[settings.interface].hardware_objection(self.stages):
            self.get_logger().error(objection)

    def _on_estimate(self, data: bytes) -> None:
        if data == self._received:  # The source asks again: something was lost.
            if self._sent and self.waited_for:
                self._publish(self._sent)
                self._show_decision()
            return
        if (content := self._packet.unpack(data, self.health)) is not None:
            self._received = data
            try:
                self._source.take(*content)
            except SampleError as error:
                self.health.warn("filter", str(error), error=True)

    def _decide(
        self,
        stamp: int,
        numbers: Vector,
        nominal: Sequence[float] | Vector,
        target: Sequence[float],
    ) -> None:
        estimate = self._packet.estimate
        estimate.data[:] = numbers
        if not estimate.interval:
            self.health.restart()
        if not self._may_command(stamp, estimate.time):
            self._received, self._sent, self._decision = b"", b"", None
            self._filter.resynchronise()
            self.health.count(stamp)
            return
        if not self.followed:
            self._filter.resynchronise()
        try:
            decision = self._filter.step(estimate, nominal)
        except SampleError as error:
            self._sent, self._decision = b"", None
            self.health.warn("filter", str(error), error=True)
            return
        self._command.command[:] = decision.command
        self._sent = self._command.pack(stamp)
        self._publish(self._sent)

        gap = (stamp - self._last[0]) * 1e-9 if self._last[0] and estimate.interval else 0.0
        self._decision, self._last = decision, (stamp, target)
        self._judge_timing(self.health.count(stamp), gap)
        self._judge(decision)
        if self.inspected:
            self._show(stamp, decision)

    def _may_command(self, stamp: int, time: float) -> bool:
        """Hardware gets no command on false grounds, so that the bridge falls back."""
        self._obstacles.advance(stamp, time)
        self._lapses.clear()
        problems = *self._obstacles.faults().items(), ("settings", self._agreement.problem)
        for kind, problem in problems:
            if problem:
                self._lapses.append(kind)
                self.lapse(kind, problem, error=True)
        return not (self._obstacles.awaited or (self._lapses and self._hardware))

    def _judge_timing(self, age: float, gap: float) -> None:
        if age > self._allowed_age:
            self._late += 1
            self._lapses.append("late")
            self.lapse(
                "latency",
                f"A command came {(age - self._allowed_age) * 1e3:.3g} ms later than sensor.delay "
                "and sensor.jitter allow.",
            )
        elif age < self._least_age:
            self._lapses.append("late")
            self.lapse(
                "early",
                f"A sample is stamped {-age * 1e3:.3g} ms in the future, so its delay is unknown. "
                "Synchronise the hosts' clocks.",
            )
        if gap > self._allowed_gap:
            self.lapse(
                "gap",
                f"{gap * 1e3:.3g} ms passed between two samples that got a command: some were "
                "lost or skipped, or they do not come at the config's rate.",
            )

    def _judge(self, decision: Decision) -> None:
        if decision.status not in _USUAL:
            self._troubles[decision.status] += 1
            self.lapse(decision.status.value, _TROUBLES[decision.status], error=True)
        if decision.barriers.item(least := decision.barriers.argmin()) < 0:
            name = decision.names[least]
            self.lapse("outside", f"The state is beyond the barrier {name}.", error=True)

    def _show(self, stamp: int, decision: Decision) -> None:
        self._show_decision()
        if self._barriers_topic.wanted and not self.health.samples % self._barriers_turn:
            self._barriers.position[:] = decision.barriers
            self._barriers_topic.publish(self._barriers.pack(stamp))
        if self._least_topic.wanted:
            self._least_topic.publish(Float64(data=float(decision.barriers.min())))
        if self._intervention_topic.wanted:
            self._intervention_topic.publish(Float64(data=decision.intervention))

    def _show_decision(self) -> None:
        if self._decision_topic.wanted and self._decision is not None:
            (stamp, given), size = self._last, len(self._record.target)
            target = np.array(given[:size]) if len(given) >= size else np.full(size, math.nan)
            estimate = self._packet.estimate
            message = self._record.write(stamp, self._decision, estimate, target, self._lapses)
            self._decision_topic.publish(message)

    def diagnose(self) -> dict[str, object]:
        values: dict[str, object] = {
            "commands followed": self.followed,
            "late commands": self._late,
            "infeasible samples": self._troubles[Status.INFEASIBLE],
            "solver failures": self._troubles[Status.SOLVER_FAILED],
        }
        if (decision := self._decision) is not None:
            active = decision.active
            values |= {
                "solver state": decision.status.value,
                "active barriers": ", ".join(active[:_NAMES_SHOWN])
                + ", ..." * (len(active) > _NAMES_SHOWN),
                "least barrier": float(decision.barriers.min()),
                "least barrier name": decision.names[int(decision.barriers.argmin())],
                "intervention": decision.intervention,
            }
        return values | self._source.diagnose()


def main() -> int:
    return run_nodes(SafetyFilterNode)


if __name__ == "__main__":
    sys.exit(main())
