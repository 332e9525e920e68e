"""A recording as unbroken takes of commands and positions, or why it cannot show the servos."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from iidob_ros.calibration.even import EvenRecording
from iidob_ros.core.errors import CalibrationError
from iidob_ros.core.system import Vector
from iidob_ros.recordings import Recording

#: Seconds at the start of a take in which the arm still follows commands that were not recorded.
SETTLING = 0.6

_SLOWEST = 4.5  # Hz
_SHORTEST = 2.0  # seconds, of all takes once they have settled
_PIECE, _LIVELIEST, _MOST_ROWS = 20.0, 60.0, 15_000  # seconds; seconds; rows
_LEAST_MOTION = 0.02  # rad or m
_STUCK = 0.05  # of the set point's motion
_LEAST_LIKENESS, _MOST_GAIN = 0.4, 2.5  # the correlation of motion and command, and their ratio


@dataclass(frozen=True, eq=False)
class Take:
    """Evenly spaced rows. ``set_point`` is where the command asks the joints to be.

    For a velocity, that is the mean over the period that follows.
    """

    period: float
    position: Vector
    command: Vector
    set_point: Vector

    @property
    def settled(self) -> slice:
        return slice(round(SETTLING / self.period), None)

    def part(self, rows: slice) -> "Take":
        return Take(self.period, self.position[rows], self.command[rows], self.set_point[rows])


def require_commands(recording: Recording) -> None:
    """Some datasets store the state of the next sample where the command belongs."""
    if (command := recording.command) is None:
        raise CalibrationError(
            "The recording has no commands, and a servo shows only in how it follows them. Record "
            "them too, and name their columns or their topic with --command."
        )
    changes = np.diff(command, axis=0, prepend=command[:1]) != 0
    for state in (recording.position, recording.velocity):
        for ahead, which in enumerate(("the same", "the next", "the next but one")):
            rows = slice(len(command) - ahead)
            if state is None or not changes[rows].any():
                continue
            if np.mean((np.abs(command[rows] - state[ahead:]) < 1e-9)[changes[rows]]) > 0.9:
                raise CalibrationError(
                    f"Each command is just the measured state of {which} sample, which shows "
                    "nothing of the servos. Give --command what was really sent to them."
                )


def takes_of(even: EvenRecording, integrates: bool) -> list[Take]:
    """``integrates`` says that the commands are velocities."""
    assert even.command is not None
    if even.rate < _SLOWEST:
        raise CalibrationError(
            f"The recording has {even.rate:g} samples a second, which is too slow to protect an "
            "arm. Record the driver's own joint states."
        )
    takes = []
    for rows in even.stretches:
        position, command = even.position[rows], even.command[rows]
        travel = even.period * (command.cumsum(axis=0) - command / 2)
        set_point = position[0] + travel if integrates else command
        takes.append(Take(even.period, position, command, set_point))
    takes = [take for take in takes if len(take.position[take.settled]) > 4]
    if (seconds := sum(len(t.position[t.settled]) for t in takes) * even.period) < _SHORTEST:
        raise CalibrationError(
            f"Only {seconds:.2g} s of the recording lie more than {SETTLING:g} s after its start "
            "or a gap, which is too short to show the servos. Record 30 s without gaps."
        )
    return takes


def liveliest(takes: Sequence[Take]) -> list[Take]:
    """The pieces in which the joints move most, as many as a fit needs."""
    period = takes[0].period
    pieces = []
    for take in takes:
        count = -(-len(take.position) // min(round(_PIECE / period), _MOST_ROWS // 2))
        edges = np.linspace(0, len(take.position), count + 1).astype(int)
        pieces += [take.part(slice(*ends)) for ends in pairwise(edges)]
    travel = np.array([np.abs(np.diff(piece.set_point, axis=0)).sum(axis=0) for piece in pieces])
    order = np.argsort(-(travel / (travel.sum(axis=0) + _LEAST_MOTION)).max(axis=1))
    before = np.cumsum([0, *(len(pieces[i].position) for i in order)])
    return [pieces[i] for i in order[before[:-1] < min(_LIVELIEST / period, _MOST_ROWS)]]


def following(
    takes: Sequence[Take], joints: Sequence[str], interface: str
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which joints move under their commands, and which are commanded to but are stuck.

    Raises:
        CalibrationError: None moves, or one moves otherwise than it is commanded to.
    """
    span = round(SETTLING / takes[0].period)  # longer than a servo trails, and too short to drift
    asked = np.vstack([take.set_point[span:] - take.set_point[:-span] for take in takes])
    got = np.vstack([take.position[span:] - take.position[:-span] for take in takes])
    commanded = np.quantile(np.abs(asked), 0.99, axis=0) > _LEAST_MOTION
    if not commanded.any():
        raise CalibrationError(
            "The arm is at rest in this recording, so it shows nothing of the servos. Record it "
            "while every joint moves back and forth, both slowly and briskly."
        )
    moves = commanded & (np.abs(got).sum(axis=0) > _STUCK * np.abs(asked).sum(axis=0))
    gains = (asked * got).sum(axis=0) / ((asked**2).sum(axis=0) + 1e-30)
    alike = (asked * got).sum(axis=0) / (np.sqrt((asked**2).sum(0) * (got**2).sum(0)) + 1e-30)
    astray = moves & ((alike < _LEAST_LIKENESS) | (gains > _MOST_GAIN))
    if (astray := astray if moves.any() else commanded).any():
        joint = int(astray.argmax())
        raise CalibrationError(
            f"'{joints[joint]}' does not follow its command: it goes {gains[joint]:.2g} times as "
            f"far that way. Is each command a {interface}, in the same unit and order as the "
            "joints, and on the same clock?"
        )
    return moves, commanded & ~moves
