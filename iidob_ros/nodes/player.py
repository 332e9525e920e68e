"""The player node: a bag in the place of a plant. It publishes nothing that moves a robot."""

import contextlib
import math
import sys
import time
from collections import deque

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, MultiDOFJointState
from visualization_msgs.msg import MarkerArray

from iidob_ros.core.errors import RecordingError, SettingsError
from iidob_ros.core.samples.joint_messages import JointStateReader
from iidob_ros.nodes.bags.playlist import Playlist
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.readiness import when_ready
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.messages.serialisation import to_time
from iidob_ros.settings.run import list_nodes
from iidob_ros.settings.samples import build_validator

_KINDS = {topics.OBSTACLES: MultiDOFJointState, topics.OBSTACLE_SHAPES: MarkerArray}
_CLOCK = "/clock"
_CLOCK_PERIOD = 1 / 40
_WINDOW = topics.DEPTH // 4
_POLL_PERIOD = 0.05
_ASK_AGAIN, _ANSWER_TIMEOUT = 0.2, 5.0
_LINGER = 0.5


class Player(IidobNode):
    """Keeps the recorded pace, but never gets more than `_WINDOW` messages ahead of the nodes.

    So no queue overflows, and the numbers are the same at any speed. The joint states pass through
    a gate like the estimator's, to know which of them will be answered: by a safe command or,
    where there is a logger, by its receipt for one. The first is sent alone, and again until it is
    answered, since nothing else shows that all the nodes have found each other.
    """

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("player", runtime)
        settings = self.settings
        if settings["plant.type"] != "none":
            raise SettingsError("A bag takes the plant's place, so plant.type must be none.")
        self._playlist = Playlist(settings)
        self._validator, self._reader = build_validator(settings, self.model), JointStateReader()
        self._pace = 1e-9 / settings["bag.speed"]
        self._logged = "logger" in list_nodes(settings)
        self._open: deque[tuple[int, int]] = deque()  # Each unanswered sample's number and stamp.
        self._sent = self._unanswered = self._undecoded = self._passes = self._position = 0
        self._first, self._last, self._connected = b"", b"", False
        self._created, self._held_since = time.monotonic(), math.inf

        self._outlets = {
            name: self.advertise(_KINDS.get(name, JointState), name)
            for name in self._playlist.types
        }
        self._own_publishers = {topics.ARMED: 0, topics.JOINT_STATES: 1}
        if self.get_parameter("use_sim_time").value:
            quality = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._clock_outlet = self.advertise(Clock, _CLOCK, quality)
            self._own_publishers[_CLOCK] = 1
            runtime.every(_CLOCK_PERIOD, self._tick)
        last = topics.LOGGED if self._logged else topics.SAFE_COMMAND
        self.listen(JointState, last, self._on_command, topics.RELIABLE)
        self._resume, self._rewind = runtime.alarm(self._play), runtime.alarm(self._begin)
        runtime.every(_POLL_PERIOD, self._refuse_company)
        runtime.every(_ASK_AGAIN, self._ask_again)
        self._poll = runtime.every(_POLL_PERIOD, self._await_listeners)

    def _refuse_company(self) -> None:
        """Old states, and the commands that answer them, must not reach a robot that is live."""
        for topic, own in self._own_publishers.items():
            if self.count_publishers(name := self.topic_name(topic)) > own:
                elsewhere = "ROS_DOMAIN_ID" if topic == _CLOCK else "namespace"
                raise SettingsError(
                    f"{name} has another publisher, so a robot or a simulator may be live here. "
                    f"Play the bag in another {elsewhere}, or wait if that one was just killed."
                )

    def _begin(self) -> None:
        self._refuse_company()
        if not self._passes:
            self.publish_description()
        self._passes += 1
        self._messages = iter(self._playlist)
        self._next = next(self._messages, None)
        self._began, self._origin = time.monotonic(), self._next[1] if self._next else 0
        self._play()

    def _await_listeners(self) -> None:
        """These come first, so that `when_ready` gives the loop time to notice them too."""
        needed = {topics.JOINT_STATES: "estimator"}
        needed |= {topics.DECISION: "logger"} if self._logged else {}
        for topic, node in needed.items():
            listeners = self.get_subscriptions_info_by_topic(self.topic_name(topic))
            if not any(listener.node_name == node for listener in listeners):
                if time.monotonic() - self._created > 2 * _ANSWER_TIMEOUT:
                    self.health.warn("waiting", f"Waiting for the {node} node.")
                return
        self._poll.set(math.inf)
        when_ready(self, self._begin)

    def _play(self) -> None:
        """Publish what is due, a window at the most, so that answers and signals get their turn."""
        for _ in range(_WINDOW):
            if self._must_wait():
                self._resume.set(self._held_since + _ANSWER_TIMEOUT)
                return
            if self._next is None:
                self._end_pass()
                return
            topic, received, data = self._next
            if (due := self._began + (received - self._origin) * self._pace) > time.monotonic():
                self._resume.set(due)
                return
            if topic != topics.JOINT_STATES or self._admit(data):
                self._outlets[topic].publish(data)
            self._position, self._next = received, next(self._messages, None)
        self._resume.set(time.monotonic())

    def _ask_again(self) -> None:
        if self._first and not self._connected:
            self._outlets[topics.JOINT_STATES].publish(self._first)

    def _admit(self, data: bytes) -> bool:
        """Whether the joint state can be sent. If it will be answered, that is noted."""
        if data == self._last:  # A copy, as older recordings of a lockstep run have.
            return False
        self._last = data
        try:
            joints = self._reader.unpack(data)
        except ValueError:
            self._undecoded += 1
            return False
        self._sent += 1
        if (sample := self._validator.accept(*joints)) is not None:
            self._open.append((self._sent, joints.stamp))
            self._first = self._first or data
            if sample.restarted:
                self.health.restart()
            self.health.count(joints.stamp)
        return True

    def _must_wait(self) -> bool:
        window = _WINDOW if self._connected and self._next else 0
        if self._open and self._sent - self._open[0][0] >= window:
            self._held_since = min(self._held_since, time.monotonic())
            if time.monotonic() < self._held_since + _ANSWER_TIMEOUT:
                return True
            self._unanswered += len(self._open)
            self._open.clear()
            self._connected = True
            sentence = f"No safe command came for {_ANSWER_TIMEOUT:g} s. Playing on."
            self.health.warn("unanswered", sentence, error=True)
        self._held_since = math.inf
        return False

    def _on_command(self, data: bytes) -> None:
        answered = self._reader.unpack(data).stamp
        skipped = next((i for i, (_, stamp) in enumerate(self._open) if stamp == answered), None)
        if skipped is None:
            return
        for _ in range(skipped + 1):
            self._open.popleft()
        self._unanswered += skipped
        self._connected = True
        if self._held_since < math.inf:
            self._held_since = math.inf
            self._resume.set(time.monotonic())

    def _end_pass(self) -> None:
        bag = self._playlist.bag
        if not self._validator.accepted:
            causes = [f"{bag.path} has no usable joint state.", self._validator.problem, *bag.notes]
            raise RecordingError(" ".join(filter(None, causes)))
        if self._passes == 1:
            skipped = f"Skipped {self._undecoded} messages that do not decode as JointState."
            for note in bag.notes + [skipped] * bool(self._undecoded):
                self.get_logger().warning(note)
        if self.settings["bag.loop"]:
            self._rewind.set(time.monotonic())
        else:  # The recorder may still be reading.
            self.runtime.alarm(self.runtime.stop).set(time.monotonic() + _LINGER)

    def _tick(self) -> None:
        if self._position:
            self._clock_outlet.publish(Clock(clock=to_time(self._position)))

    def diagnose(self) -> dict[str, object]:
        return {
            "pass": self._passes,
            "progress": self._playlist.bag.progress,
            "unanswered samples": self._unanswered,
        }

    def close(self) -> None:
        super().close()
        troubles = {
            "were rejected": sum(self._validator.rejected.values()),
            "got no safe command": self._unanswered,
        }
        parts = [f"Played {self._sent} joint states from {self._playlist.bag.path}"]
        parts += [f"{count} {fate}" for fate, count in troubles.items() if count]
        with contextlib.suppress(OSError):  # The terminal may be gone.
            print("; ".join(parts) + ".", flush=True)


def main() -> int:
    return run_nodes(Player)


if __name__ == "__main__":
    sys.exit(main())
