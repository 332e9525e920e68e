"""Whether the control loop can be trusted with the arm. No ROS: times are given, and monotonic."""

import math
from collections import deque

#: How long the loop must have run without a fault before it may be armed, in seconds.
SETTLING = 0.25


class Watchdog:
    """Times the whole loop by one figure: the age of the last sample that got a command.

    A dead driver, a dead node and a loop that runs but has fallen behind all let that age grow.

    Args:
        patience: The age at which the loop has failed.

    Attributes:
        deadline: When it will have failed, unless a command for a newer sample comes.
        newest: The stamp of the last state.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._samples: deque[tuple[int, float]] = deque()
        self._answered: int | None = None
        self._steady_since, self._heard = math.inf, -math.inf
        self._fault, self._fault_time = "", -math.inf
        self._state_taken = -math.inf
        self.deadline = -math.inf
        self.newest = 0

    def restart(self) -> None:
        """The stamps have jumped: no earlier sample or command counts."""
        self._samples.clear()
        self._answered, self.deadline = None, -math.inf

    def note_state(self, stamp: int, taken: float) -> None:
        """A valid state, measured at the time ``taken``."""
        samples = self._samples
        samples.append((stamp, taken))
        while samples[0][1] < taken - 2 * self._patience:
            samples.popleft()
        self.newest, self._state_taken = stamp, taken

    def note_command(self, stamp: int, now: float) -> bool:
        """A valid command for the sample ``stamp``. True if it may be sent to the arm."""
        if not self._samples:
            return False
        # A command may overtake its own state on the way here, but not by much.
        if (lead := (stamp - self.newest) * 1e-9) > self._patience:
            if now - self._fault_time >= SETTLING:  # Or else its state was refused, for a reason.
                sentence = f"A safe command is stamped {lead:.3g} s after the last state."
                self.note_fault(sentence, now)
            return False
        answered, self._answered = self._answered, stamp
        if answered is not None and stamp <= answered:
            self.note_fault("Safe commands came out of order. Is there a second publisher?", now)
            return False
        taken = next((time for known, time in reversed(self._samples) if known <= stamp), -math.inf)
        if now >= self.deadline:
            self._steady_since = now
        self._heard, self.deadline = now, taken + self._patience
        return now < self.deadline

    def note_fault(self, sentence: str, now: float) -> None:
        """Something came that must not be used."""
        self._fault, self._fault_time = sentence, now

    def problem(self, now: float) -> str:
        """Why the loop cannot be trusted now; empty if it can."""
        if now - self._fault_time < SETTLING:
            return self._fault
        if now < self.deadline:
            return ""
        if self._state_taken == -math.inf:
            return "No valid joint state has come."
        if (silence := now - self._state_taken) > self._patience / 2:
            return f"The last valid joint state is {silence:.3g} s old."
        return (
            "The joint states come, but no safe commands for them in time. A node, or your own "
            "controller, is not running or is held up: see /diagnostics."
        )

    def is_steady(self, now: float) -> bool:
        """Whether the commands have come in time for `SETTLING`."""
        return now < self.deadline and self._heard - self._steady_since >= SETTLING
