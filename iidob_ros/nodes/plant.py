"""The simulated plant node. It sets the rate, and keeps the run's log."""

import math
import shlex
import sys
import time

import numpy as np
from geometry_msgs.msg import Wrench, WrenchStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.errors import DivergenceError, SampleError, SettingsError
from iidob_ros.core.system import Vector
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.obstacles import Obstacles
from iidob_ros.nodes.common.process import CROSSED
from iidob_ros.nodes.common.readiness import when_ready
from iidob_ros.nodes.common.run_tracker import RunTracker
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.messages.commands import CommandReader
from iidob_ros.nodes.messages.disturbance_units import DisturbanceUnits
from iidob_ros.nodes.messages.packets import DecisionPacket
from iidob_ros.nodes.messages.serialisation import JointStateWriter, stamp_of, wrench_message
from iidob_ros.settings.run import is_simulated
from iidob_ros.settings.shipped import config_folder
from iidob_ros.simulation.loop import Step
from iidob_ros.simulation.simulator import Simulator

_ASK_AGAIN = 0.1


class PlantNode(IidobNode):
    """Publishes a sample, takes its command, and steps.

    In lockstep it steps once the command is there, and repeats the sample until it is. On the wall
    clock it steps when the next sample is due; without the command, the sample counts as late.
    """

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("plant", runtime)
        settings, model = self.settings, self.model
        if not is_simulated(settings):
            raise SettingsError(
                f"plant.type is {settings['plant.type']}: there is nothing to simulate."
            )
        self._simulator = simulator = Simulator(settings, model)
        load(*simulator.kernels)
        simulator.start()
        self._tracker = RunTracker(self)
        self._period = 1 / settings["rate"]
        self._pace = self._period / (settings["run.speed"] if self.lockstep else 1)
        self._last_index = np.round(self._tracker.duration * settings["rate"])
        self._state = JointStateWriter(
            self.layout.names,
            position=True,
            velocity=self.layout.has_velocity,
            effort=self.layout.has_effort,
        )
        self._effort_scale = settings.vector("sensor.effort_scale", len(self.layout.inputs))
        self._units = DisturbanceUnits(model)
        estimated = model.arm is not None and settings["sensor.velocity"] == "estimated"
        self._differences = self.lockstep and estimated
        self._commands = CommandReader(self.layout.inputs, model.interface)
        self._decision = DecisionPacket(model)
        self._decision.target[:] = math.nan
        self._command: Vector | None = None
        self._answered = self._decided = False
        self._epoch = self._stamp = self._late = self._repeats = self._reported_late = 0
        self._began = self._asked = 0.0
        self._sent = b""
        self._ending: str | None = "Interrupted."

        self._publish = self.advertise(JointState, topics.JOINT_STATES).publish
        self.publish_description()
        self._disturbance_topic = self.inspection(JointState, topics.TRUE_DISTURBANCE)
        if model.arm is not None:
            self._wrench_topic = self.inspection(WrenchStamped, topics.TRUE_WRENCH)
        self._obstacles = Obstacles(self)
        self.subscribe(Wrench, topics.PUSH, self._on_push, 10)
        self.listen(JointState, topics.SAFE_COMMAND, self._on_command, topics.RELIABLE)
        self.listen(Float64MultiArray, topics.DECISION, self._on_decision, topics.RELIABLE)
        self._next, self._again = runtime.alarm(self._step), runtime.alarm(self._ask_again)
        when_ready(self, self._begin)

    def _begin(self) -> None:
        self._began, self._epoch = time.monotonic(), self.health.now()
        self._offer()
        self.get_logger().info(self._welcome())

    def _welcome(self) -> str:
        duration = self._tracker.duration
        end = f"for {duration:g} simulated seconds" if duration < math.inf else "until Ctrl-C"
        lines = [
            f"The simulation is running {end}, and will then give its verdict.",
            f"{self.topic_name(topics.LEAST_BARRIER)} stays above 0 while no limit is crossed.",
            f"{self.topic_name(topics.FILTERED_DISTURBANCE)} is the estimate of "
            f"{self.topic_name(topics.TRUE_DISTURBANCE)}, which the filter is not told.",
        ]
        if self.model.arm is not None and self.get_namespace() == "/":
            perspective = shlex.quote(str(config_folder() / "iidob.perspective"))
            lines.append(f"To see them: rqt --perspective-file {perspective}")
        return "\n  ".join(lines)

    def _offer(self) -> None:
        """Publish the simulator's sample, and arrange for the step after it."""
        simulator, state, now = self._simulator, self._state, time.monotonic()
        self._stamp = stamp = self._epoch + simulator.stamp
        self._obstacles.advance(stamp, simulator.time)
        self._answered = self._decided = False
        due = self._due()
        if simulator.measured is None or not self.lockstep:
            self._next.set(due)
        else:
            self._again.set(now + _ASK_AGAIN)
        if simulator.measured is None or (now > due and not self.lockstep):
            return  # Lost, or so overdue that a newer sample follows at once.
        reported = simulator.effort / self._effort_scale
        position, velocity, effort = self.layout.fields(simulator.measured, reported)
        if self._differences and self._sent:
            dt = (stamp - stamp_of(self._sent)) * 1e-9
            velocity = ((position - state.position) / dt).tolist()
        state.position[:], state.velocity[:], state.effort[:] = position, velocity, effort
        self._sent, self._asked = state.pack(stamp), now
        self._publish(self._sent)
        self.health.count(stamp)
        if self.inspected:
            self._show(stamp)

    def _show(self, stamp: int) -> None:
        simulator, arm = self._simulator, self.model.arm
        if self._disturbance_topic.wanted:
            self._units.set_state(simulator.state)
            torques = self._units.value(simulator.truth.disturbance)
            self._disturbance_topic.publish(self._units.message(stamp, torques))
        if arm is not None and self._wrench_topic.wanted:
            self._wrench_topic.publish(wrench_message(stamp, arm.body.root, simulator.pushed[:6]))

    def _due(self) -> float:
        return self._began + (self._simulator.index + 1) * self._pace

    def _on_command(self, data: bytes) -> None:
        try:
            command = self._commands.read(data)
        except SampleError as error:
            self.health.warn("command", f"A safe command was rejected. {error}", error=True)
            return
        stamp = command.stamp
        if not self.lockstep:
            self._tracker.latencies.add((self.health.now() - stamp) * 1e-9)
        elif stamp != self._stamp or self._answered:
            return
        elif self._simulator.index:
            self._tracker.latencies.add(time.monotonic() - self._asked)
        self._command, self._answered = np.array(command.values), stamp == self._stamp
        self._step_if_complete()

    def _on_decision(self, data: bytes) -> None:
        content = self._decision.unpack(data, self.health)
        if content is not None and (content[0] == self._stamp or not self.lockstep):
            self._decision.data[:], self._decided = content[1], True
            self._step_if_complete()

    def _step_if_complete(self) -> None:
        if self.lockstep and self._answered and self._decided:
            if not self._simulator.index:
                self._began = time.monotonic()
            self._again.set(math.inf)
            self._next.set(self._due())

    def _ask_again(self) -> None:
        now, limit = time.monotonic(), self.settings["run.timeout"]
        if now - self._asked > limit:
            self._end(f"No command came for {limit:g} s at t = {self._simulator.time:g} s.")
            return
        self._repeats += 1
        self._publish(self._sent)
        self._again.set(now + _ASK_AGAIN)

    def _step(self) -> None:
        simulator, truth, decision = self._simulator, self._simulator.truth, self._decision
        simulator.apply(self._command)
        self._command, estimate = None, decision.estimate
        self._late += simulator.measured is not None and not self._answered
        self._tracker.add(
            Step(
                time=simulator.time,
                state=simulator.state,
                applied=simulator.applied,
                disturbance=truth.disturbance,
                barriers=truth.barriers,
                least=truth.least,
                estimate=estimate.disturbance,
                error_bound=estimate.error_bound,
                nominal=decision.nominal,
                target=decision.target,
                status=decision.status,
                beyond_bounds=estimate.beyond_bounds,
                lost=not self._answered,
                command=decision.command,
                reported=estimate.input,
                ringing=estimate.ringing,
            ),
            decision.lapses if self._decided else (),
        )
        if simulator.index >= self._last_index:
            self._end(None)
            return
        try:
            simulator.advance()
        except DivergenceError as error:
            self._end(str(error))
            return
        self._offer()

    def _on_push(self, message: Wrench) -> None:
        force, torque = message.force, message.torque
        values = [force.x, force.y, force.z, torque.x, torque.y, torque.z]
        if np.isfinite(values).all():
            push = self._simulator.extra_push[:6]
            push[:] = values[: len(push)]
        else:
            self.health.warn("push", f"A push was rejected: it is not finite: {values}.")

    def _end(self, failure: str | None) -> None:
        self._ending = failure
        self.runtime.stop(CROSSED if failure else 0)

    def diagnose(self) -> dict[str, object]:
        self.expect_one_publisher(topics.SAFE_COMMAND)
        if late := self._late - self._reported_late:
            self.health.warn("late", f"{late} samples got no command in time, {self._late} in all.")
        self._reported_late = self._late
        return {
            "simulated time (s)": self._simulator.time,
            "late samples": self._late,
            "repeated samples": self._repeats,
        }

    def close(self) -> int:
        super().close()
        ending = {"stopped": self._ending} if self._ending else {}
        return self._tracker.close(late_samples=self._late, **ending)


def main() -> int:
    return run_nodes(PlantNode)


if __name__ == "__main__":
    sys.exit(main())
