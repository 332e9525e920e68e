"""A bag's messages about obstacles, applied to the model as the nodes would have received them."""

from collections.abc import Iterator
from typing import Any

from iidob_ros.core.errors import SampleError
from iidob_ros.models.geometry.obstacles import from_the_future
from iidob_ros.models.geometry.reports import Motions, Report, marker_reports
from iidob_ros.models.geometry.shapes import Obstacle
from iidob_ros.models.geometry.workspace import Workspace
from iidob_ros.recordings.stream import JointStateStream, Row
from iidob_ros.runs.verdict import Reasons
from iidob_ros.settings.values import Settings

_TYPES = {
    "topics.obstacles": "sensor_msgs/msg/MultiDOFJointState",
    "topics.obstacle_shapes": "visualization_msgs/msg/MarkerArray",
}
_SAME_TIME = 1e-4
_OTHER_CLOCK = 5.0  # s between a report's stamp and the sample's
_MOST_KEPT = 5000  # obstacles, over all of `history`


class RecordedObstacles:
    """Moves the obstacles of ``workspace``, and tells ``reasons`` while their places are unknown.

    Attributes:
        history: Times of the replay, each with the obstacles from then on, thinned evenly.
    """

    def __init__(
        self,
        stream: JointStateStream,
        settings: Settings,
        workspace: Workspace,
        root: str,
        reasons: Reasons,
    ) -> None:
        self._table, self._root = workspace.obstacles, root
        self._reasons = reasons
        self._messages = stream.messages({settings[key]: kind for key, kind in _TYPES.items()})
        self._next = next(self._messages, None)
        self._origin, self._spacing, self._kept = 0.0, 0.02, 0
        self._is_changed = False
        self.history: list[tuple[float, list[list[float]]]] = []

    def advance(self, row: Row, elapsed: float, age: float) -> None:
        """Call before each sample, with its time in the replay and the estimate's own time."""
        if abs(shift := elapsed - age - self._origin) > _SAME_TIME:
            self._table.restart(shift)
            self._origin += shift
        while self._next is not None and self._next[0] <= row.received:
            self._take(self._next[1], row.state[0], elapsed, age)
            self._next, self._is_changed = next(self._messages, None), True
        if self._is_changed and not (
            self.history and elapsed < self.history[-1][0] + self._spacing
        ):
            self._remember(elapsed, age)
        self._reasons.count_faults(self._table.faults(age), elapsed)

    def _take(self, message: Any, stamp: int, elapsed: float, age: float) -> None:
        if message is None:
            self._lapse(elapsed, "A message about them does not decode.")
            return
        self._table.heard(age)
        for part in getattr(message, "markers", [message]):
            try:
                for report in self._reports(part):
                    ahead = (report.stamp - stamp) * 1e-9 if report.stamp else 0.0
                    if ahead > self._table.lead:
                        self._lapse(elapsed, f"Obstacle '{report.name}' {from_the_future(ahead)}")
                        ahead = 0.0
                    elif ahead < -_OTHER_CLOCK:
                        if any(report.velocity):
                            self._lapse(elapsed, "Their stamps are not on the joint states' clock.")
                        ahead = 0.0
                    report.apply(self._table, age + ahead)
            except SampleError as error:
                self._lapse(elapsed, f"A message about them was refused. {error}")

    def _reports(self, part: Any) -> Iterator[Report]:
        if hasattr(part, "transforms"):
            yield from Motions.of(part).reports(self._root)
        else:
            yield from marker_reports(part, self._root)

    def _lapse(self, elapsed: float, sentence: str) -> None:
        self._reasons.count_faults({"obstacles": sentence}, elapsed)

    def _remember(self, elapsed: float, age: float) -> None:
        rows = [obstacle_numbers(obstacle, age) for obstacle in self._table.current.values()]
        self.history.append((elapsed, rows))
        self._kept, self._is_changed = self._kept + len(rows) + 1, False
        if self._kept > _MOST_KEPT:
            self.history, self._spacing = self.history[::2], 2 * self._spacing
            self._kept = sum(len(rows) + 1 for _, rows in self.history)


def obstacle_numbers(obstacle: Obstacle, time: float) -> list[float]:
    """Its radius, its centre at ``time``, its velocity, and half of each of its three edges."""
    halves = (obstacle.rotation * obstacle.size / 2).T.ravel()
    numbers = (obstacle.radius, *obstacle.centre_at(time), *obstacle.velocity, *halves)
    return [round(float(number), 4) for number in numbers]
