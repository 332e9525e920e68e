"""The logger node: the run's log, its verdict and its end, where no simulated plant keeps them."""

import math
import sys
import time
from collections import deque

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray, String

from iidob_ros.core.samples.joint_messages import JointStateReader
from iidob_ros.core.samples.validation import SampleValidator
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.backlog import take_backlog
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.readiness import when_ready
from iidob_ros.nodes.common.run_tracker import INTERRUPTED, RunTracker
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.messages.packets import DecisionPacket
from iidob_ros.nodes.messages.serialisation import JointStateWriter
from iidob_ros.nodes.ros2_control.deliveries import read_deliveries
from iidob_ros.runs.arming import Arming
from iidob_ros.settings.run import allowed_gap, allowed_latency
from iidob_ros.simulation.loop import Step

#: The duration counts from the first sample, or from this many seconds on if none comes.
_START_UP = 5.0
_SILENCE = 0.5  # s without a sample or a command, after which they have stopped
_REMEMBERED = 512  # lapses, so that one which both the filter and the bridge saw counts once


class Logger(IidobNode):
    """Logs the measured state in place of the true one, and NaN for the true disturbance."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("logger", runtime)
        self._tracker, self._decision = RunTracker(self), DecisionPacket(self.model)
        self._reasons, self._metrics = self._tracker.log.reasons, self._tracker.log.metrics
        self._unknown = np.full(self.model.system.state_size, math.nan)
        self._longest_step = allowed_gap(self.settings)
        self._offset = self._time = self._last_sample = self._last_command = 0.0
        self._allowed_age, self._stamp = allowed_latency(self.settings), 0
        self._counted: deque[tuple[int, str]] = deque(maxlen=_REMEMBERED)
        self._is_over = self._is_complete = False
        self._receipt = JointStateWriter(())
        self._receipts = None
        if self.settings["bag.path"]:  # The player keeps pace with these, so that no row is lost.
            self._receipts = self.advertise(JointState, topics.LOGGED)

        self._states = JointStateReader()
        self._validator = SampleValidator(self.layout, use_effort=False, estimate_velocity=True)
        if self.layout.locked:
            self.listen(JointState, topics.JOINT_STATES, self._on_state, topics.SENSOR)
        self._arming = Arming()
        self._has_bridge = self.settings["plant.type"] == "hardware"
        if self._has_bridge:
            self._metrics.since = math.inf
            self.subscribe(Bool, topics.ARMED, self._on_arming, topics.LATCHED)
            self.subscribe(String, topics.DISARM_CAUSE, self._on_arming, topics.LATCHED)
            self.listen(JointState, topics.APPLIED_COMMAND, self._on_command, topics.SENSOR)
            self._deliveries = self.listen(
                Float64MultiArray, topics.DELIVERIES, self._on_deliveries, topics.RELIABLE
            )
        self.listen(Float64MultiArray, topics.DECISION, self._on_decision, topics.RELIABLE)
        if not (self._has_bridge or self.waited_for):
            when_ready(self, self._announce)
        self._end = runtime.alarm(self._complete)
        self._end.set(time.monotonic() + _START_UP + self._tracker.duration)

    def _announce(self) -> None:
        self.get_logger().info(f"Ready for joint states on {self.topic_name(topics.JOINT_STATES)}.")

    def _on_state(self, data: bytes) -> None:
        self._validator.accept(*self._states.unpack(data))

    def _on_command(self, _: bytes) -> None:
        self._last_command = time.monotonic()

    def _on_deliveries(self, data: bytes) -> None:
        for stamp, age, armed, lost in read_deliveries(
            deserialize_message(data, Float64MultiArray)
        ):
            self._tracker.latencies.add(age)
            if not (armed and self.health.samples):
                continue
            for kind, failed in (("late", age > self._allowed_age), ("lost", lost)):
                if failed and self._is_new(stamp, kind):
                    self._tracker.count(kind, self._time + (stamp - self._stamp) * 1e-9)

    def _is_new(self, stamp: int, kind: str) -> bool:
        if is_new := (stamp, kind) not in self._counted:
            self._counted.append((stamp, kind))
        return is_new

    def _on_arming(self, message: Bool | String) -> None:
        note = self._arming.note_armed if isinstance(message, Bool) else self._arming.note_cause
        note(message.data, self._time)
        self._metrics.until = self._arming.end
        if self._arming.armed and self._metrics.since == math.inf:  # Judge from the next sample.
            self._metrics.since = math.nextafter(self._time, math.inf) if self.health.samples else 0

    def _on_decision(self, data: bytes) -> None:
        decision, estimate = self._decision, self._decision.estimate
        if self._is_over or (content := decision.unpack(data, self.health)) is None:
            return
        stamp, decision.data[:] = content
        if self._receipts is not None:
            self._receipts.publish(self._receipt.pack(stamp))
        if self.health.samples and stamp == self._stamp:  # The player has asked again.
            return
        self._metrics.note_least(*decision.least)
        self._last_sample = time.monotonic()
        lapses = [*self._advance(estimate.time), *decision.lapses]
        self._stamp, age = stamp, self.health.count(stamp)
        if not self._has_bridge:
            self._tracker.latencies.add(age)
        else:
            lapses = [kind for kind in lapses if self._is_new(stamp, kind)]
            self._arming.note_position(estimate.state[: len(self.layout.positions)])
        step = Step(
            time=self._time,
            state=estimate.state,
            applied=decision.command,
            disturbance=self._unknown,
            barriers=decision.barriers,
            least=decision.barriers,
            estimate=estimate.disturbance,
            error_bound=estimate.error_bound,
            nominal=decision.nominal,
            target=decision.target,
            status=decision.status,
            beyond_bounds=estimate.beyond_bounds,
            lost=False,
            command=decision.command if self._arming.armed else None,
            reported=estimate.input,
            ringing=estimate.ringing,
        )
        self._tracker.add(step, lapses)

    def _advance(self, age: float) -> list[str]:
        """Move the log's time to the estimate's ``age``, and give the lapses on the way there."""
        before, lapses = self._time, []
        if not self.health.samples:
            self._offset = -age
            self._end.set(time.monotonic() + self._tracker.duration)
        elif age + self._offset <= before:  # The log's time runs on over a restart.
            self._offset = before + 1 / self.settings["rate"] - age
            self.health.restart()
            lapses.append("restarted")
        self._time = age + self._offset
        if self._time - before > self._longest_step:
            lapses.append("lost")
        return lapses

    def _complete(self) -> None:
        self._is_complete = True
        self.runtime.stop()

    def close(self) -> int:
        super().close()
        self._is_over, played = True, self.settings["bag.path"]
        silence, facts = time.monotonic() - self._last_sample, {}
        limit = max(_SILENCE, 2 * self._longest_step)
        if self._has_bridge:
            self._arming.judge(self._reasons, alive=self._bridge_is_alive(limit))
            for data in take_backlog(self._deliveries):
                self._on_deliveries(data)
            facts["armed_at"] = self._arming.first if self._arming.first < math.inf else None
        if self.health.samples and silence > limit and not played and self._arming.end == math.inf:
            sentence = (
                f"The samples stopped at {self._time:.3f} s, and nothing is known of the "
                f"{silence:.2g} s that followed. Did the joint states stop, or a node?"
            )
            self._reasons.state("silence", sentence)
        self._reasons.state("locked_joint", self._validator.moved_joints)
        return self._tracker.close(
            missed_samples=self.health.missed,
            shadow=not self._has_bridge,
            **facts,
            **({} if self._is_complete or played else {"stopped": INTERRUPTED}),
        )

    def _bridge_is_alive(self, limit: float) -> bool:
        """A killed bridge still shows as armed. So wait for its last word, or for its commands."""
        start = time.monotonic()
        while self.executor and self._arming.armed and time.monotonic() < start + 2 * limit:
            self.executor.spin_once(0.02)
            if self._last_command > start + limit / 4:
                return True
        return False


def main() -> int:
    return run_nodes(Logger)


if __name__ == "__main__":
    sys.exit(main())
