"""The bridge node: safe commands in, effort commands for ros2_control out. See docs/hardware.md."""

import math
import sys
import time
import traceback
from collections.abc import Callable

from rclpy.duration import Duration
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray
from std_srvs.srv import SetBool

from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.errors import SampleError, SettingsError
from iidob_ros.core.system import Vector
from iidob_ros.hardware.interlock import Interlock, Mode
from iidob_ros.hardware.state_gate import StateGate
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.obstacles import Obstacles
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.messages.commands import CommandReader
from iidob_ros.nodes.messages.serialisation import JointStateReader, JointStateWriter
from iidob_ros.settings.hardware import allowed_latency, hardware_warnings

EFFORT_COMMANDS = "effort_controller/commands"
ARM_SERVICE = "~/arm"

# Short queues: after a stall only the newest messages are of use.
_RELIABLE = QoSProfile(depth=16)
_SENSOR = QoSProfile(depth=16, reliability=ReliabilityPolicy.BEST_EFFORT)
_RECORDER = "recorder_subscribed"
_ARMING_PERIOD = 0.1
_NOTABLE_SHORTFALL = 0.02
_RATE_TOLERANCE = 0.2
_DELIVERY = 0.5


class Bridge(IidobNode):
    def __init__(self, runtime: Runtime) -> None:
        super().__init__("bridge", runtime)
        settings = self.settings
        if (plant := settings["plant.type"]) != "hardware":
            raise SettingsError(f"The bridge needs plant.type 'hardware', but it is '{plant}'.")
        self._interlock = interlock = Interlock(settings, self.model, self._send)
        load(interlock.fallback.kernel)
        self._gate = StateGate(settings, self.model)
        names = self.model.system.input_names
        self._states, self._commands = JointStateReader(), CommandReader(names)
        self._effort, self._applied = Float64MultiArray(), JointStateWriter(names)
        self._allowed_age = allowed_latency(settings)
        self._late = self._rejected = self._intervals = 0
        self._elapsed = 0.0
        self._wants_arming = settings["hardware.arm_at_start"]

        self._effort_topic = self.create_publisher(Float64MultiArray, EFFORT_COMMANDS, _RELIABLE)
        self._applied_topic = self.create_publisher(
            JointState, topics.APPLIED_COMMAND, topics.RELIABLE
        )
        self._armed_topic = self.create_publisher(Bool, topics.ARMED, topics.LATCHED)
        self._armed_topic.publish(Bool(data=False))
        self._alarm = runtime.alarm(self._tick)
        runtime.every(_ARMING_PERIOD, self._arm_at_start)
        self._obstacles = Obstacles(self, interlock.safe_set.values.set)
        self.create_service(SetBool, ARM_SERVICE, self._on_request)
        self.listen(JointState, topics.JOINT_STATES, self._on_state, _SENSOR)
        self.listen(JointState, topics.SAFE_COMMAND, self._on_command, _RELIABLE)
        for sentence in hardware_warnings(settings, self.model):
            self.get_logger().warning(sentence)

    def _on_state(self, data: bytes) -> None:
        joints, safe_set = self._states.unpack(data), self._interlock.safe_set
        reading = self._gate.read(self.health.now(), *joints)
        self._interlock.take_state(joints.stamp, reading, time.monotonic())
        self._follow()
        if (sample := reading.sample) is not None and not reading.fault:
            safe_set.time = 0.0 if sample.restarted else safe_set.time + sample.dt
            self._obstacles.advance(joints.stamp, safe_set.time)
            self._intervals += not sample.restarted
            self._elapsed += sample.dt
            if sample.restarted:
                self.health.restart()

    def _on_command(self, data: bytes) -> None:
        interlock = self._interlock
        try:
            stamp, command, _ = self._commands.read(data)
        except SampleError as error:
            interlock.refuse(f"A safe command is invalid. {error}", time.monotonic())
        else:
            sent = interlock.take_command(stamp, command, time.monotonic())
            self._judge(self.health.count(stamp), sent)
        self._follow()

    def _on_request(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._wants_arming, objection = False, ""
        if request.data:
            objection = self._arm()
        else:
            self._interlock.disarm(time.monotonic())
            self._follow()
        response.success = not objection
        response.message = f"Not armed. {objection}" if objection else self._status()
        return response

    def _arm_at_start(self) -> None:
        if self._wants_arming and not self._arm():
            self._wants_arming = False

    def _arm(self) -> str:
        objection = self._interlock.arm(time.monotonic())
        self._follow()
        return objection

    def _tick(self) -> None:
        self._interlock.tick(time.monotonic())
        self._follow()

    def _send(self, stamp: int, command: Vector, torque: Vector) -> None:
        self._effort.data = command.tolist()
        self._effort_topic.publish(self._effort)
        self._applied.effort[:] = torque
        self._applied_topic.publish(self._applied.pack(stamp))

    def _follow(self) -> None:
        """After each call of the interlock: set its alarm, and say if it was armed or disarmed."""
        self._alarm.set(self._interlock.due)
        if (armed := self._interlock.mode is Mode.ARMED) == self.followed:
            return
        self.followed = armed
        self._armed_topic.publish(Bool(data=armed))
        self.health.warn("mode", self._status(), error=bool(self._interlock.fault))
        if self._interlock.fault:
            self.get_logger().error(self._status())
        else:
            self.get_logger().info(self._status())

    def _status(self) -> str:
        mode, fault = self._interlock.mode, self._interlock.fault
        if mode is Mode.ARMED:
            return "Armed."
        sending = "nothing" if mode is Mode.SILENT else "damped gravity compensation"
        return f"Disarmed, and sending {sending}." + (f" Cause: {fault}" if fault else "")

    def _judge(self, age: float, sent: bool) -> None:
        if age > self._allowed_age and self.settings["hardware.check_stamps"]:
            self._late += 1
            self.health.warn(
                "latency",
                f"A command came {age * 1e3:.3g} ms after its sample, but sensor.delay + "
                f"sensor.jitter is {self._allowed_age * 1e3:.3g} ms: the guarantee has lapsed.",
            )
        if sent and (shortfall := self._interlock.limiter.shortfall) > _NOTABLE_SHORTFALL:
            sentence = f"The limits changed a safe command by {shortfall:.0%} of limits.effort."
            self.health.warn("limited", sentence)

    def diagnose(self) -> dict[str, object]:
        interlock, validator, warn = self._interlock, self._gate.validator, self.health.warn
        objection = "" if self.followed else interlock.objection(time.monotonic())
        if not self.followed:
            outlook = f"It cannot be armed: {objection}" if objection else "It can be armed."
            if objection and objection == interlock.fault:
                outlook = ""
            warn("mode", f"{self._status()} {outlook}".strip(), error=bool(interlock.fault))
        rejected = sum(validator.rejected.values())
        if rejected > self._rejected or (validator.problem and not validator.accepted):
            warn("validator", f"Joint states are being rejected. {validator.problem}")
        rate = self._intervals / self._elapsed if self._elapsed else math.nan
        if abs(rate / self.settings["rate"] - 1) > _RATE_TOLERANCE:
            warn("rate", f"The joint states come at {rate:.0f} Hz, which is not the config's rate.")
        self._rejected, self._intervals, self._elapsed = rejected, 0, 0.0
        topic = self._effort_topic.topic_name
        if all(end.node_name == _RECORDER for end in self.get_subscriptions_info_by_topic(topic)):
            warn("listener", f"Nothing listens on {topic}. Is the controller loaded?")
        self.expect_one_publisher(EFFORT_COMMANDS)
        return {
            "mode": interlock.mode.value,
            "fault": interlock.fault,
            "cannot be armed because": objection,
            "faults": interlock.faults,
            "joint state rate (Hz)": rate,
            "rejected samples": rejected,
            "late commands": self._late,
            "limited commands": interlock.limited,
        }

    def close(self) -> None:
        interlock = self._interlock
        pause: Callable[[float], object] = self.executor.spin_once if self.executor else time.sleep
        interlock.stop(time.monotonic())
        if interlock.mode is Mode.ENDED:
            return
        self._armed_topic.publish(Bool(data=False))
        while interlock.mode is not Mode.ENDED:
            wait = max(interlock.due - time.monotonic(), 1e-5)
            try:
                pause(wait)
            except Exception:  # What ended the node may strike again. Then finish without states.
                traceback.print_exc()
                pause = time.sleep
            interlock.tick(time.monotonic())
        self._effort_topic.wait_for_all_acked(Duration(seconds=_DELIVERY))
        command = interlock.limiter.command.round(3).tolist()
        self.get_logger().warning(
            f"The bridge has ended. The driver keeps its last command, {command}, with no damping: "
            "stop the robot, or switch its controller."
        )


def main() -> int:
    return run_nodes(Bridge)


if __name__ == "__main__":
    sys.exit(main())
