"""A command as the message that each kind of controller takes."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from iidob_ros.core.system import Vector
from iidob_ros.hardware.commands import Commands
from iidob_ros.hardware.stop import Points
from iidob_ros.nodes.messages.serialisation import SECOND, Template
from iidob_ros.settings.run import allowed_latency
from iidob_ros.settings.values import Settings


class ForwardOutput:
    """For a forward controller: bare numbers.

    Attributes:
        order: For each of them, the model's joint.
        message: The last one that was written.
    """

    kind: Any = Float64MultiArray

    def __init__(self, settings: Settings, joints: Sequence[str]) -> None:
        self.message = self.kind()
        self.order = np.arange(len(joints))

    def observe(self, state: Vector, taken: float) -> None:
        """Take the state that was measured at the time ``taken``."""

    def write(self, commands: Commands, now: float) -> Any:
        # A message takes this type without checking each number.
        self.message.data = array("d", commands.command[self.order].tobytes())
        return self.message


class TrajectoryOutput(ForwardOutput):
    """For joint_trajectory_controller: the command, and then a stop in case it is the last.

    To a torque or a velocity, that controller adds a PID on the point's distance from the arm. So
    the first point is where the arm is expected to be, which leaves just the command. Once the
    states stop, it comes to rest at the fallback's rate, and the PID helps to hold the arm there.
    """

    kind = JointTrajectory

    def __init__(self, settings: Settings, joints: Sequence[str]) -> None:
        super().__init__(settings, joints)
        self._joints, self._damping = joints, settings["hardware.damping"]
        self._period = 1 / settings["rate"]
        self._fresh_for = allowed_latency(settings) + self._period
        self._position = self._velocity = np.zeros(len(joints))
        self._taken = 0.0
        self._writer: TrajectoryWriter | None = None

    def observe(self, state: Vector, taken: float) -> None:
        size = len(self.order)
        self._position, self._velocity, self._taken = state[:size], state[size:], taken

    def write(self, commands: Commands, now: float) -> Any:
        age = now - self._taken
        left = math.exp(-self._damping * max(age - self._fresh_for, 0.0))
        lead = min(age, self._fresh_for) + self._period / 2 + (1 - left) / self._damping
        # The controller commands what is due one of its cycles ahead, hence the extra period.
        wait = commands.gap + self._period
        points = commands.stop(self._position + lead * self._velocity, left * self._velocity, wait)
        self._writer = self._writer or TrajectoryWriter(self._joints, points)
        self.message = self._writer.pack(points)
        return self.message


class TrajectoryWriter:
    """Serialises a JointTrajectory of the shape of ``example``, with no stamp: it starts now."""

    def __init__(self, joints: Sequence[str], example: Points) -> None:
        template, size = Template(), len(joints)
        template.names("", joints)
        template.count(len(example.times))
        fields, times = [], []
        for _ in example.times:
            starts = []
            for field in (example.positions, example.velocities, None, example.efforts):
                start = template.numbers(0 if field is None else size)
                starts += [] if field is None else [start]
            fields.append(starts)
            times.append(len(template.bytes))
            template.stamp()
        self._bytes = template.bytes
        # Everything is aligned to four bytes, so the numbers are copied as words of that size.
        self._words = np.frombuffer(self._bytes, "<u4")
        self._fields = (np.transpose(fields)[:, :, None] // 4 + np.arange(2 * size)).ravel()
        self._seconds = np.array(times) // 4

    def pack(self, points: Points) -> bytes:
        numbers = np.array([field for field in points[1:] if field is not None], "<f8")
        self._words[self._fields] = numbers.view("<u4").ravel()
        whole, rest = np.divmod((points.times * SECOND).astype(np.int64), SECOND)
        self._words[self._seconds], self._words[self._seconds + 1] = whole, rest
        return bytes(self._bytes)


OUTPUTS = {"forward": ForwardOutput, "trajectory": TrajectoryOutput}
