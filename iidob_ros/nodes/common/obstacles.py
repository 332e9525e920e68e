"""Obstacles that are added, moved and removed over topics."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import MultiDOFJointState
from visualization_msgs.msg import MarkerArray

from iidob_ros.core.errors import SampleError
from iidob_ros.models.geometry.obstacles import from_the_future
from iidob_ros.models.geometry.reports import Report, marker_reports
from iidob_ros.nodes.common import diagnostics, topics
from iidob_ros.nodes.common.backlog import take_backlog
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.handover import Handover
from iidob_ros.nodes.messages.motions import MotionReader
from iidob_ros.nodes.messages.serialisation import from_time

_SAME_TIME = 1e-4
_CLOCK_STEP = 5.0  # Stamps that gain more seconds than this on real time were set, and did not run.
_DOUBT = 1.0  # For this many seconds after a refused message, the obstacles count as unknown.
_DISCOVERY = 2.0  # seconds in which another node shows itself, if there is one
_BACKLOG = 0.5  # seconds by which the samples can trail a report, on their way through the nodes


def has_obstacles(node: IidobNode) -> bool:
    """Whether the node's model has any, or room for some."""
    workspace = node.model.workspace
    return bool(workspace and (workspace.obstacles.current or node.settings["obstacles.capacity"]))


class Obstacles:
    """Keeps the obstacles of ``node``'s model up with the topics.

    Reports are dated on the clock of the samples' stamps, and the barriers run on the estimate's
    time, which goes back to 0 at each restart. `advance` ties the two together.
    """

    def __init__(self, node: IidobNode) -> None:
        self._node, self._reader = node, MotionReader()
        arm, workspace = node.model.arm, node.model.workspace
        self._table = workspace.obstacles if workspace and has_obstacles(node) else None
        self._root = "" if arm is None else arm.body.root
        self._stamp: int | None = None
        self._time = self._arrived = 0.0
        self._refusal, self._doubt_until = "", -math.inf
        self._joined: float | None = None  # when, unless no other node can know more
        self._lead = 0
        if self._table is not None:
            self._handover = Handover(node, self._take_handed)
            self._lead = round(self._table.lead * 1e9)
            self._table.lead += _BACKLOG
        self._removed: dict[str, float] = {}  # when, for those that went a moment ago
        self._from_latch: set[str] = set()  # known only by what a latched publisher had kept
        self._shape_queues: list[tuple[Any, bool]] = []
        self._unlatched = [topics.OBSTACLE_SHAPES, topics.OBSTACLES]
        for topic in self._unlatched:
            self._subscribe(topic, latched=False)
        node.runtime.every(diagnostics.PERIOD, self._find_latched)

    def advance(self, stamp: int, time_now: float) -> None:
        """Call before each sample, with its stamp and the time that the barriers will see."""
        last, before, arrived = self._stamp, self._time, self._arrived
        self._stamp, self._time, self._arrived = stamp, time_now, time.monotonic()
        if self._table is None:
            return
        if last is None:
            self._joined = self._arrived if time_now or self._has_peers() else None
            from_latch = set(self._from_latch)
            for report in list(self._handover.reports.values()):
                self._take(report)
            self._from_latch = from_latch
        elif abs((elapsed := (stamp - last) * 1e-9) - (time_now - before)) > _SAME_TIME:
            real = self._arrived - arrived if self._node.live else None
            if elapsed < 0 or (real is not None and elapsed > real + _CLOCK_STEP):
                elapsed = real or 0.0
                self._handover.shift(stamp - last - round(elapsed * 1e9))
            self._table.restart(before + elapsed - time_now)

    @property
    def awaited(self) -> bool:
        """Whether this node has joined a running loop, and has yet to be told the obstacles."""
        if self._joined is None or self._handover.answered:
            return False
        if self._arrived > self._joined + _DISCOVERY:
            if not self._has_peers():
                self._joined = None
                return False
            self._node.health.warn("handover", "Waiting for another node to name the obstacles.")
        return True

    def faults(self) -> dict[str, str]:
        """Why the obstacles may not be avoided, by the kind of the verdict's reason."""
        found = {} if self._table is None else self._table.faults(self._time)
        if self._arrived < self._doubt_until:
            found["obstacles"] = self._refusal
        return found

    def problem(self) -> str:
        """All `faults` in one text; empty if there is none."""
        return " ".join(self.faults().values())

    def _has_peers(self) -> bool:
        return self._node.publisher_count(topics.KNOWN_OBSTACLES) > 1

    def _subscribe(self, topic: str, *, latched: bool) -> None:
        """Reliably, unlike a sensor: a lost message leaves the obstacle elsewhere for good."""
        listen, qos = self._node.listen, topics.ALL_LATCHED if latched else topics.RELIABLE
        if topic == topics.OBSTACLES:
            listen(MultiDOFJointState, topic, partial(self._on_motions, latched), qos)
        else:
            queue = listen(MarkerArray, topic, partial(self._on_markers, latched), qos)
            self._shape_queues.append((queue, latched))

    def _on_motions(self, latched: bool, data: bytes) -> None:
        """The two topics keep no order, so a move may overtake an ADD, or trail a DELETE."""
        motions, gone = self._reader.unpack(data), set[str]()
        if self._table is not None and (unknown := set(motions.names) - self._table.current.keys()):
            for queue, kept in self._shape_queues:
                for waiting in take_backlog(queue):
                    self._on_markers(kept, waiting)
            recent = time.monotonic() - _DOUBT
            gone = {name for name in unknown if self._removed.get(name, -math.inf) > recent}
            gone -= self._table.current.keys()

        def reports() -> list[Report]:
            return [report for report in motions.reports(self._root) if report.name not in gone]

        self._read(motions.stamp, reports, latched)

    def _on_markers(self, latched: bool, data: bytes) -> None:
        markers = deserialize_message(data, MarkerArray).markers
        current = {} if self._table is None else self._table.current
        before, now = set(current), time.monotonic()
        if not markers:
            self._read(0, list, latched)
        for marker in markers:
            stamp = from_time(marker.header.stamp)
            self._read(stamp, partial(marker_reports, marker, self._root), latched)
        self._removed = {name: when for name, when in self._removed.items() if when > now - _DOUBT}
        self._removed |= dict.fromkeys(before - current.keys(), now)

    def _read(self, stamp: int, reports: Callable[[], list[Report]], latched: bool) -> None:
        try:
            if self._table is None:
                raise SampleError("The config has no obstacle, and no obstacles.capacity.")
            stamp = self._dated(stamp, may_be_old=latched and self._node.live)
            take = self._take_latched if latched else self._take
            for report in reports():
                take(report if report.stamp == stamp else report._replace(stamp=stamp))
        except SampleError as error:
            self._refuse(error)
            return
        if self._stamp is not None and not latched:
            self._table.heard(self._time_of(stamp))

    def _take_latched(self, report: Report) -> None:
        """What was sent before this node started must not undo anything that it has heard since."""
        if not report.name:
            for name in list(self._from_latch):
                self._take(report._replace(name=name))
        elif report.name in self._from_latch or report.name not in self._handover.reports:
            self._take(report)
            self._from_latch.add(report.name)

    def _take_handed(self, report: Report) -> None:
        """An older node has heard the latch too, and all that came after it.

        A latched message without a stamp is dated as it arrives, so it only seems to be newer.
        """
        if self._table is not None and report.name in self._from_latch:
            self._handover.reports.pop(report.name, None)
            self._table.supersede(report.name)
        self._take(self._handover.merged(report))

    def _dated(self, stamp: int, *, may_be_old: bool) -> int:
        """When a message with ``stamp`` was true; 0 for whenever the first sample is taken."""
        node, now = self._node, self._stamp or 0
        if node.live and not node.health.other_clock:
            now = node.health.now()
        elif node.live and now:
            now += round((time.monotonic() - self._arrived) * 1e9)
        if not stamp or node.lockstep:
            return now
        if not now or (may_be_old and stamp < now):
            return stamp
        if hint := node.health.clock_hint((now - stamp) * 1e-9):
            raise SampleError(hint)
        if not node.live:
            return stamp
        if (ahead := stamp - max(now, self._stamp or 0)) > self._lead:  # A /clock can be coarse.
            self._doubt(f"The obstacle tracker {from_the_future(ahead * 1e-9)}")
        return min(stamp, now)

    def _take(self, report: Report) -> None:
        """Apply ``report``, or before the first sample only keep it."""
        self._from_latch.discard(report.name)
        try:
            if self._table is not None and self._stamp is not None:
                report = report if report.stamp else report._replace(stamp=self._stamp)
                report.apply(self._table, self._time_of(report.stamp))
            self._handover.keep(report)
        except SampleError as error:
            self._refuse(error)

    def _time_of(self, stamp: int) -> float:
        assert self._stamp is not None
        return self._time + (stamp - self._stamp) * 1e-9

    def _refuse(self, error: SampleError) -> None:
        self._doubt(f"A message about obstacles was refused. {error}")

    def _doubt(self, sentence: str) -> None:
        self._refusal, self._doubt_until = sentence, time.monotonic() + _DOUBT
        self._node.health.warn("obstacle message", self._refusal, error=True)

    def _find_latched(self) -> None:
        """What a latched publisher sent before this node started needs a latched subscription."""
        node = self._node
        for topic in [topic for topic in self._unlatched if node.publisher_count(topic)]:
            offers = node.get_publishers_info_by_topic(node.topic_name(topic))
            if DurabilityPolicy.TRANSIENT_LOCAL in [o.qos_profile.durability for o in offers]:
                self._unlatched.remove(topic)
                self._subscribe(topic, latched=True)
