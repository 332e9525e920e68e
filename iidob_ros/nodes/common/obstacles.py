"""Obstacles that are added, moved and removed over topics."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import MultiDOFJointState
from visualization_msgs.msg import MarkerArray

from iidob_ros.core.errors import SampleError
from iidob_ros.models.geometry.reports import Report, marker_reports
from iidob_ros.nodes.common import diagnostics, topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.handover import Handover
from iidob_ros.nodes.messages.motions import MotionReader
from iidob_ros.nodes.messages.serialisation import from_time

_SAME_TIME = 1e-4
_CLOCK_STEP = 5.0  # Stamps that gain more seconds than this on real time were set, and did not run.
_DOUBT = 1.0  # For this many seconds after a refused message, the obstacles count as unknown.
_HANDOVER_TIMEOUT = 2.0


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
        self._handover_due = -math.inf
        if self._table is not None:
            self._handover = Handover(node, self._take)
        # Reliable, unlike a sensor: a message that is lost leaves the obstacle elsewhere for good.
        self._subscribers: dict[str, Callable[[QoSProfile], Any]] = {
            topics.OBSTACLES: lambda qos: node.listen(
                MultiDOFJointState, topics.OBSTACLES, self._on_motions, qos
            ),
            topics.OBSTACLE_SHAPES: lambda qos: node.subscribe(
                MarkerArray, topics.OBSTACLE_SHAPES, self._on_markers, qos
            ),
        }
        for subscribe in self._subscribers.values():
            subscribe(topics.RELIABLE)
        node.runtime.every(diagnostics.PERIOD, self._find_latched)

    def advance(self, stamp: int, time_now: float) -> None:
        """Call before each sample, with its stamp and the time that the barriers will see."""
        last, before, arrived = self._stamp, self._time, self._arrived
        self._stamp, self._time, self._arrived = stamp, time_now, time.monotonic()
        if self._table is None:
            return
        if last is None:
            self._handover_due = self._arrived + _HANDOVER_TIMEOUT if time_now else -math.inf
            for report in list(self._handover.reports.values()):
                self._take(report)
        elif abs((elapsed := (stamp - last) * 1e-9) - (time_now - before)) > _SAME_TIME:
            real = self._arrived - arrived if self._node.live else None
            if elapsed < 0 or (real is not None and elapsed > real + _CLOCK_STEP):
                elapsed = real or 0.0
                self._handover.shift(stamp - last - round(elapsed * 1e9))
            self._table.restart(before + elapsed - time_now)

    @property
    def awaited(self) -> bool:
        """Whether this node has joined a running loop, and has yet to be told the obstacles."""
        return self._arrived < self._handover_due and not self._handover.answered

    def problem(self) -> str:
        """Why the obstacles may not be where the barriers have them; empty if they are."""
        if self._arrived < self._doubt_until:
            return self._refusal
        if self._table is not None and self._time > self._table.valid_until:
            return " ".join(self._table.lapses(self._time))
        return ""

    def _on_motions(self, data: bytes) -> None:
        motions = self._reader.unpack(data)
        self._read(motions.stamp, lambda: motions.reports(self._root))

    def _on_markers(self, message: MarkerArray) -> None:
        if not message.markers:
            self._read(0, list)
        for marker in message.markers:
            stamp = from_time(marker.header.stamp)
            self._read(stamp, partial(marker_reports, marker, self._root))

    def _read(self, stamp: int, reports: Callable[[], list[Report]]) -> None:
        try:
            if self._table is None:
                raise SampleError("The config has no obstacle, and no obstacles.capacity.")
            stamp = self._dated(stamp)
            for report in reports():
                self._take(report._replace(stamp=stamp))
        except SampleError as error:
            self._refuse(error)
            return
        if self._stamp is not None:
            self._table.heard(self._time_of(stamp))

    def _dated(self, stamp: int) -> int:
        """When a message with ``stamp`` was true; 0 for whenever the first sample is taken."""
        node, now = self._node, self._stamp or 0
        if node.live and not node.health.other_clock:
            now = node.health.now()
        elif node.live and now:
            now += round((time.monotonic() - self._arrived) * 1e9)
        if not stamp or node.lockstep:
            return now
        if now and (hint := node.health.clock_hint((now - stamp) * 1e-9)):
            raise SampleError(hint)
        return min(stamp, now) if now and node.live else stamp

    def _take(self, report: Report) -> None:
        """Apply ``report``, or before the first sample only keep it."""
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
        self._refusal = f"A message about obstacles was refused. {error}"
        self._doubt_until = time.monotonic() + _DOUBT
        self._node.health.warn("obstacle message", self._refusal, error=True)

    def _find_latched(self) -> None:
        """What a latched publisher sent before this node started needs a latched subscription."""
        node = self._node
        for topic in [topic for topic in self._subscribers if node.publisher_count(topic)]:
            offers = node.get_publishers_info_by_topic(node.topic_name(topic))
            if DurabilityPolicy.TRANSIENT_LOCAL in [o.qos_profile.durability for o in offers]:
                self._subscribers.pop(topic)(topics.ALL_LATCHED)
