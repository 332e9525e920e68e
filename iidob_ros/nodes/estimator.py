"""The estimator node: joint states in, the disturbance estimate out."""

import sys
from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import WrenchStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray

from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.errors import SampleError
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.samples.command_history import CommandHistory
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.wrench import WrenchEstimator
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.messages.commands import CommandReader
from iidob_ros.nodes.messages.packets import EstimatePacket
from iidob_ros.nodes.messages.serialisation import (
    JointStateReader,
    JointStateWriter,
    wrench_message,
)
from iidob_ros.settings.run import is_simulated
from iidob_ros.settings.samples import build_validator


class Estimator(IidobNode):
    input_topic = topics.JOINT_STATES

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("estimator", runtime, gains="observer")
        settings, system, arm = self.settings, self.model.system, self.model.arm
        self._observer = self.stages.observer
        self._wrench = None if arm is None else WrenchEstimator(arm)
        load(self._observer.kernel, *([self._wrench.kernel] if self._wrench else []))
        from_effort = settings["sensor.applied_input"] == "effort"
        self._validator = build_validator(settings, self.model)
        self._reader, self._packet = JointStateReader(), EstimatePacket(system)
        self._commands = CommandReader(system.input_names)
        self._history = CommandHistory(self.stages.sampling)
        self._waits_for_commands = self.lockstep and not from_effort
        self._received = self._sent = self._waiting = b""
        self._stamp: int | None = None
        self._estimate: Estimate | None = None
        self._holding: list[float] = []
        self._rejected = self._beyond = 0

        self._publish = self.advertise(Float64MultiArray, topics.ESTIMATE).publish
        self._torques = JointStateWriter(self.layout.positions)
        self._torque_topic = self.inspection(JointState, topics.ESTIMATED_DISTURBANCE)
        if arm is not None:
            self._wrench_topic = self.inspection(WrenchStamped, topics.ESTIMATED_WRENCH)
            self._ambiguous_topic = self.inspection(Bool, topics.WRENCH_AMBIGUOUS)
        self.watch_arming()
        if not from_effort:
            source = topics.SAFE_COMMAND if is_simulated(settings) else topics.APPLIED_COMMAND
            self.listen(JointState, source, self._on_command, topics.SENSOR)
        quality = topics.RELIABLE if settings["bag.path"] else topics.SENSOR
        self.listen(JointState, topics.JOINT_STATES, self._on_state, quality)

    def _on_state(self, data: bytes) -> None:
        if self.lockstep:
            if data == self._received and self._sent:  # The plant asks again: something was lost.
                self._publish(self._sent)
                return
            self._received = data
            if self._waits_for_commands and self._history.newest != self._stamp:
                self._waiting = data
                return
        self._step(data)

    def _on_command(self, data: bytes) -> None:
        try:
            self._history.add(*self._commands.read(data)[:2])
        except SampleError as error:
            self.health.warn("command", f"An applied command was rejected. {error}")
        if self._waiting and self._history.newest == self._stamp:
            data, self._waiting = self._waiting, b""
            self._step(data)

    def _step(self, data: bytes) -> None:
        joints = self._reader.unpack(data)
        if (sample := self._validator.accept(*joints)) is None:
            return
        stamp, (_, state, applied, restarted) = joints[0], sample
        if restarted:
            self._stamp = None
            self.health.restart()
        # The sample's own dt, unless the observer refused the one before.
        dt = 0.0 if self._stamp is None else (stamp - self._stamp) * 1e-9
        try:
            given = self._last_command(stamp, state) if applied is None else applied
            estimate = self._observer.step(dt, state, given)
        except SampleError as error:
            self.health.warn("observer", str(error), error=True)
            return
        self._sent = self._packet.pack(stamp, estimate.data)
        self._publish(self._sent)
        self._stamp, self._estimate = stamp, estimate
        self.health.count(stamp)
        if estimate.beyond_bounds:
            self._lapse(estimate)
        if self.inspected:
            self._show(stamp, estimate)

    def _last_command(self, stamp: int, state: Vector) -> Sequence[float]:
        command = self._history.applied_from(stamp if self._stamp is None else self._stamp)
        if command is not None:
            return command
        if not (is_simulated(self.settings) or self.settings["bag.path"]):
            sentence = "No applied command is known yet; taking the input that holds the state."
            self.health.warn("command", sentence)
        elif self._holding:  # A simulated plant keeps its first input until a command arrives.
            return self._holding
        limit = np.asarray(self.model.limits.effort)
        self._holding = np.clip(self.model.system.holding_input(state), -limit, limit).tolist()
        return self._holding

    def _lapse(self, estimate: Estimate) -> None:
        self._beyond += 1
        key = "bound" if estimate.size_ratio > 1 else "rate_bound"
        sentence = f"The disturbance is beyond disturbance.{key}: the guarantee has lapsed."
        self.health.warn("bounds", sentence)

    def _show(self, stamp: int, estimate: Estimate) -> None:
        wrench = self._wrench
        if wrench is not None:
            wrench.step(estimate)
            if self._wrench_topic.wanted:
                self._wrench_topic.publish(wrench_message(stamp, wrench.frame, wrench.wrench))
            if self._ambiguous_topic.wanted:
                self._ambiguous_topic.publish(Bool(data=wrench.ambiguous))
        if self._torque_topic.wanted:
            self._torques.effort[:] = wrench.torques if wrench else estimate.disturbance
            self._torque_topic.publish(self._torques.pack(stamp))

    def diagnose(self) -> dict[str, object]:
        validator, estimate = self._validator, self._estimate
        rejected = sum(validator.rejected.values())
        if rejected > self._rejected or (validator.problem and not validator.accepted):
            sentence = f"Joint states are being rejected. {validator.problem}"
            self.health.warn("validator", sentence, error=not self.health.busy)
        self._rejected = rejected
        values: dict[str, object] = {
            "rejected samples": rejected,
            **{f"rejected: {cause.value}": count for cause, count in validator.rejected.items()},
            "messages about other joints": validator.ignored,
            "restarts": validator.restarts,
            "samples beyond bounds": self._beyond,
        }
        if estimate is not None:
            values |= {"size ratio": estimate.size_ratio, "rate ratio": estimate.rate_ratio}
            if self._wrench is not None:
                self._wrench.step(estimate)
                values["wrench link"] = self._wrench.link
                values["wrench ambiguous"] = self._wrench.ambiguous
        return values


def main() -> int:
    return run_nodes(Estimator)


if __name__ == "__main__":
    sys.exit(main())
