"""What the bridge's arming and disarming mean for the verdict on a run of a real robot.

The guarantee is judged from the first arming until the bridge ends in order. Before that the robot
must stand still, since nothing protects it.
"""

import math

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.runs.verdict import Reasons

_STILL = 0.02  # rad or m


class Arming:
    """Takes the bridge's messages, each with the run's time.

    Attributes:
        first: When it was first armed; infinite if never.
        end: When it ended in order while it was armed; infinite if it has not.
    """

    def __init__(self) -> None:
        self.armed, self.first, self.end = False, math.inf, math.inf
        self._disarmings: list[float] = []
        self._cause = ""
        self._start: Vector | None = None
        self._moved = 0.0

    def note_armed(self, armed: bool, time: float) -> None:
        if armed:
            self.first = min(self.first, time)
            if self.end < math.inf:  # Another bridge has taken over.
                self._cause, self.end = self._cause or "It was restarted.", math.inf
        elif self.armed:
            self._disarmings.append(time)
        self.armed = armed

    def note_cause(self, cause: str, time: float) -> None:
        """Why it disarms. It gives no cause when it ends in order."""
        if cause:
            self._cause = self._cause or cause
        elif self.first < math.inf:
            self.end = time

    def note_position(self, position: Vector) -> None:
        if self.first < math.inf:
            return
        if self._start is None:
            self._start = position.copy()
        self._moved = max(self._moved, float(np.abs(position - self._start).max()))

    def judge(self, reasons: Reasons, *, alive: bool) -> None:
        """At the run's end. ``alive`` says whether the bridge is still sending commands."""
        ended = self.end < math.inf
        times = self._disarmings[:-1] if ended and not self.armed else self._disarmings
        sentences = []
        if self.first == math.inf:
            sentences.append("The bridge was never armed: it stayed disarmed, protecting nothing.")
        elif self._moved > _STILL:
            sentences.append(
                f"The bridge was disarmed until {self.first:.3f} s, and meanwhile a joint moved by "
                f"{self._moved:.2g}."
            )
        if times:
            often = f"{len(times)} times, first " if len(times) > 1 else ""
            sentences.append(f"The bridge was disarmed {often}at {times[0]:.3f} s. {self._cause}")
        if self.armed and not (ended or alive):
            sentences.append("The bridge died while it was armed, and sent no more commands.")
        reasons.state("disarmed", " ".join(sentences).strip())
