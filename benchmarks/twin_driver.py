"""The twin as a driver over real DDS at 500 Hz, behind the nodes and the bridge.

The twin is recorded and calibrated, and only then does its drive get an offset. Its own impedance
controller leans every joint on its limits while a person pushes it. At the end its
states freeze in mid-swing. It needs an idle machine.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import twin
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray, String

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

from support.ros import Graph, overrides

from iidob_ros.nodes.common.backlog import take_backlog
from iidob_ros.nodes.common.topics import LATCHED
from iidob_ros.nodes.messages.serialisation import JointStateWriter

ARM = twin.PANDA
PERIOD = 0.002
OFFSET = (1.0, -1.5, 1.0, 1.5, 0.2, -0.2, 0.1)  # N m
SETTINGS = {
    "rate": 1 / PERIOD,
    "limits.lower": (ARM.home - twin.REACH).tolist(),
    "limits.upper": (ARM.home + twin.REACH).tolist(),
    "limits.effort_rate": 1000.0,
    "start": ARM.home.tolist(),
    "sensor.delay": 0.006,  # the twin's own 4 ms, and a period through the nodes
    "sensor.jitter": 0.002,
}
HARDWARE = (
    *("plant.type=hardware", "nominal.source=topic"),
    *("hardware.robot_adds_gravity=false", "hardware.arm_at_start=true"),
)


def calibrate(folder: Path) -> Path:
    first, recording, config = folder / "init.yaml", folder / "free.csv", folder / "twin.yaml"
    twin.save(recording, twin.record(twin.Twin(twin.Faults(), twin.pushes(0))))
    changes = overrides(*(f"{key}={value}" for key, value in SETTINGS.items()))
    for words in (
        ["init", ARM.urdf, "--out", first],
        ["calibrate", first, recording, "--command", "command{i}", "--out", config, *changes],
    ):
        subprocess.run([sys.executable, "-m", "iidob_ros", *map(str, words)], check=True)
    return config


class Driver:
    """Waits for no one. Until the first command comes, the twin's own controller holds it.

    Attributes:
        time: Seconds since it was armed.
        rows: That time and the true positions, at each cycle.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph, node, pushes = graph, graph.node, twin.pushes(1)
        self.time, self.rows, self.command, self.reported = 0.0, [], None, None
        self.arm = twin.Twin(twin.Faults(offset=OFFSET), lambda _: pushes(self.time))
        self.state = JointStateWriter(ARM.joints, position=True, velocity=True)
        self.nominal = JointStateWriter(ARM.joints)
        self.states = node.create_publisher(JointState, "joint_states", 10)
        self.nominals = node.create_publisher(JointState, "nominal_command", 10)
        self.commands = node.create_subscription(
            Float64MultiArray, "effort_controller/commands", self.take, 10, raw=True
        )
        self.armed, self.causes = False, graph.listen(String, "disarm_cause", LATCHED)
        self.arming = node.create_subscription(Bool, "armed", self.note, LATCHED, raw=True)
        self.due = time.time_ns()

    def take(self, data: bytes) -> None:
        self.command = np.array(deserialize_message(data, Float64MultiArray).data)

    def note(self, data: bytes) -> None:
        self.armed = deserialize_message(data, Bool).data

    def wait(self) -> None:
        self.due += round(PERIOD * 1e9)
        time.sleep(max(self.due - time.time_ns(), 0) * 1e-9)

    def cycle(self, *, frozen: bool = False) -> None:
        if not frozen:
            self.reported = self.arm.measure()
        state = self.state
        state.position[:], state.velocity[:], state.effort[:] = q, v, _ = self.reported
        self.nominal.effort[:] = self.arm.impedance(q, v, ARM.lean(self.time))
        self.nominals.publish(self.nominal.pack(self.due))
        self.states.publish(state.pack(self.due))
        for _ in range(round(PERIOD / ARM.period)):
            self.arm.step(self.nominal.effort if self.command is None else self.command)
        if self.armed:
            self.time += PERIOD
            self.rows.append([self.time, *self.arm.data.qpos])
        else:
            self.graph.executor.spin_once(0)
        self.wait()
        for data in take_backlog(self.commands)[-1:]:
            self.take(data)
        for data in take_backlog(self.arming):
            self.note(data)


def measure(graph: Graph, driver: Driver, seconds: float) -> None:
    deadline = time.monotonic() + 90
    while not driver.armed and time.monotonic() < deadline:
        driver.cycle()
    while driver.armed and driver.time < seconds:
        driver.cycle()
    if not driver.armed:
        graph.spin(0.5)
        sys.exit(f"Not armed at {driver.time:.2f} s: {[cause.data for cause in driver.causes]}")
    rows = np.array(driver.rows)
    gap, phase = twin.REACH - np.abs(rows[:, 1:] - ARM.home), rows[:, 0] % 4
    lost = gap[(phase > 1.8) & (phase < 3.4)].mean(axis=0).max()
    since = driver.time
    while driver.armed and driver.time < since + 2:
        driver.cycle(frozen=True)
    print(f"Disarmed: {graph.until(lambda: driver.causes, limit=5)[-1].data}")
    print("| Least gap (rad) | Lost (rad) | Frozen states until disarmed (s) |\n|---|---|---|")
    print(f"| {gap.min():.4f} | {lost:.4f} | {driver.time - since:.3f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config", type=Path, help="a calibrated config, to skip that step")
    parser.add_argument("--seconds", type=float, default=24.0, help="a multiple of 4")
    parser.add_argument("--separate", action="store_true", help="a process for each node")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Graph(folder) as graph:
        config = (arguments.config or calibrate(Path(folder))).absolute()
        composed = [] if arguments.separate else ["--composed"]
        graph.iidob("run", config, *composed, *overrides(*HARDWARE), limit=120 + arguments.seconds)
        measure(graph, Driver(graph), arguments.seconds)


if __name__ == "__main__":
    main()
