"""The two-link arm behind servos, without its inertias."""

import re

import numpy as np
from support.robots import TWO_LINK

from iidob_ros.settings.values import Settings

KINEMATIC = re.sub(r"<inertial>.*?</inertial>", "", TWO_LINK.read_text(), flags=re.DOTALL)

_SHARED = {
    "robot_description": KINEMATIC,
    "rate": 100,
    "start": [0.0, 0.0],
    "limits.lower": -1,
    "limits.upper": 1,
    "limits.velocity": 2,
    "servo.bandwidth": 15,
    "servo.damping": 0.8,
    "sensor.delay": 0.02,
    "observer.max_bandwidth": 10,
    "safety.solver": "daqp",
}
_BY_INTERFACE = {
    "position": {"safety.lambdas": [15, 15, 30], "disturbance.deflection": 0.05},
    "velocity": {
        "safety.lambdas": [3, 6],
        "disturbance.deflection": 0.2,
        "observer.max_bandwidth": 3,
    },
}


def servo_settings(interface="position", values=()):
    rate = {"disturbance.deflection_rate": 0.2 if interface == "position" else 0.5}
    given = {**_SHARED, "model.interface": interface, **_BY_INTERFACE[interface], **rate}
    return Settings(given).changed(dict(values))


class HobbyServos:
    """Servos with a delay. ``faults`` scales their dead band, backlash, sag and encoder step.

    ``load`` deflects them, and ``lowest`` is a stop that they cannot pass.
    """

    STEP = 1e-3

    def __init__(self, interface, delay=0.02, bandwidth=15, damping=0.8, start=(0, 0), faults=1):
        self._integrates, self._gains = interface == "velocity", (bandwidth, damping)
        self.position, self.load, self.lowest = np.array(start, float), 0.0, -np.inf
        self._motor, self._speed, self._faults = self.position.copy(), 0 * self.position, faults
        self._set_points = [self.position.copy()] * (round(delay / self.STEP) + 1)

    @property
    def reading(self):
        tick = self._faults * 2 * np.pi / 4096
        return np.round(self.position / tick) * tick if tick else self.position.copy()

    def step(self, command, seconds):
        (bandwidth, damping), points, faults = self._gains, self._set_points, self._faults
        for _ in range(round(seconds / self.STEP)):
            points.append(points[-1] + self.STEP * command if self._integrates else command)
            del points[0]
            pull = points[0] + self.load - faults * 0.01 * np.cos(self._motor) - self._motor
            acceleration = bandwidth * (bandwidth * pull - 2 * damping * self._speed)
            speed = self._speed + self.STEP * acceleration
            friction = self.STEP * bandwidth**2 * faults * 0.004
            self._speed = speed - np.clip(speed, -friction, friction)
            self._motor = np.maximum(self._motor + self.STEP * self._speed, self.lowest)
            self._speed *= self._motor > self.lowest
            play = faults * 0.003
            self.position = np.clip(self.position, self._motor - play, self._motor + play)
