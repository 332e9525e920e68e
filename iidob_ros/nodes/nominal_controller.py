"""The nominal controller node: the estimate and a reference in, an unfiltered command out."""

import math
import sys
from collections import deque
from collections.abc import Callable, Sequence

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.errors import SampleError
from iidob_ros.core.system import Vector
from iidob_ros.core.tracking import tracked_size
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.messages.commands import CommandReader, CommandWriter
from iidob_ros.nodes.messages.packets import EstimatePacket
from iidob_ros.nodes.messages.serialisation import from_time
from iidob_ros.simulation.goals import Goals
from iidob_ros.simulation.waypoints import Waypoint

_UNANSWERED = 16  # samples whose safe command may still come


class NominalController(IidobNode):
    input_topic = topics.ESTIMATE

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("nominal_controller", runtime, gains="controller")
        settings, system = self.settings, self.model.system
        self._controller = self.stages.controller
        load(self._controller.kernel)
        self._hardware = settings["plant.type"] == "hardware"
        self._goals = Goals(settings, self.model)
        initial = settings["reference.initial"] or ("hold" if self._hardware else "sine")
        self._holds = initial == "hold"
        if self._holds:
            self._goals.follow(0.0, [], [])
        names, interface = system.input_names, self.model.interface
        self._packet, self._commands = EstimatePacket(system), CommandReader(names, interface)
        self._writer = CommandWriter(names, interface, target=True)
        self._writer.target[:] = math.nan
        self._target = self._writer.target[: tracked_size(system)]
        self._received = self._sent = self._waiting = b""
        self._stamp: int | None = None
        self._safe_stamp: int | None = None
        self._safe: Sequence[float] | None = None
        self._time = 0.0
        self._asked: deque[tuple[int, Vector, Vector]] = deque(maxlen=_UNANSWERED)
        self._listens = self._steered = False

        self._publish = self.advertise(JointState, topics.NOMINAL_COMMAND).publish
        self.watch_arming()
        self.subscribe(JointState, topics.REFERENCE, self._on_target, 10)
        self.subscribe(JointTrajectory, topics.JOINT_TRAJECTORY, self._on_trajectory, 10)
        if self._controller.lead:  # Predicting over the delay needs the commands on their way.
            self._listen_to_filter()
        self.listen_newest(Float64MultiArray, topics.ESTIMATE, self._on_estimate, topics.RELIABLE)

    def _listen_to_filter(self) -> None:
        if not self._listens:
            self.listen(JointState, topics.SAFE_COMMAND, self._on_safe, topics.RELIABLE)
        self._listens = True

    def _on_estimate(self, data: bytes) -> None:
        if data == self._received:
            self._publish(self._sent)
        elif self.lockstep and self._controller.lead and self._safe_stamp != self._stamp:
            self._waiting = data
        else:
            self._step(data)

    def _on_safe(self, data: bytes) -> None:
        try:
            command = self._commands.read(data)
            self._safe_stamp, self._safe = command.stamp, command.values
            for stamp, target, nominal in self._asked:
                if stamp == command.stamp:
                    self._goals.note_change(target, nominal - command.values)
        except SampleError as error:
            self.health.warn("command", f"A safe command was rejected. {error}")
        if self._waiting and self._safe_stamp == self._stamp:
            data, self._waiting = self._waiting, b""
            self._step(data)

    def _step(self, data: bytes) -> None:
        if (content := self._packet.unpack(data, self.health)) is None:
            return
        controller, estimate = self._controller, self._packet.estimate
        stamp, estimate.data[:] = content
        time, first = estimate.time, self._stamp is None
        restarted = self._holds if first else time <= self._time
        if restarted or (self._hardware and not self.followed):
            self._goals.restart(estimate.state)  # So that nothing leaps, as on arming.
        if restarted:
            self.health.restart()
        if not self.followed:
            controller.resynchronise()
        elif self._safe is not None:
            controller.note_sent(self._safe)
        if self._steered and (news := self._goals.advance(estimate, controller.lead)):
            self.health.warn("blocked", news)
        target = self._goals.at(time + controller.lead)
        self._target[:] = (self._goals.at(time) if controller.lead else target)[0]
        try:
            self._writer.command[:] = controller.step(estimate, target)
        except SampleError as error:
            self.health.warn("controller", str(error), error=True)
            return
        self._sent = self._writer.pack(stamp)
        self._publish(self._sent)
        self._received, self._stamp, self._time = data, stamp, time
        self.health.count(stamp)
        if self._steered:
            self._asked.append((stamp, target[0], self._writer.command.copy()))

    def _on_target(self, message: JointState) -> None:
        self._steer(lambda now: self._goals.go_to(now, message.name, message.position))

    def _on_trajectory(self, message: JointTrajectory) -> None:
        points = [
            Waypoint(
                time=from_time(p.time_from_start) * 1e-9,
                positions=p.positions,
                velocities=p.velocities,
                accelerations=p.accelerations,
            )
            for p in message.points
        ]
        stamp, start = from_time(message.header.stamp), None
        if stamp and self._stamp is not None:
            # In lockstep the samples' stamps fall behind the clock that the sender read.
            origin = self.health.now() if self.lockstep else self._stamp
            start = self._time + (stamp - origin) * 1e-9
        self._steer(lambda now: self._goals.follow(now, message.joint_names, points, start))

    def _steer(self, change: Callable[[float], None]) -> None:
        try:
            if self._hardware and not self.followed:
                raise SampleError("The bridge is disarmed. Arm it first.")
            if self._holds and self._stamp is None:
                raise SampleError("There is no state yet to start from.")
            change(self._time + self._controller.lead)
            self._steered = True
            self._listen_to_filter()
        except SampleError as error:
            self.health.warn("reference", f"A target or trajectory was rejected. {error}")


def main() -> int:
    return run_nodes(NominalController)


if __name__ == "__main__":
    sys.exit(main())
