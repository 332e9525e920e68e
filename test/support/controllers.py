"""What ros2_control's controllers make of their messages, as seen on version 4.26."""

import math

import numpy as np

P, D = np.array([100.0, 20.0]), np.array([10.0, 1.5])
CMD_TIMEOUT = 0.25
BANDWIDTH = 15.0


def advance_servo(interface, command, x, t):
    """The state after ``t``, behind a critically damped position loop or a velocity lag."""
    q, v, left = x[:2], x[2:], math.exp(-BANDWIDTH * t)
    if interface == "velocity":
        lag = v - command
        return np.append(q + command * t + lag * (1 - left) / BANDWIDTH, command + lag * left)
    slope = v + BANDWIDTH * (q - command)
    return np.append(command + (q - command + slope * t) * left, (v - BANDWIDTH * slope * t) * left)


class Forward:
    """Keeps the last command for ever, and has none until the first after its activation."""

    topic = "commands"

    def __init__(self, joints, interface):
        self.joints, self.interface = joints, interface
        self.parameters = {"joints": joints, "interface_name": interface}
        self.latest = None

    def activate(self, q):
        self.latest = None

    def read(self, message):
        """The command in it, for joint1 and joint2."""
        return np.array(message.data)[np.argsort(self.joints)]

    def take(self, message, now):
        self.latest = self.read(message)

    def update(self, q, now):
        """The command of the next cycle, as a function of q and v; None if there is none."""
        latest = self.latest
        return None if latest is None else lambda q, v: latest


class Trajectory(Forward):
    """Adds a PD on the last point. From its activation, and after its timeout, it holds a pose."""

    topic = "joint_trajectory"

    def __init__(self, joints, interface):
        super().__init__(joints, interface)
        self.parameters = {
            "joints": joints,
            "command_interfaces": [interface],
            "cmd_timeout": CMD_TIMEOUT,
            "allow_nonzero_velocity_at_trajectory_end": True,
        }

    def activate(self, q):
        self.position, self.velocity, self.effort, self.time = q, np.zeros(2), np.zeros(2), np.inf

    def read(self, message):
        field = {"effort": "effort", "position": "positions", "velocity": "velocities"}
        values = getattr(message.points[0], field[self.interface])
        return np.array(values)[np.argsort(message.joint_names)]

    def take(self, message, now):
        (point,), rows = message.points, np.argsort(message.joint_names)
        self.position, self.velocity, self.effort = (
            np.array(values or [0.0, 0.0])[rows]
            for values in (point.positions, point.velocities, point.effort)
        )
        self.time = now

    def update(self, q, now):
        """The PD is continuous, as if this controller ran faster than the tests' slow driver."""
        if now - self.time > CMD_TIMEOUT:
            self.activate(q)
        position, velocity, effort = self.position, self.velocity, self.effort
        return {
            "effort": lambda q, v: effort + P * (position - q) + D * (velocity - v),
            "position": lambda q, v: position,
            "velocity": lambda q, v: velocity,
        }[self.interface]
