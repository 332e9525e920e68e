"""The bridge without ROS, on a made-up clock."""

import math

import numpy as np
from support.controllers import advance_servo
from support.two_link import advance, gravity

from iidob_ros.hardware.interlock import Interlock
from iidob_ros.hardware.state_gate import StateGate
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.model import build_model

PERIOD, TIMEOUT, EFFORT, EFFORT_RATE = 0.004, 0.1, np.array([80.0, 40.0]), 1000.0
POSE, NAMES, NAN = np.array([0.3, -0.2]), ["joint1", "joint2"], [math.nan, math.nan]


class Bench:
    """An interlock, its gate, and what it has sent. The arm moves only if ``moves``.

    The controller is known to be active, and the measured effort is the last torque, if ``obeys``.
    """

    def __init__(self, settings=None, **changes):
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        settings = (settings or load_settings("hardware")).changed(changes)
        self.model = build_model(settings)
        self.gate = StateGate(settings, self.model)
        self.interlock = Interlock(settings, self.model, self._note)
        self.interlock.take_controller("", active=True)
        self.now, self.x = 100.0, np.append(POSE, [0.0, 0.0])
        self.moves, self.obeys, self.random = False, True, np.random.default_rng(0)
        self.times, self.commands, self.torques = [], [], []

    def _note(self, stamp, command, torque):
        self.times.append(self.now)
        self.commands.append(command.copy())
        self.torques.append(torque.copy())

    @property
    def stamp(self):
        return round(self.now * 1e9)

    def motors(self, q, v):
        return self.torques[-1] if self.torques and self.obeys else gravity(q)

    def wait(self, seconds):
        end = self.now + seconds
        if self.moves and self.model.interface == "effort":
            self.x = advance(self.x, self.motors, seconds)
        elif self.moves and self.obeys and self.commands:
            self.x = advance_servo(self.model.interface, self.commands[-1], self.x, seconds)
        while self.interlock.due <= end:
            self.now = max(self.now, self.interlock.due)
            self.interlock.tick(self.now)
        self.now = end

    def state(self, **fields):
        q, v = self.x[:2], self.x[2:] * (1 + 1e-12 * self.random.random())  # Never quite the same.
        usual = {"stamp": self.stamp, "names": NAMES, "position": q, "velocity": v}
        fields = {**usual, "effort": self.motors(q, v), **fields}
        self.interlock.take_state(fields["stamp"], self.gate.read(self.stamp, **fields), self.now)

    def run(self, seconds, *, states=True, command=(20.0, 5.0), behind=0.0, **fields):
        for _ in range(round(seconds / PERIOD)):
            self.wait(PERIOD)
            if states:
                self.state(**fields)
            if command is not None:
                self.interlock.take_command(self.stamp - round(behind * 1e9), command, self.now)

    def arm(self):
        self.run(0.3)
        assert self.interlock.arm(self.now) == ""
        self.run(0.1)
        return self

    def assert_within_limits(self):
        commands, times = np.array(self.commands), np.array(self.times)
        assert (np.abs(commands) <= EFFORT).all() and (np.abs(self.torques) <= EFFORT + 1e-9).all()
        for span in (1, 2, 3, 10):
            allowed = np.minimum(span * PERIOD, times[span:] - times[:-span] + 2 * PERIOD)
            change = np.abs(commands[span:] - commands[:-span]).max(axis=1)
            assert (change <= EFFORT_RATE * allowed + 1e-9).all()
