"""A two-link arm behind a driver that behaves as ros2_control's forward controller does.

It keeps its own time and waits for no one, holds the last torque for ever, and publishes its joints
shuffled among others, beside a gripper. Brakes hold the arm until the first command.

    python -m support.driver FOLDER RATE [best_effort] [adds_gravity] [no_effort]

It writes what happens to FOLDER/driver.jsonl, with monotonic times, and does what the word in
FOLDER/order says: mute, push, or the name of a field to fill with NaN.
"""

import json
import math
import sys
import time
from pathlib import Path

import numpy as np
import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray
from support.two_link import advance, gravity

from iidob_ros.nodes.common.runtime import fastest_executor
from iidob_ros.nodes.common.topics import LATCHED
from iidob_ros.nodes.messages.serialisation import to_time

FRICTION = 0.2
NOISE = 0.001
PUSH = np.array([1.5, -0.6])


class Driver:
    def __init__(self, node, folder, options):
        self.options, self.folder = options, folder
        self.log = (folder / "driver.jsonl").open("w", buffering=1)
        self.random = np.random.default_rng(0)
        self.state = np.array([0.3, -0.2, 0.0, 0.0])
        self.latest = self.command = None
        self.order, self.push, self.time = "", 0.0, time.monotonic()
        self.epoch = time.time_ns() - time.monotonic_ns()
        best_effort = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
        quality = best_effort if "best_effort" in options else 10
        self.publisher = node.create_publisher(JointState, "joint_states", quality)
        node.create_subscription(Float64MultiArray, "effort_controller/commands", self.take, 1000)
        node.create_subscription(Bool, "armed", lambda m: self.note("armed", m.data), LATCHED)

    def note(self, kind, value):
        self.log.write(json.dumps([kind, time.monotonic(), value]) + "\n")

    def take(self, message):
        self.latest = np.array(message.data)
        self.note("command", self.latest.tolist())

    def motors(self, q):
        if self.command is None:
            return gravity(q)
        return self.command + ("adds_gravity" in self.options) * gravity(q)

    def outside(self, v):
        return self.push * PUSH - FRICTION * v

    def tick(self):
        now = time.monotonic()
        elapsed, self.time = now - self.time, now
        if (order := (self.folder / "order").read_text()) != self.order:
            self.order = order
            self.note("order", order)
        self.push += min(max((order == "push") - self.push, -elapsed), elapsed)
        if self.command is not None:
            self.state = advance(self.state, lambda q, v: self.motors(q) + self.outside(v), elapsed)
        q, v = self.state[:2], self.state[2:] + self.random.uniform(-NOISE, NOISE, 2)
        self.note("state", [*q, *v])
        self.publish(to_time(self.epoch + round(now * 1e9)), q, v, self.motors(q))
        self.command = self.latest

    def publish(self, stamp, q, v, effort):
        gripper = JointState(name=["finger"], position=[0.01])
        gripper.header.stamp = stamp
        if self.random.random() < 0.1:
            self.publisher.publish(gripper)
        if self.order == "mute":
            return
        fields = {"position": q, "velocity": v, "effort": effort}
        for name in (self.order, "effort" * ("no_effort" in self.options)):
            if name in fields:
                fields[name] = [math.nan, math.nan]
        rows = {name: [float(two[1]), math.nan, float(two[0])] for name, two in fields.items()}
        message = JointState(name=["joint2", "camera_tilt", "joint1"], **rows)
        message.header.stamp = stamp
        self.publisher.publish(message)


def main(folder, rate, *options):
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node, executor = rclpy.create_node("driver"), fastest_executor()
    executor.add_node(node)
    driver, period = Driver(node, Path(folder), options), 1 / float(rate)
    while True:
        due = (time.monotonic() // period + 1) * period
        while (wait := due - time.monotonic()) > 0:
            executor.spin_once(wait)
        driver.tick()


if __name__ == "__main__":
    main(*sys.argv[1:])
