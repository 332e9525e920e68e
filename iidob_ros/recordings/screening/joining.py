"""Rows that each hold all of the model's joints, from messages that may hold any."""

import math
from collections.abc import Iterator, Sequence

from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.core.samples.validation import Cause
from iidob_ros.recordings.stream import JointStateStream, Row

_MOST_NAMES = 40
_NOT_FINITE = "A joint's position is missing, or is not finite."


class WholeStates:
    """The states of ``stream`` with the joints ``names``: the model's, and then the locked ones.

    Their positions are finite, but for the locked joints'. Messages that each hold a part of the
    arm are joined, once every joint has been heard of again.

    Attributes:
        joined: How many states were made of several messages.
        heard: The names of the joints that the recording has.
    """

    def __init__(self, stream: JointStateStream, layout: JointStateLayout) -> None:
        self._stream, self._needed = stream, len(layout.positions)
        self._locked = [joint.name for joint in layout.locked]
        self.names = [*layout.names, *self._locked]
        self.joined = 0
        self.heard: dict[str, None] = {}

    def __iter__(self) -> Iterator[Row]:
        names, needed = self.names, self._needed
        fields = [[math.nan] * len(names) for _ in range(3)]
        fresh: dict[int, int] = {}  # the stamp of each joint that waits for the others
        last_heard: dict[int, int] = {}
        seen: Sequence[str] | None = None
        waiting_place, was_whole, self.joined = 0, True, 0
        for row in self._stream.rows():
            stamp, given, position, velocity, effort = row.state
            if given != seen:
                seen, places = given, self._places(given)
            if places is None:
                self._stream.left_out.add(Cause.NAMES.value, row.place, f"It names {given[:20]}.")
                continue
            if len(position) != len(given):
                if places and places[0][0] < needed:
                    problem = f"It has {len(position)} positions for {len(given)} names."
                    self._stream.left_out.add(Cause.POSITION.value, row.place, problem)
                continue
            if given == names and not fresh and math.hypot(*position) < math.inf:
                was_whole = True
                yield row
                continue
            usable = [(to, at) for to, at in places if to >= needed or math.isfinite(position[at])]
            for field, values in zip(fields, (position, velocity, effort), strict=True):
                is_given = len(values) == len(given)
                for to, at in usable:
                    field[to] = values[at] if is_given else math.nan
            ours = [to for to, _ in usable if to < needed]
            if not ours:
                if places and places[0][0] < needed:
                    self._stream.left_out.add(Cause.POSITION.value, row.place, _NOT_FINITE)
                continue
            if len(ours) == needed:
                if fresh and was_whole:
                    self._stream.left_out.add(Cause.POSITION.value, waiting_place, _NOT_FINITE)
                was_whole = True
            else:
                if not fresh.keys().isdisjoint(ours) and was_whole and not self.joined:
                    self._stream.left_out.add(Cause.POSITION.value, waiting_place, _NOT_FINITE)
                # A part that is nearer in time to this one's last message belongs to that.
                middle = (stamp + last_heard.get(ours[0], -stamp)) // 2
                fresh = {to: at for to, at in fresh.items() if not at < middle <= stamp}
                for stamps in (fresh, last_heard):
                    stamps.update(dict.fromkeys(ours, stamp))
                if len(fresh) < needed:
                    waiting_place = row.place
                    continue
                self.joined, was_whole = self.joined + 1, False
            fresh = {}
            is_whole = len(ours) == needed
            velocity, effort = (
                [] if is_whole and len(values) != len(given) else field.copy()
                for field, values in zip(fields[1:], (velocity, effort), strict=True)
            )
            yield row._replace(state=(stamp, names, fields[0].copy(), velocity, effort))
        if fresh and was_whole and not self.joined:
            self._stream.left_out.add(Cause.POSITION.value, waiting_place, _NOT_FINITE)

    def _places(self, given: Sequence[str]) -> list[tuple[int, int]] | None:
        """Each of our joints' places among ``names`` and in ``given``; None if one is repeated."""
        if len(self.heard) < _MOST_NAMES:
            self.heard.update(dict.fromkeys(given))
        if any(given.count(name) > 1 for name in self.names):
            return None
        return [(to, given.index(name)) for to, name in enumerate(self.names) if name in given]
