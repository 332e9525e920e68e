"""What ros2_control's controllers make of their messages, as seen on version 4.26."""

import math

import numpy as np

P, D = np.array([100.0, 20.0]), np.array([10.0, 1.5])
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


def sample(times, positions, velocities, efforts, t):
    """The position, velocity and effort that are due at ``t``: by cubics, but efforts by lines."""
    end = min(np.searchsorted(times, t, "right"), len(times) - 1)
    span = times[end] - times[end - 1]
    s, (a, b) = min((t - times[end - 1]) / span, 1.0), positions[end - 1 : end + 1]
    slope = (b - a) / span
    va, vb = (slope, slope) if velocities is None else velocities[end - 1 : end + 1]
    square, cube = 3 * slope - 2 * va - vb, va + vb - 2 * slope
    first, last = np.zeros((2, 2)) if efforts is None else efforts[end - 1 : end + 1]
    return (
        a + span * s * (va + s * (square + s * cube)),
        va + s * (2 * square + 3 * s * cube),
        first + s * (last - first),
    )


class Trajectory(Forward):
    """Follows the last trajectory, and adds a PD. From its activation it holds a pose by that."""

    topic = "joint_trajectory"

    def __init__(self, joints, interface):
        super().__init__(joints, interface)
        self.parameters = {"joints": joints, "command_interfaces": [interface]}

    def activate(self, q):
        self.points, self.start = (np.array([0.0, 1.0]), np.array([q, q]), None, None), None

    def read(self, message):
        field = {"effort": "effort", "position": "positions", "velocity": "velocities"}
        values = getattr(message.points[0], field[self.interface])
        return np.array(values)[np.argsort(message.joint_names)]

    def take(self, message, now):
        times = [p.time_from_start.sec + p.time_from_start.nanosec * 1e-9 for p in message.points]
        assert (np.diff(times) > 0).all(), "The real controller rejects this trajectory."
        fields = (
            np.array([getattr(point, name) for point in message.points])
            for name in ("positions", "velocities", "effort")
        )
        columns = np.argsort(message.joint_names)
        self.points = (np.array(times), *(f[:, columns] if f.size else None for f in fields))
        self.start = None

    def update(self, q, now):
        """The PD is continuous, as if this controller ran faster than the tests' slow driver."""
        self.start = self.start or now
        position, velocity, effort = sample(*self.points, now - self.start)
        return {
            "effort": lambda q, v: effort + P * (position - q) + D * (velocity - v),
            "position": lambda q, v: position,
            "velocity": lambda q, v: velocity,
        }[self.interface]
