"""The bridge node: safe commands in, a ros2_control controller's out. See docs/hardware.md."""

import sys
import time
import traceback
from collections.abc import Callable
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray, String
from std_srvs.srv import SetBool

from iidob_ros.calibration.check.speed import too_slow
from iidob_ros.core.errors import SampleError, SettingsError
from iidob_ros.core.samples.joint_messages import JointStateReader
from iidob_ros.core.system import Vector
from iidob_ros.hardware.interlock import Interlock, Mode
from iidob_ros.hardware.state_gate import StateGate
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.backlog import take_backlog
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.obstacles import Obstacles
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.messages.commands import CommandReader, CommandWriter
from iidob_ros.nodes.messages.packets import EstimatePacket
from iidob_ros.nodes.ros2_control.deliveries import Deliveries
from iidob_ros.nodes.ros2_control.outputs import OUTPUTS
from iidob_ros.nodes.ros2_control.status import BridgeStatus
from iidob_ros.nodes.ros2_control.watcher import ControllerWatcher
from iidob_ros.settings.hardware import left_behind
from iidob_ros.settings.stages import Stages

ARM_SERVICE = "~/arm"

# Short queues: after a stall only the newest messages are of use.
_RELIABLE = QoSProfile(depth=16)
_SENSOR = QoSProfile(depth=16, reliability=ReliabilityPolicy.BEST_EFFORT)
_ARMING_PERIOD, _AFTER_A_FAILED_TEST = 0.1, 2.0
# A controller may listen best-effort, so the last command goes out this often, this far apart.
_LAST_REPEATS, _LAST_PERIOD = 10, 0.01
_DELIVERY = 0.5

_RINGING = (
    "The arm is ringing: its gears, load or delay are not those of the config. Record it, and run "
    "`iidob calibrate` again."
)


class Bridge(IidobNode):
    def __init__(self, runtime: Runtime) -> None:
        super().__init__("bridge", runtime)
        settings, model = self.settings, self.model
        if (plant := settings["plant.type"]) != "hardware":
            raise SettingsError(f"The bridge needs plant.type 'hardware', but it is '{plant}'.")
        self._interlock = Interlock(settings, model, self._send)
        if settings["hardware.check_speed"] and (slowness := too_slow(Stages(settings))):
            self._interlock.conditions.slowness = slowness
            self.get_logger().error(
                f"It will not arm, unless hardware.check_speed is false. {slowness}"
            )
        self._gate = StateGate(settings, model)
        names = model.system.input_names
        self._states, self._commands = JointStateReader(), CommandReader(names, model.interface)
        self._estimates = EstimatePacket(model.system)
        self._output = OUTPUTS[settings["hardware.controller"]](settings, names)
        self._applied = CommandWriter(names, model.interface)
        self._wants_arming, self._ending = settings["hardware.arm_at_start"], False
        self._callers: list[Any] = []

        self._command_topic = self.advertise(self._output.kind, topics.COMMANDS, _RELIABLE)
        self._applied_topic = self.advertise(JointState, topics.APPLIED_COMMAND)
        self._cause_topic = self.advertise(String, topics.DISARM_CAUSE, topics.LATCHED)
        self._armed_topic = self.advertise(Bool, topics.ARMED, topics.LATCHED)
        self._armed_topic.publish(Bool(data=False))
        self._alarm = runtime.alarm(self._tick)
        self._arming_alarm = runtime.every(_ARMING_PERIOD, self._arm_at_start)
        self._deliveries = Deliveries(self)
        self._obstacles = Obstacles(self)
        self._controller = ControllerWatcher(self, self._output.kind, self._on_controller)
        self._status = BridgeStatus(self, self._interlock, self._gate.validator, self._controller)
        self._on_controller()
        # An answer must wait for the response test. Jazzy's events executor runs no coroutines.
        service: Any = self.create_service(SetBool, ARM_SERVICE, self._on_request)
        self._send_response, service.send_response = service.send_response, self._send_or_defer
        self._listen_to_all(topics.JOINT_STATES, self._on_state, _SENSOR)
        self._listen_to_all(topics.SAFE_COMMAND, self._on_command, _RELIABLE)
        self.listen(Float64MultiArray, topics.ESTIMATE, self._on_estimate, _SENSOR)

    def _listen_to_all(
        self, topic: str, callback: Callable[[bytes, bool], None], qos: QoSProfile
    ) -> None:
        """Each message of a backlog is checked, but ``callback`` is told which is the newest."""

        def on_message(data: bytes) -> None:
            for newer in take_backlog(subscription):
                callback(data, False)
                data = newer
                self.health.skipped += 1
            callback(data, True)
            self._follow()

        subscription = self.listen(JointState, topic, on_message, qos)

    def _on_state(self, data: bytes, newest: bool) -> None:
        joints, safe_set = self._states.unpack(data), self._interlock.conditions.safe_set
        reading, now = self._gate.read(self.health.now(), *joints), time.monotonic()
        if (sample := reading.sample) is not None and not reading.repeated:
            self._output.observe(sample.state, now - reading.age)
        self._interlock.take_state(joints.stamp, reading, now, newest)
        if sample is not None and not reading.fault:
            safe_set.time = 0.0 if sample.restarted else safe_set.time + sample.dt
            self._obstacles.advance(joints.stamp, safe_set.time)
            if problem := self._obstacles.problem():
                self._interlock.refuse(problem, now)
            self._status.note_state(sample)

    def _on_command(self, data: bytes, newest: bool) -> None:
        interlock = self._interlock
        try:
            stamp, command, _ = self._commands.read(data)
        except SampleError as error:
            interlock.refuse(f"A safe command is invalid. {error}", time.monotonic())
            return
        sent = interlock.take_command(stamp, command, time.monotonic(), newest)
        age = self._status.note_command(stamp, sent)  # One that was passed over is late, too.
        armed = interlock.mode is Mode.ARMED
        self._deliveries.note(stamp, age, armed=armed, newest=newest, sent=sent)

    def _on_estimate(self, data: bytes) -> None:
        if (content := self._estimates.unpack(data, self.health)) is not None:
            estimate = self._estimates.estimate
            estimate.data[:] = content[1]
            self._interlock.conditions.note_estimate(estimate.beyond_bounds)
            if estimate.ringing:
                self._interlock.refuse(_RINGING, time.monotonic())

    def _on_controller(self) -> None:
        controller = self._controller
        if controller.fit is not None:
            self._output.order[:] = controller.fit.order
        self._interlock.take_controller(controller.objection, controller.state == "active")
        self._status.note_controller()
        self._follow()

    def _on_request(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        interlock, self._wants_arming = self._interlock, False
        (interlock.arm if request.data else interlock.disarm)(time.monotonic())
        self._follow()
        return self._answer(request.data)

    def _answer(self, wanted: bool) -> SetBool.Response:
        if self.followed == wanted:
            return SetBool.Response(success=True, message=self._status.sentence)
        reason = self._interlock.refusal or self._interlock.fault
        return SetBool.Response(success=False, message=f"Not armed. {reason}")

    def _send_or_defer(self, response: SetBool.Response, caller: Any) -> None:
        if self._interlock.mode is Mode.TESTING:
            self._callers.append(caller)
        else:
            self._send_response(response, caller)

    def _arm_at_start(self) -> None:
        if self._interlock.mode is Mode.TESTING:
            self._arming_alarm.set(time.monotonic() + _AFTER_A_FAILED_TEST)
        elif self._wants_arming:
            self._interlock.arm(time.monotonic())
        self._follow()

    def _tick(self) -> None:
        self._interlock.tick(time.monotonic())
        self._follow()

    def _send(self, stamp: int, command: Vector, applied: Vector) -> None:
        self._command_topic.publish(self._output.write(self._interlock.commands, time.monotonic()))
        self._applied.command[:] = applied
        self._applied_topic.publish(self._applied.pack(stamp))

    def _follow(self) -> None:
        """After each call of the interlock: set its alarm, and say if it was armed or disarmed."""
        interlock = self._interlock
        self._alarm.set(interlock.due)
        if (armed := interlock.mode is Mode.ARMED) != self.followed:
            self.followed, self._wants_arming = armed, False
            if not armed:
                self._deliveries.publish()
                cause = interlock.fault or ("" if self._ending else "It was asked to.")
                self._cause_topic.publish(String(data=cause))
            self._armed_topic.publish(Bool(data=armed))
            if interlock.fault:
                self.get_logger().error(self._status.sentence)
            else:
                self.get_logger().info(self._status.sentence)
        while self._callers and interlock.mode is not Mode.TESTING:
            self._send_response(self._answer(True), self._callers.pop())

    def diagnose(self) -> dict[str, object]:
        self.expect_one_publisher(topics.COMMANDS)
        return self._status.diagnose()

    def close(self) -> None:
        interlock, self._ending = self._interlock, True
        pause: Callable[[float], object] = self.executor.spin_once if self.executor else time.sleep
        interlock.stop(time.monotonic())
        self._follow()
        if interlock.mode is Mode.ENDED:
            return
        while interlock.mode is not Mode.ENDED:
            wait = max(interlock.due - time.monotonic(), 1e-5)
            try:
                pause(wait)
            except Exception:  # What ended the node may strike again. Then finish without states.
                traceback.print_exc()
                pause = time.sleep
            interlock.tick(time.monotonic())
        if self._controller.objection:
            return
        for _ in range(_LAST_REPEATS):
            time.sleep(_LAST_PERIOD)
            self._command_topic.publish(self._output.message)
        self._command_topic.wait_for_all_acked(Duration(seconds=_DELIVERY))
        command = interlock.commands.command.round(3).tolist()
        self.get_logger().warning(
            f"The bridge has ended with the command {command}. {left_behind(self.settings)}"
        )


def main() -> int:
    return run_nodes(Bridge)


if __name__ == "__main__":
    sys.exit(main())
