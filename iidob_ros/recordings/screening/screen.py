"""Convert an arm's rows to SI units, and leave out the strays, a block at a time."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.recordings.screening import strays
from iidob_ros.recordings.screening.strays import CONTEXT, Mask
from iidob_ros.recordings.screening.units import Angles
from iidob_ros.recordings.stream import JointStateStream, Row, Selection
from iidob_ros.recordings.timing import usual_period

_BLOCK = 1024
_INPUT_LIMITS = (10.0, 1000.0)  # An input below the first is never wild, whatever its kind.
_OFTEN, _MANY = 0.002, 10  # a share of the rows, and a count

_Marked = tuple[Row, bool]


class Screen:
    """Rows of the joints ``names``, each with whether it does not follow from the one before."""

    def __init__(
        self,
        arm: Arm,
        names: list[str],
        stream: JointStateStream,
        selection: Selection,
        command_kind: str,
    ) -> None:
        self._stream, self._kind, self._moving = stream, command_kind, len(arm.joints)
        joints = [arm.body.robot.joints[name] for name in names]
        self.angles = Angles(joints, self._moving, stream, selection)
        self._limit = np.clip(arm.body.effort_limit, *_INPUT_LIMITS)
        self._is_seam_owed = False  # by a row that began an episode, and was left out
        self._rows = self._flips = self._kept_flips = self._leaps = self._first_leap = 0

    def __call__(self, rows: Iterable[_Marked]) -> Iterator[_Marked]:
        source = iter(rows)
        block, done = list(islice(source, _BLOCK)), 0
        while len(block) > done:
            more = list(islice(source, _BLOCK))
            end = len(block) - CONTEXT * bool(more)
            yield from self._screened(block, range(done, end))
            block, done = (block[-2 * CONTEXT :] + more, CONTEXT) if more else ([], 0)

    @property
    def fault(self) -> str:
        """Why the rows that came through may still not be the arm's, or ""."""
        if self._kept_flips > _MANY:
            return (
                "The positions keep leaping between two poses, so a second publisher shares the "
                "topic. Stop it, and record again."
            )
        return self.angles.doubt

    @property
    def notes(self) -> Iterator[str]:
        yield from self.angles.notes.values()
        if self._flips > max(_MANY, _OFTEN * self._rows) and self._kept_flips <= _MANY:
            yield (
                "A second publisher seems to share the topic, since the positions keep leaping "
                "away and back. Stop it: the nodes would take its readings for real."
            )
        if self._leaps:
            yield (
                f"The positions leap {self._leaps} times while the time runs on, first at "
                f"{self._stream.place_name} {self._first_leap}. Each leap was taken for the start "
                "of an episode. If it is a whole turn, the driver wraps its angles."
            )

    def _screened(self, block: list[_Marked], core: range) -> Iterator[_Marked]:
        rows, begins = [row for row, _ in block], np.array([begins for _, begins in block])
        n, angles, width = self._moving, self.angles, len(rows[0].state[1])
        given = [_matrix([row.state[i] for row in rows], width) for i in (2, 3, 4)]
        given.append(_matrix([row.command or () for row in rows], n))
        position = angles.converted(given[0], "position", "position").copy()
        position[:, :n] = angles.folded(position[:, :n])
        velocity = angles.converted(given[1], "velocity", "velocity")
        command = angles.converted(given[3], "command", self._kind)
        if self._kind == "position":
            command = angles.nearest(command, position[:, :n])

        time = np.array([row.state[0] - rows[0].state[0] for row in rows], dtype=float) / 1e9
        # Exact zeros are left to the validator, which knows a second publisher's from a start.
        judged = np.flatnonzero(np.nan_to_num(np.hstack(given[:2])).any(axis=1))
        parts = (given[0], position, velocity, given[2], command)
        causes, leaps = self._judge(
            time[judged], np.cumsum(begins)[judged], *(x[judged, :n] for x in parts)
        )
        left_out = {int(judged[k]): cause for cause, mask in causes for k in np.flatnonzero(mask)}
        for k in (k for k in judged[leaps].tolist() if k in core):
            begins[k], self._leaps = True, self._leaps + 1
            self._first_leap = self._first_leap or rows[k].place

        converted = zip((position, velocity, command), (given[0], given[1], given[3]), strict=True)
        is_same = all(np.array_equal(new, old, equal_nan=True) for new, old in converted)
        self._rows += len(core)
        for k, is_seam in zip(core, begins[core.start : core.stop].tolist(), strict=True):
            row = rows[k]
            if k in left_out:
                self._stream.left_out.add(left_out[k], row.place)
                self._is_seam_owed |= is_seam
                continue
            if not is_same:
                stamp, names, _, moving, effort = row.state
                speeds = velocity[k].tolist() if len(moving) else []
                state = stamp, names, position[k].tolist(), speeds, effort
                row = row._replace(state=state, command=row.command and command[k].tolist())
            yield row, is_seam or self._is_seam_owed
            self._is_seam_owed = False

    def _judge(
        self,
        time: Vector,
        episode: Vector,
        readings: Vector,
        position: Vector,
        velocity: Vector,
        effort: Vector,
        command: Vector,
    ) -> tuple[list[tuple[str, Mask]], Mask]:
        """The rows to leave out, by cause, of which the last counts; and those that leap."""
        steps, leaps = np.diff(time) * (np.diff(episode) == 0), np.zeros(len(time), dtype=bool)
        if (steps > 0).sum() < CONTEXT // 2:
            return [], leaps
        period = usual_period(steps)
        position = strays.unwrapped(position, self.angles.continuous)
        causes = [
            ("wild command", strays.wild_inputs(command, self._limit)),
            ("wild effort", strays.wild_inputs(effort, self._limit)),
            ("wild velocity", strays.wild_velocities(velocity, position, period)),
            ("wild position", strays.wild_positions(position, period)),
            ("second publisher", strays.intruders(steps, period, position, effort)),
        ]
        kept = ~np.any([mask for _, mask in causes], axis=0)
        self._flips += int(strays.flips(steps, position).sum())
        if kept.sum() > 1:
            steps = np.diff(time[kept]) * (np.diff(episode[kept]) == 0)
            self._kept_flips += int(strays.flips(steps, position[kept]).sum())
            leaps[kept] = strays.leaps(steps, position[kept])
            self.angles.judge(readings[kept], position[kept], period)
        return causes, leaps


def _matrix(rows: list, width: int) -> Vector:
    blank = [np.nan] * width
    return np.array([row if len(row) == width else blank for row in rows], dtype=float)
