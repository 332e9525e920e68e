"""Targets and trajectories that wait for an arm which the safety filter holds back."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.reference import build_reference
from iidob_ros.simulation.waypoints import Waypoint, WaypointReference

# Distances are in rad or m. Where one grows with the goal's speed, its factor is in seconds.
_HELD_FROM, _HELD_FROM_SECONDS = 0.005, 0.05  # how far the filter must have set the arm back
_LEAD_SECONDS = 0.02  # how far the reference stays ahead of it from then on
_PROGRESS, _PROGRESS_SECONDS = 0.01, 0.2  # a joint that moves less than either is blocked
_JUMP = 0.05  # a path that starts further from the reference does not go on from it
_CHANGE = 1e-6  # of a command; less is rounding
_STOPPING, _STARTING = 0.15, 0.5  # s that a trajectory's clock takes for each
_STREAMED = 0.5  # s within which the points of a stream end
_REVERSIBLE = 0.25  # s for which a joint must have been blocked, for a stream to leave its lag
_MAKE_UP = 1 / 3  # the share of a stream's way back that is spent on rejoining it


class _Kind(Enum):
    TARGET = auto()  #: Joints that are free go on to theirs.
    TRAJECTORY = auto()  #: All joints wait, so that they stay on the path.
    STREAM = auto()  #: Its sender does not wait, and may add each step to the last one it sent.
    VELOCITIES = auto()  #: The distance that was missed is not made up.


class Goals:
    """The reference is what a `WaypointReference` asks for, less a lag.

    The lag grows so that the reference stays with an arm that is held back, and it shrinks no
    faster than the goal was asked to move. A goal that makes no progress for
    ``reference.patience`` is given up. A stream's lag then becomes a slip, as it does when the
    stream turns round. A slip shrinks only while the stream moves back, and so never moves the arm.
    """

    _asked: Vector
    _lag: Vector
    _slip: Vector
    _blocked_for: Vector
    _pace: float

    def __init__(self, settings: Settings, model: Model) -> None:
        self._path = WaypointReference(model, build_reference(settings, model))
        self._patience, self._period = settings["reference.patience"], 1 / settings.require("rate")
        self._joints = model.arm.joints if model.arm else ()
        self._takes_positions = model.interface.is_position
        self._kind, self._clock_lag, self._zeros = _Kind.TARGET, 0.0, 0 * self._path.speed
        self._begin(0.0)

    def at(self, time: float) -> Vector:
        """Three rows: the reference, its velocity and its acceleration."""
        rows = self._path.at(time - self._clock_lag)
        if self._clock_rate < 1 or self._lag.any() or self._slip.any():
            rows = rows * self._clock_rate ** np.arange(3)[:, None]
            rows[0] -= self._lag + self._slip
            rows[1:] *= (self._lag == 0) * (1 - _MAKE_UP * (rows[1] * self._slip < 0))
        return rows

    def go_to(self, time: float, names: Sequence[str], positions: Sequence[float]) -> None:
        """As `WaypointReference.go_to`."""
        if self._path.go_to(time - self._clock_lag, names, positions, self.at(time)):
            self._kind = _Kind.TARGET
            self._begin(time)

    def follow(
        self,
        time: float,
        names: Sequence[str],
        points: Sequence[Waypoint],
        start: float | None = None,
    ) -> None:
        """As `WaypointReference.follow`."""
        kind, now, clock = _kind_of(points, time, start), self.at(time), time - self._clock_lag
        start = None if start is None else start - self._clock_lag
        if kind is self._kind is _Kind.STREAM:
            if not self._path.follow(clock, names, points, start):
                return
            ahead = points[0].time + (clock if start is None else start)
            first = self._path.at(max(clock, ahead))[0]
            if np.abs(first - self._asked).max() <= np.abs(first - now[0]).max():
                return  # Or else its sender has started afresh from the arm.
        if self._path.follow(clock, names, points, start, now):
            self._kind = kind
            self._begin(time)
            if kind is _Kind.TRAJECTORY and np.abs(self._asked - now[0]).max() > _JUMP:
                self._lag, self._anchor, self._clock_rate = self._asked - now[0], now[0], 0.0

    def restart(self, positions: Vector) -> None:
        """Call when the estimate's clock goes back to 0: a commanded motion stops there."""
        self._path.restart(positions)
        self._kind, self._clock_lag = _Kind.TARGET, 0.0
        self._begin(0.0)

    def note_change(self, reference: Vector, change: Vector) -> None:
        """The filter took ``change`` off the command for the positions ``reference``."""
        self._side, self._allowed = np.sign(change) * (np.abs(change) > _CHANGE), reference - change

    def advance(self, estimate: Estimate, lead: float) -> str:
        """Call once a sample, before `at`. Returns a sentence if a goal was given up."""
        if not self._joints:
            return ""
        dt, time, size = estimate.interval, estimate.time + lead, len(self._joints)
        waits = self._kind is _Kind.TRAJECTORY and self._lag.any()
        rate = self._clock_rate + (-dt / _STOPPING if waits else dt / _STARTING)
        self._clock_rate = min(max(rate, 0.0), 1.0)
        self._clock_lag += (1 - self._clock_rate) * dt
        clock = time - self._clock_lag
        before, self._asked = self._asked, self._path.at(clock)[0]
        step = self._asked - before
        if self._kind is not _Kind.TARGET and (asked := self._path.pace(clock)):
            behind = self._kind is _Kind.STREAM and self._lag.any()  # It may have slowed since.
            self._pace = max(asked, behind * self._pace)
        if self._kind is _Kind.STREAM:
            self._slip = _shrunk(self._slip, _MAKE_UP * np.abs(step) * (step * self._slip < 0))
            self._let_slip((step * self._lag < 0) & (self._blocked_for > _REVERSIBLE))
        pace = np.minimum(self._pace, self._path.speed)
        held = self._lag != 0
        if self._kind is not _Kind.VELOCITIES:
            onward = np.maximum(step * np.sign(self._lag), 0)
            self._lag = _shrunk(self._lag, np.maximum(pace * dt - onward, 0))
        # A servo's own lag and sag are not the filter's doing, so there the safe command counts.
        arm = estimate.state[:size] + lead * estimate.state[size : 2 * size]
        self._tether(self._allowed if self._takes_positions else arm, pace, held)
        if self._kind is _Kind.VELOCITIES:
            self._let_slip(self._lag != 0)
        return self._give_up(dt, clock, pace)

    def _begin(self, time: float) -> None:
        self._lag = self._slip = self._blocked_for = self._side = self._zeros
        self._asked = self._anchor = self._allowed = self._path.at(time - self._clock_lag)[0]
        self._clock_rate, self._pace = 1.0, float(self._path.speed.max())

    def _tether(self, arm: Vector, pace: Vector, held: Vector) -> None:
        """Pull the reference back to the ``arm``, in the joints that the filter keeps from it."""
        ahead = self._side * (self._asked - self._lag - self._slip - arm)
        held = held | (ahead > _HELD_FROM + _HELD_FROM_SECONDS * pace)
        excess = np.maximum(ahead - (_LEAD_SECONDS + self._period) * pace, 0)
        self._lag = self._lag + held * self._side * excess

    def _let_slip(self, joints: Vector) -> None:
        self._slip, self._lag = self._slip + joints * self._lag, np.where(joints, 0.0, self._lag)

    def _give_up(self, dt: float, clock: float, pace: Vector) -> str:
        reference, held = self._asked - self._lag - self._slip, self._lag != 0
        moved = np.abs(reference - self._anchor) > np.minimum(_PROGRESS, _PROGRESS_SECONDS * pace)
        self._anchor = np.where(moved | ~held, reference, self._anchor)
        self._blocked_for = (held & ~moved) * (self._blocked_for + dt)
        blocked = self._blocked_for > self._patience
        if not blocked.any():
            return ""
        joint = int(np.argmax(blocked * np.abs(self._lag)))
        cause = f"The safety filter has blocked {self._joints[joint]} for {self._patience:g} s"
        if self._kind is _Kind.STREAM:
            self._let_slip(blocked)
            return f"{cause}. The arm follows the stream's changes, but is behind its positions."
        if self._kind is _Kind.TARGET and not (
            (blocked == held).all() and self._path.is_over(clock)
        ):
            return ""
        kind = self._kind.name.lower()
        self.restart(reference)
        return (
            f"{cause}, so the {kind} was given up. The arm holds at {reference.round(3).tolist()}."
        )


def _kind_of(points: Sequence[Waypoint], time: float, start: float | None) -> _Kind:
    if not points:
        return _Kind.TARGET
    if not any(len(point.positions) for point in points):
        return _Kind.VELOCITIES
    left = points[-1].time + (0 if start is None else start - time)
    return _Kind.STREAM if left <= _STREAMED else _Kind.TRAJECTORY


def _shrunk(values: Vector, by: Vector) -> Vector:
    return np.sign(values) * np.maximum(np.abs(values) - by, 0)
