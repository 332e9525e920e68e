"""A two-link arm behind a driver that behaves as ros2_control does.

It keeps its own time and waits for no one, and publishes its joints shuffled among others, beside a
gripper. Its node has the controller's name, parameters and lifecycle events. Brakes hold the arm
while the controller gives no command, and what is sent to an inactive controller is lost.

    python -m support.driver FOLDER RATE [OPTION...]

The options are best_effort, adds_gravity, no_effort, trajectory, position, velocity, swapped (the
controller lists joint2 first) and inactive.

It writes what happens to FOLDER/driver.jsonl, with monotonic times, and does what the word in
FOLDER/order says: mute, freeze, push, ring, activate, deactivate, or a field's name, to make it
NaN.
"""

import json
import math
import sys
import time
from pathlib import Path

import numpy as np
import rclpy
from lifecycle_msgs.msg import State, TransitionEvent
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray
from support.controllers import Forward, Trajectory, advance_servo
from support.two_link import advance, gravity
from trajectory_msgs.msg import JointTrajectory

from iidob_ros.nodes.common.runtime import fastest_executor
from iidob_ros.nodes.common.topics import LATCHED
from iidob_ros.nodes.messages.serialisation import to_time

FRICTION = 0.2
NOISE = 0.001
PUSH = np.array([1.5, -0.6])


class Driver:
    def __init__(self, folder, options):
        self.options, self.folder = options, folder
        self.log = (folder / "driver.jsonl").open("w", buffering=1)
        self.random = np.random.default_rng(0)
        self.state = np.array([0.3, -0.2, 0.0, 0.0])
        self.command = self.reported = None
        self.order, self.push, self.time = "", 0.0, time.monotonic()
        self.epoch = time.time_ns() - time.monotonic_ns()

        self.interface = next((i for i in ("position", "velocity") if i in options), "effort")
        joints = ["joint2", "joint1"] if "swapped" in options else ["joint1", "joint2"]
        trajectory = "trajectory" in options
        self.controller = (Trajectory if trajectory else Forward)(joints, self.interface)
        self.controller.activate(self.state[:2])
        self.active = "inactive" not in options

        name = f"{self.interface}_controller"
        self.node = node = rclpy.create_node(name)
        node.declare_parameters("", list(self.controller.parameters.items()))
        self.events = node.create_publisher(TransitionEvent, "~/transition_event", 10)
        best_effort = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
        quality = best_effort if "best_effort" in options else 10
        self.publisher = node.create_publisher(JointState, "joint_states", quality)
        kind = JointTrajectory if trajectory else Float64MultiArray
        node.create_subscription(kind, f"{name}/{self.controller.topic}", self.take, 1000)
        node.create_subscription(Bool, "armed", lambda m: self.note("armed", m.data), LATCHED)

    def note(self, kind, value):
        self.log.write(json.dumps([kind, time.monotonic(), value]) + "\n")

    def take(self, message):
        self.note("command", self.controller.read(message).tolist())
        if self.active:
            self.controller.take(message, time.monotonic())

    def obey(self, order):
        self.order = order
        self.note("order", order)
        if order.endswith("activate"):
            self.active = order == "activate"
            self.controller.activate(self.state[:2])
            label = "active" if self.active else "inactive"
            self.events.publish(TransitionEvent(goal_state=State(label=label)))

    def motors(self, q, v):
        if self.command is None or self.interface != "effort":
            return gravity(q)
        return self.command(q, v) + ("adds_gravity" in self.options) * gravity(q)

    def torque(self, q, v):
        return self.motors(q, v) + self.push * PUSH - FRICTION * v

    def tick(self):
        now = time.monotonic()
        elapsed, self.time = now - self.time, now
        if (order := (self.folder / "order").read_text()) != self.order:
            self.obey(order)
        self.push += min(max((order == "push") - self.push, -elapsed), elapsed)
        if self.command is None:
            self.state[2:] = 0
        elif self.interface == "effort":
            self.state = advance(self.state, self.torque, elapsed)
        else:
            command = self.command(self.state[:2], self.state[2:])
            self.state = advance_servo(self.interface, command, self.state, elapsed)
        q, v = self.state[:2].copy(), self.state[2:] + self.random.uniform(-NOISE, NOISE, 2)
        v += (order == "ring") * 0.5 * math.sin(2 * math.pi * 12 * now)
        effort = self.motors(q, v)
        self.note("state", [*q, *v])
        self.note("effort", effort.tolist())
        if order != "freeze":
            self.reported = q, v, effort
        self.publish(to_time(self.epoch + round(now * 1e9)), *self.reported)
        self.command = self.controller.update(q, now) if self.active else None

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
    driver, executor, period = Driver(Path(folder), options), fastest_executor(), 1 / float(rate)
    executor.add_node(driver.node)
    while True:
        due = (time.monotonic() // period + 1) * period
        while (wait := due - time.monotonic()) > 0:
            executor.spin_once(wait)
        driver.tick()


if __name__ == "__main__":
    main(*sys.argv[1:])
