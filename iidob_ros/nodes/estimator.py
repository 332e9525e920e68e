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
from iidob_ros.core.samples.joint_messages import JointStateReader
from iidob_ros.core.samples.validation import describe_displaced
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.wrench import WrenchEstimator
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.backlog import take_backlog
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.inputs.agreement import announce_assumptions
from iidob_ros.nodes.inputs.applied_commands import AppliedCommands
from iidob_ros.nodes.messages.disturbance_units import DisturbanceUnits
from iidob_ros.nodes.messages.packets import EstimatePacket
from iidob_ros.nodes.messages.serialisation import wrench_message
from iidob_ros.settings.run import is_simulated
from iidob_ros.settings.samples import build_validator

_DRIVE = (
    "The measured effort is further from the command than the disturbance's bounds allow. Check "
    "sensor.effort_scale, hardware.robot_adds_gravity and the drive."
)


class Estimator(IidobNode):
    """Every sample of a backlog goes through the observer, but only the newest is published."""

    input_topic = topics.JOINT_STATES

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("estimator", runtime, gains="observer")
        settings, model = self.settings, self.model
        self._observer = self.stages.observer
        arm = model.torque_arm
        self._wrench = None if arm is None else WrenchEstimator(arm)
        load(self._observer.kernel, *([self._wrench.kernel] if self._wrench else []))
        self._units = DisturbanceUnits(model)
        # In lockstep no second sample comes until the first is answered, so the plant differences.
        reading = settings.changed({"sensor.velocity": None}) if self.lockstep else settings
        self._validator = build_validator(reading, model)
        self._reader, self._packet = JointStateReader(), EstimatePacket(model.system)
        self._received = self._sent = self._waiting = b""
        self._stamp: int | None = None
        self._estimate: Estimate | None = None
        self._rejected = self._beyond = 0

        self._publish = self.advertise(Float64MultiArray, topics.ESTIMATE).publish
        self._torque_topic = self.inspection(JointState, topics.ESTIMATED_DISTURBANCE)
        if arm is not None:
            self._wrench_topic = self.inspection(WrenchStamped, topics.ESTIMATED_WRENCH)
            self._ambiguous_topic = self.inspection(Bool, topics.WRENCH_AMBIGUOUS)
        self.watch_arming()
        announce_assumptions(self)
        self._commands = AppliedCommands(self, self._on_command)
        quality = topics.RELIABLE if settings["bag.path"] else topics.SENSOR
        self._states = self.listen(JointState, topics.JOINT_STATES, self._on_state, quality)

    def _on_state(self, data: bytes) -> None:
        if data == self._received and self._sent and not self.live:  # The source asks again.
            self._publish(self._sent)
        elif not self.lockstep:
            self._received = data
            self._commands.catch_up()
            self._answer([data, *take_backlog(self._states)] if self.live else [data])
        else:
            self._received = self._waiting = data
            self._on_command()

    def _on_command(self) -> None:
        """In lockstep, a state that has overtaken the last sample's command waits for it."""
        if self._waiting and (self._stamp is None or self._commands.newest == self._stamp):
            data, self._waiting = self._waiting, b""
            self._answer([data])

    def _answer(self, messages: list[bytes]) -> None:
        if not (count := sum(map(self._observe, messages))):
            return
        stamp, estimate = self._stamp, self._estimate
        assert stamp is not None and estimate is not None
        self._sent = self._packet.pack(stamp, estimate.data)
        self._publish(self._sent)
        self.health.count(stamp)
        self.health.skipped += count - 1
        if self.inspected:
            self._show(stamp, estimate)

    def _observe(self, data: bytes) -> bool:
        """Step the observer, if the message is a usable sample."""
        joints = self._reader.unpack(data)
        if (sample := self._validator.accept(*joints)) is None:
            return False
        stamp = joints.stamp
        if sample.restarted:
            self._stamp = None
            self.health.restart()
        last = stamp if self._stamp is None else self._stamp  # The observer may have refused one.
        try:
            command = self._commands.between(last, stamp)
            applied = command if sample.input is None else sample.input
            if applied is None:
                applied = self._holding_input(sample.state)
            dt, others = (stamp - last) * 1e-9, self._commands.alternatives()
            estimate = self._observer.step(dt, sample.state, applied, command, others)
        except SampleError as error:
            self.health.warn("observer", str(error), error=True)
            return False
        self._stamp, self._estimate = stamp, estimate
        if estimate.beyond_bounds:
            self._beyond += 1
            key = "bound" if estimate.size_ratio > 1 else "rate_bound"
            self.lapse("bounds", f"The disturbance is beyond disturbance.{key}.")
        if estimate.ringing:
            self.lapse("ringing", "The arm is ringing.", error=True)
        if estimate.drive_ratio > 1:
            self.health.warn("drive", _DRIVE)
        return True

    def _holding_input(self, state: Vector) -> Sequence[float] | Vector:
        """What stands for the input while neither an effort nor a command is known."""
        model = self.model
        if is_simulated(self.settings):  # It keeps its first input until a command arrives.
            state = model.start
        elif self.settings["plant.type"] == "none":
            topic = self.topic_name(self._commands.topic)
            sentence = f"No command has come on {topic}; taking the input that holds the state."
            self.health.note("command", sentence)
        limit = np.asarray(model.limits.effort)
        return np.clip(model.system.holding_input(state), -limit, limit)

    def _show(self, stamp: int, estimate: Estimate) -> None:
        wrench = self._wrench
        if wrench is not None and (self._wrench_topic.wanted or self._ambiguous_topic.wanted):
            wrench.step(estimate)
            if self._wrench_topic.wanted:
                self._wrench_topic.publish(wrench_message(stamp, wrench.frame, wrench.wrench))
            if self._ambiguous_topic.wanted:
                self._ambiguous_topic.publish(Bool(data=wrench.ambiguous))
        if self._torque_topic.wanted:
            self._units.set_state(estimate.state)
            torques = self._units.value(estimate.external)
            self._torque_topic.publish(self._units.message(stamp, torques))

    def diagnose(self) -> dict[str, object]:
        validator, estimate = self._validator, self._estimate
        rejected = sum(validator.rejected.values())
        if rejected > self._rejected or (validator.problem and not validator.accepted):
            sentence = f"Joint states are being rejected. {validator.problem}"
            self.health.warn("validator", sentence, error=not self.health.busy)
        self._rejected = rejected
        if validator.displaced:
            self.health.warn("locked", describe_displaced(validator.displaced), error=True)
        self.expect_one_publisher(self._commands.topic)
        values: dict[str, object] = {
            "rejected samples": rejected,
            **{f"rejected: {cause.value}": count for cause, count in validator.rejected.items()},
            "messages about other joints": validator.ignored,
            "restarts": validator.restarts,
            "samples beyond bounds": self._beyond,
        }
        if estimate is not None:
            values["size ratio"], values["rate ratio"] = estimate.size_ratio, estimate.rate_ratio
            values["drive ratio"] = estimate.drive_ratio
            if self._wrench is not None:
                self._wrench.step(estimate)
                values["wrench link"] = self._wrench.link
                values["wrench ambiguous"] = self._wrench.ambiguous
        return values


def main() -> int:
    return run_nodes(Estimator)


if __name__ == "__main__":
    sys.exit(main())
