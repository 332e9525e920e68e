"""Where one episode ends and the next begins, and which stamps are out of line."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.validation import Cause
from iidob_ros.recordings.stream import JointStateStream, Row, Selection

_AHEAD = 9  # rows that must go on from a stamp that jumped back, for it to begin an episode


def in_episodes(
    rows: Iterable[Row], stream: JointStateStream, selection: Selection
) -> Iterator[tuple[Row, bool]]:
    """The rows of the selected episodes, each with whether it begins one.

    A recording that does not number its episodes begins a new one where its time starts again.
    """
    wanted, found = selection.episode_ranges(), set()
    source = iter(rows)
    ahead = deque(islice(source, _AHEAD))
    last: Row | None = None
    restarts, is_wanted = -1, True
    while ahead:
        ahead.extend(islice(source, 1))
        row = ahead.popleft()
        begins = last is None or row.episode != last.episode
        stamp, before = row.state[0], -1 if last is None or begins else last.state[0]
        if stamp < before and _goes_on(row, ahead, before - stamp):
            begins = True
        elif stamp < before or (
            ahead and before < ahead[0].state[0] < stamp and ahead[0].episode == row.episode
        ):
            stream.left_out.add(Cause.OUT_OF_ORDER.value, row.place)
            continue
        if begins:
            restarts += 1
            found.add(number := restarts if row.episode is None else row.episode)
            is_wanted = not wanted or any(number in numbers for numbers in wanted)
        last = row
        if is_wanted:
            yield row, begins
    ends = {end for numbers in wanted for end in (numbers[0], numbers[-1])}
    if found and (missing := ends - found):
        raise RecordingError(
            f"There is no episode {min(missing)}. The recording has {len(found)}, numbered from "
            f"{min(found)} to {max(found)}."
        )


def _goes_on(row: Row, ahead: Iterable[Row], jump: int) -> bool:
    steps = [b.state[0] - a.state[0] for a, b in pairwise((row, *ahead))]
    return bool(steps) and steps[0] >= 0 and max(steps) < jump / 2
