"""State to safe command over DDS, against rings of empty nodes in the same run.

    python benchmarks/ring.py [CONFIG] [--set KEY=VALUE] [--rates 500 1000] [--rounds 3]
    python benchmarks/ring.py --tabletop --layouts composed --rates 1000

A probe takes the plant's place. It steps the simulator on the wall clock with the newest command,
sends its joint states, and times each answer. It does so in turn through three rings on the same
executor:

    iidob   the estimator, disturbance filter, nominal controller and safety filter
    empty   four nodes that publish the JointState that they receive
    bytes   the same without deserialising it, which is the least that rclpy can do

A sample is late if its answer has not come when the next is due. One that our nodes skip is timed
until the answer to a newer one, so skipping hides no delay. With --tabletop the arm is a Panda
among 25 balls. With --tracker the probe also reports where they all are, 100 times a second.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from functools import partial
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Transform, Vector3
from rclpy.node import Node
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState, MultiDOFJointState

from iidob_ros.cli import options
from iidob_ros.core.codegen.kernel import load
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.process import SUPERVISOR_VARIABLE
from iidob_ros.nodes.common.readiness import when_ready
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.composed import NODES
from iidob_ros.nodes.messages.commands import CommandReader
from iidob_ros.nodes.messages.serialisation import JointStateWriter, stamp_of
from iidob_ros.settings.files import dump_settings
from iidob_ros.settings.run import LOOP_NODES
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.loop import Loop
from iidob_ros.simulation.simulator import Simulator

RINGS = ("iidob", "empty", "bytes")
HOPS = 4
BLOCK = 4.0
PAUSE = 0.1
TRACKER_RATE = 100.0
TIME_LIMIT = 60.0


class Empty(Node):
    def __init__(self, ring: str, hop: int, runtime: Runtime) -> None:
        super().__init__(f"{ring}{hop}")
        publisher = self.create_publisher(JointState, f"{ring}/hop{hop + 1}", topics.RELIABLE)
        quality = topics.RELIABLE if hop else topics.SENSOR
        self.create_subscription(
            JointState, f"{ring}/hop{hop}", publisher.publish, quality, raw=ring == "bytes"
        )

    def close(self) -> None:
        pass


class Probe(IidobNode):
    """Prints as JSON each sample's delays since it was sent and due, and if it was skipped."""

    def __init__(self, tracks: bool, runtime: Runtime) -> None:
        super().__init__("probe", runtime)
        self._period = 1 / self.settings["rate"]
        self._simulators = {ring: Simulator(self.settings, self.model) for ring in RINGS}
        for simulator in self._simulators.values():
            load(*simulator.kernels)
            simulator.start()
        # The other rings give no commands, so their simulators get those of a run made beforehand.
        self._planned = [step.command.copy() for step in Loop(self.settings).run(BLOCK)]
        layout, self._command = self.layout, None
        self._reader = CommandReader(layout.inputs, layout.interface)
        self._writer = JointStateWriter(
            layout.names,
            position=True,
            velocity=layout.has_velocity,
            effort=layout.interface == "effort",
        )
        self._obstacles = self._report_obstacles() if tracks else b""
        self._tracker = self.advertise(MultiDOFJointState, topics.OBSTACLES)
        self._tracker_turn = max(round(self.settings["rate"] / TRACKER_RATE), 1)
        ends = {ring: (f"{ring}/hop0", f"{ring}/hop{HOPS}") for ring in RINGS}
        ends["iidob"] = topics.JOINT_STATES, topics.SAFE_COMMAND
        self._senders = {}
        for ring, (first, last) in ends.items():
            self._senders[ring] = self.advertise(JointState, first)
            self.listen(JointState, last, partial(self._on_answer, ring), topics.RELIABLE)
        self._blocks = list(RINGS)
        self._delays = {ring: [] for ring in RINGS}
        self._open = {ring: deque() for ring in RINGS}
        self._index, self._start, self._epoch = 0, 0.0, 0
        self._alarm = runtime.alarm(self._send)
        when_ready(self, lambda: self._alarm.set(time.monotonic() + 1))

    def _report_obstacles(self) -> bytes:
        """A tracker's message that has each ball where the config has it; empty without balls."""
        workspace, message = self.model.workspace, MultiDOFJointState()
        for name, obstacle in workspace.obstacles.current.items() if workspace else ():
            if not (obstacle.size.any() or obstacle.velocity.any()):
                x, y, z = obstacle.centre.tolist()
                message.joint_names.append(name)
                message.transforms.append(Transform(translation=Vector3(x=x, y=y, z=z)))
        return serialize_message(message) if message.joint_names else b""

    def _send(self) -> None:
        if not self._blocks:
            print(json.dumps(self._delays), flush=True)
            self.runtime.stop()
            return
        if not self._index:
            self._start, self._epoch = time.monotonic(), time.time_ns()
        ring, writer, offset = self._blocks[0], self._writer, self._index * self._period
        simulator = self._simulators[ring]
        if self._index:
            simulator.apply(self._command if ring == "iidob" else self._planned[self._index - 1])
            simulator.advance()
        fields = self.layout.fields(simulator.measured, simulator.effort)
        writer.position[:], writer.velocity[:], writer.effort[:] = fields
        stamp, delays = self._epoch + round(offset * 1e9), [np.nan, np.nan, True]
        message = writer.pack(stamp)
        self._delays[ring].append(delays)
        self._open[ring].append((stamp, delays, time.monotonic(), self._start + offset))
        if time.monotonic() < self._start + offset + self._period:  # else a newer one is due
            self._senders[ring].publish(message)
        if ring == "iidob" and self._obstacles and not self._index % self._tracker_turn:
            self._tracker.publish(self._obstacles)
        self._index = (self._index + 1) % len(self._planned)
        self._alarm.set(self._start + offset + (self._period if self._index else PAUSE))
        if not self._index:
            del self._blocks[0]

    def _on_answer(self, ring: str, data: bytes) -> None:
        now, answered, waiting = time.monotonic(), stamp_of(data), self._open[ring]
        if ring == "iidob":
            self._command = np.array(self._reader.read(data).values)
        while waiting and waiting[0][0] <= answered:
            stamp, delays, sent, due = waiting.popleft()
            delays[:] = now - sent, now - due, stamp != answered


def measure(settings: Settings, composed: bool, tracks: bool) -> dict[str, np.ndarray]:
    """Start the processes of one layout, and return the probe's delays by ring."""
    members = [*LOOP_NODES[1:], *(f"{ring}:{hop}" for ring in RINGS[1:] for hop in range(HOPS))]
    probe = f"probe:{tracks:d}"
    groups = [[probe, *members]] if composed else [[name] for name in (probe, *members)]
    environment = {
        **os.environ,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": os.environ.get("ROS_DOMAIN_ID", "81"),
        "OPENBLAS_NUM_THREADS": "1",
        SUPERVISOR_VARIABLE: str(os.getpid()),
    }
    with tempfile.TemporaryDirectory() as folder:
        parameters = Path(folder) / "parameters.yaml"
        parameters.write_text(dump_settings(settings), encoding="utf-8")
        ros = ["--ros-args", "--params-file", str(parameters), "--log-level", "error"]
        children = [
            subprocess.Popen(
                [sys.executable, __file__, "--child", ",".join(group), *ros],
                env=environment,
                stdout=subprocess.PIPE,
            )
            for group in groups
        ]
        try:
            output, _ = children[0].communicate(timeout=TIME_LIMIT)
        finally:
            for child in children:
                child.terminate()
            for child in children:
                child.wait()
    return {ring: np.array(delays) for ring, delays in json.loads(output).items()}


def child(names: list[str]) -> int:
    def kind(name: str):
        ring, _, number = name.partition(":")
        if not number:
            return NODES[name]
        return (
            partial(Probe, number == "1") if ring == "probe" else partial(Empty, ring, int(number))
        )

    return run_nodes(*map(kind, names))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("config", nargs="?", default="manipulator")
    parser.add_argument("--set", action="append", default=[], dest="overrides")
    parser.add_argument("--rates", type=float, nargs="+", default=[500, 1000])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--layouts", nargs="+", choices=("composed", "separate"))
    parser.add_argument("--tabletop", action="store_true", help="the cluttered scene, for CONFIG")
    parser.add_argument("--tracker", action="store_true", help="report the balls, too")
    arguments = parser.parse_args()
    if arguments.tabletop:
        from scenes import tabletop

        given = tabletop().changed({"sensor.jitter": 0.001})
    else:
        given = options.settings_from(arguments)
    print(
        "| Layout | Rate (Hz) | Ring | Median (us) | p99 (us) | Late | Skipped "
        "| iidob's median over it | iidob's p99 over it |"
    )
    print("|---" * 9 + "|")
    for layout in arguments.layouts or ("composed", "separate"):
        for rate in arguments.rates:
            changes = {"rate": rate, "run.clock": "wall", "plant.type": "sim"}
            settings, composed = given.changed(changes), layout == "composed"
            rounds = [
                measure(settings, composed, arguments.tracker) for _ in range(arguments.rounds)
            ]
            delays = {ring: np.vstack([found[ring] for found in rounds]) for ring in RINGS}
            ours = np.nanpercentile(delays["iidob"][:, 0], [50, 99])
            for ring, rows in delays.items():
                waited, overdue, skipped = rows.T
                median, p99 = theirs = np.nanpercentile(waited, [50, 99])
                late = 1 - np.mean(overdue < 1 / rate)
                ratios = ["" if ring == "iidob" else f"{ratio:.2f}" for ratio in ours / theirs]
                print(
                    f"| {layout} | {rate:g} | {ring} | {median * 1e6:.0f} | {p99 * 1e6:.0f} "
                    f"| {late:.1%} | {skipped.mean():.1%} | {' | '.join(ratios)} |",
                    flush=True,
                )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        sys.exit(child(sys.argv[2].split(",")))
    main()
