"""The gate between a stream of joint states, as drivers and bags deliver it, and the observer."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from enum import Enum
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from iidob_ros.core.samples.layout import JointStateLayout, LockedJoint
from iidob_ros.core.system import Vector

_Picker = Callable[[Sequence[float]], tuple[float, ...]]

_LARGEST = 1e12  # Beyond any sensor, and far enough from overflow to be squared.
_ZERO_TOLERANCE = 0.02  # How far a joint may get in one sample without a velocity to explain it.
_RUN_AFTER_SMALL_JUMP = 10
_RUN_AFTER_LARGE_JUMP = 2


class Cause(str, Enum):
    """Why a sample was rejected."""

    NAMES = "missing or repeated names"
    POSITION = "bad position"
    VELOCITY = "bad velocity"
    EFFORT = "bad effort"
    ZEROS = "zeros from a second publisher"
    ZERO_STAMP = "zero stamp"
    REPEATED_STAMP = "repeated stamp"
    OUT_OF_ORDER = "stamp out of order"


class Sample(NamedTuple):
    """An accepted sample.

    Attributes:
        dt: Seconds since the sample before; 0 if ``restarted``, and otherwise positive.
        input: The measured effort, scaled, or None where it is not in use.
        restarted: This is the first sample, or time jumped: the estimator must start afresh.
    """

    dt: float
    state: Vector
    input: Vector | None
    restarted: bool


class SampleValidator:
    """Matches joints by name, checks the fields in use and the stamps, and unwraps angles.

    Args:
        use_effort: Whether ``effort`` is read. If not, it may hold anything.
        estimate_velocity: Difference the positions and leave ``velocity`` unread. The first sample
            after each start then only primes the difference.
        reset_gap: A jump of more than this many seconds restarts. A jump back must be confirmed by
            the next sample, so that one stray message cannot reset the estimator.
        effort_scale, effort_offset: The input is the effort times the first, plus the second.

    Attributes:
        accepted: How many samples passed.
        ignored: How many messages named none of the joints, as a gripper's do.
        restarts: How many restarts there were after the first start.
        rejected: How many samples were rejected, by cause.
        problem: The latest rejection, as a sentence for the user.
        displaced: The locked joints that were last reported elsewhere, and where.
        moved_joints: A sentence that names all that ever were, or "".
    """

    def __init__(
        self,
        layout: JointStateLayout,
        *,
        use_effort: bool = True,
        estimate_velocity: bool = False,
        reset_gap: float = 1.0,
        effort_scale: Vector | float = 1.0,
        effort_offset: Vector | float = 0.0,
    ) -> None:
        self.layout = layout
        self.accepted = self.ignored = self.restarts = 0
        self.rejected: Counter[Cause] = Counter()
        self.problem = self.moved_joints = ""
        self.displaced: dict[LockedJoint, float] = {}
        self._furthest: dict[LockedJoint, float] = {}
        self._locked_rows: list[tuple[int, LockedJoint]] = []
        self._scale, self._offset = effort_scale, effort_offset
        self._converts = bool(np.any(effort_scale != 1) or np.any(effort_offset))
        self._use_effort = use_effort
        self._differences = layout.has_velocity and estimate_velocity
        self._reads_velocity = layout.has_velocity and not estimate_velocity
        self._gap = round(reset_gap * 1e9)
        self._wrapping = [layout.positions.index(name) for name in layout.continuous]
        self._names: list[str] | None = None
        self._pick_positions = self._pick_inputs = _picker([])
        self._stamp: int | None = None
        self._position: tuple[float, ...] = ()
        self._velocity: tuple[float, ...] = ()
        self._was_zero = self._primed = False
        self._run_stamp = self._run_length = 0

    def accept(
        self,
        stamp: int,
        names: Sequence[str],
        position: Sequence[float],
        velocity: Sequence[float],
        effort: Sequence[float],
    ) -> Sample | None:
        """The sample with ``stamp`` in nanoseconds, or None, which must feed no watchdog."""
        try:
            if names != self._names and not self._match(list(names)):
                self._watch(self._rows_of_locked(names), position)
                self.ignored += 1
                return None
            rows = len(names)
            q = _read(position, rows, self._pick_positions, Cause.POSITION)
            v = u = None
            if self._reads_velocity:
                v = _read(velocity, rows, self._pick_positions, Cause.VELOCITY)
            if self._use_effort:
                u = _read(effort, rows, self._pick_inputs, Cause.EFFORT)
            is_zero = not (any(q) or (v and any(v)))
            replaces_zeros = (is_zero != self._was_zero) and self._check_zeros(stamp, q, v, is_zero)
            dt = 0.0 if replaces_zeros else self._elapsed(stamp)
        except _Rejection as rejection:
            cause, self.problem = rejection.args
            self.rejected[cause] += 1
            return None

        if self._locked_rows:
            self._watch(self._locked_rows, position)
        if dt and self._wrapping:
            q = self._unwrapped(q)
        if dt and self._differences:
            v = tuple((new - old) / dt for new, old in zip(q, self._position, strict=True))
        self._stamp, self._position, self._velocity = stamp, q, v or ()
        self._was_zero, self._run_length = is_zero, 0
        if self._differences:
            was_priming, self._primed = self._primed, not dt
            if self._primed:
                return None
            dt = 0.0 if was_priming else dt
        if not dt and self.accepted:
            self.restarts += 1
        self.accepted += 1
        applied = np.array(u) if u else None
        if self._converts and applied is not None:
            applied = applied * self._scale + self._offset
        return Sample(dt, np.array(q + self._velocity), applied, not dt)

    def restart(self) -> None:
        """Take the next sample for the first of a new episode, whatever its stamp."""
        self._stamp = None

    def _rows_of_locked(self, names: Sequence[str]) -> list[tuple[int, LockedJoint]]:
        return [(names.index(j.name), j) for j in self.layout.locked if j.name in names]

    def _watch(self, rows: list[tuple[int, LockedJoint]], position: Sequence[float]) -> None:
        """Note the locked joints that are not where the model has them."""
        for row, joint in rows:
            if row >= len(position) or not joint.is_elsewhere(reported := float(position[row])):
                self.displaced.pop(joint, None)
                continue
            self.displaced[joint] = reported
            before = self._furthest.get(joint, joint.position)
            if abs(reported - joint.position) > abs(before - joint.position):
                self._furthest[joint] = reported
                self.moved_joints = describe_displaced(self._furthest)

    def _match(self, names: list[str]) -> bool:
        """Find our rows among ``names``; False if the message is about other joints."""
        layout = self.layout
        if not any(name in names for name in layout.positions):
            self.problem = self.problem if self.accepted else _strangers(names, layout)
            return False
        inputs = layout.inputs if self._use_effort else ()
        for name in layout.positions + inputs:
            if (count := names.count(name)) != 1:
                raise _Rejection(Cause.NAMES, f"'{name}' is named {count} times in {names[:20]}.")
        self._pick_positions = _picker([names.index(name) for name in layout.positions])
        self._pick_inputs = _picker([names.index(name) for name in inputs])
        self._names, self._locked_rows = names, self._rows_of_locked(names)
        return True

    def _check_zeros(
        self, stamp: int, q: tuple[float, ...], v: tuple[float, ...] | None, is_zero: bool
    ) -> bool:
        """Reject a leap to exact zeros. True for a leap from them: they came first, but lied."""
        if self._stamp is None or stamp < self._stamp - self._gap:
            return False
        moved, speeds = (self._position, self._velocity) if is_zero else (q, v)
        reach = 2 * max(map(abs, speeds or (0.0,))) * min(abs(stamp - self._stamp) * 1e-9, 0.1)
        if max(map(abs, moved)) <= _ZERO_TOLERANCE + reach:
            return False
        problem = "Exact zeros alternate with other positions. Stop the second publisher."
        if is_zero:
            raise _Rejection(Cause.ZEROS, problem)
        if stamp != self._stamp and v is None:
            return False  # Without a velocity, a quick start from zero looks the same.
        self.rejected[Cause.ZEROS] += 1
        self.problem = problem
        return True

    def _elapsed(self, stamp: int) -> float:
        """dt, or 0 for a restart."""
        if self._stamp is None:
            return 0.0
        step = stamp - self._stamp
        if step > 0:
            return step * 1e-9 if step <= self._gap else 0.0
        if stamp == 0:
            raise _Rejection(Cause.ZERO_STAMP, "The stamp is zero. The driver must set it.")
        if step == 0:
            raise _Rejection(
                Cause.REPEATED_STAMP,
                "Two samples have one stamp. Look for a second publisher or a clock that stands.",
            )
        follows = 0 < stamp - self._run_stamp <= self._gap
        self._run_stamp, self._run_length = stamp, self._run_length + 1 if follows else 1
        needed = _RUN_AFTER_LARGE_JUMP if -step > self._gap else _RUN_AFTER_SMALL_JUMP
        if self._run_length < needed:
            raise _Rejection(Cause.OUT_OF_ORDER, f"The stamp went back by {-step * 1e-9:.6g} s.")
        return 0.0

    def _unwrapped(self, q: tuple[float, ...]) -> tuple[float, ...]:
        angles = list(q)
        for i in self._wrapping:
            angles[i] += math.tau * round((self._position[i] - angles[i]) / math.tau)
        return tuple(angles)


def describe_displaced(places: dict[LockedJoint, float]) -> str:
    """Which locked joints are elsewhere, and what to do about it."""
    facts = "; ".join(
        f"'{joint.name}' is locked at {joint.position:.3g} {joint.unit}, but is reported at "
        f"{place:.3g}"
        for joint, place in places.items()
    )
    return (
        f"The model is wrong: joint {facts}. Add it to model.joints, or hold it still and give "
        "its position in model.locked."
    )


class _Rejection(Exception):
    """Carries a cause and a sentence."""


_MENDS = {
    Cause.POSITION: "",
    Cause.VELOCITY: " If the driver has none, set sensor.velocity to 'estimated'.",
    Cause.EFFORT: " If the driver has none, set sensor.applied_input to 'command'; in a table, "
    "name another column with --effort.",
}


def _read(field: Sequence[float], rows: int, pick: _Picker, cause: Cause) -> tuple[float, ...]:
    if len(field) != rows:
        fault = f"has {len(field)} numbers for {rows} names"
    elif math.hypot(*(values := pick(field))) < _LARGEST:
        return values
    else:
        fault = f"is not finite, or absurdly large: {[float(value) for value in values]}"
    raise _Rejection(cause, f"The {cause.name.lower()} {fault}.{_MENDS[cause]}")


def _picker(rows: list[int]) -> _Picker:
    if len(rows) > 1:
        return itemgetter(*rows)
    return lambda field: tuple(field[row] for row in rows)


def _strangers(names: list[str], layout: JointStateLayout) -> str:
    return f"The messages name {names[:20]}, but the model has {list(layout.positions)}."
