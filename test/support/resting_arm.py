"""A driver of the two-link arm at rest, and the loop's nodes started by hand behind it."""

import math
import sys

import pytest
from sensor_msgs.msg import JointState

from iidob_ros.bringup.transport import hardware_environment
from iidob_ros.core.codegen.kernel import load
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.messages.serialisation import from_time, to_time
from iidob_ros.settings.files import dump_settings, load_settings
from iidob_ros.settings.stages import Stages

TRACKED = ["rate=100", "safety.margin=tracked", "observer.eta=0.01", "safety.lambdas=10"]
PERIOD = 10**7

#: What holds the two 1 m, 1 kg rods at q = (0.5, 0).
GRAVITY = [2 * 9.81 * math.cos(0.5), 0.5 * 9.81 * math.cos(0.5)]


def start_nodes(graph, nodes, *changes):
    """One process of ``nodes``, on the manipulator's config with ``changes``."""
    config = graph.folder / f"{'-'.join(nodes)}.yaml"
    settings = load_settings("manipulator", [*TRACKED, *changes])
    config.write_text(dump_settings(settings))
    stages = Stages(settings)  # Compiled here, so that no test's patience has to cover that.
    load(stages.observer.kernel, stages.disturbance_filter.kernel, stages.safety_filter.kernel)
    command = [sys.executable, "-m", "iidob_ros.nodes.composed", *nodes]
    command += ["--ros-args", "--params-file", config]
    transport = hardware_environment() if settings["plant.type"] == "hardware" else {}
    return graph.start(*command, environment=graph.environment | transport, limit=240)


def stamped(message, stamp):
    message.header.stamp = to_time(stamp)
    return message


class Driver:
    """A best-effort driver of an arm at rest, with the joints reversed and a finger between."""

    def __init__(self, graph, stamp, topic="joint_states"):
        self.graph, self.stamp, self.reports = graph, stamp, graph.diagnostics()
        self.publisher = graph.node.create_publisher(JointState, topic, topics.SENSOR)
        self.commands = graph.listen(JointState, "safe_command")
        self.torques = graph.listen(JointState, "estimated_disturbance", 1)
        self.effort = [GRAVITY[1], 0.0, GRAVITY[0] - 3.0]

    def send(self, step=PERIOD, **fields):
        self.stamp += step
        content = {"name": ["joint2", "finger", "joint1"], "position": [0.0, math.nan, 0.5]}
        content |= {"velocity": [0.0] * 3, "effort": self.effort}
        self.publisher.publish(stamped(JointState(**content | fields), self.stamp))

    def until(self, condition, send=None):
        self.graph.until(condition, meanwhile=send or self.send)

    def answered_since(self, stamp):
        stamps = (from_time(command.header.stamp) for command in self.commands)
        return [answered for answered in stamps if answered > stamp]

    def runs(self, samples=1):
        """Send until ``samples`` more have been answered."""
        now = self.stamp
        self.until(lambda: len(self.answered_since(now)) >= samples)

    def estimates(self, torques, messages=None):
        expected, seen = (
            pytest.approx(torques, abs=1e-3),
            self.torques if messages is None else messages,
        )
        self.until(lambda: seen and list(seen[-1].effort) == expected)

    def says(self, node, words, send=None):
        self.until(lambda: node in self.reports and words in self.reports[node].message, send)
        return self.reports[node]
