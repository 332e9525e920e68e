"""A node that starts late, or again, gets the obstacles from those that were running."""

import json
import time
import uuid
from collections.abc import Callable

from std_msgs.msg import String

from iidob_ros.models.geometry.reports import Report
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode


class Handover:
    """Keeps the last report of each obstacle, and sends them all to each node that turns up.

    Args:
        take: Called with each report that an older node hands over.

    Attributes:
        reports: By name, with the shape and the orientation that earlier ones gave.
        answered: Whether another node has said what it knows.
    """

    def __init__(self, node: IidobNode, take: Callable[[Report], None]) -> None:
        self._node, self._take = node, take
        self.reports: dict[str, Report] = {}
        self._id, self._started = uuid.uuid4().hex, time.monotonic()
        self._seen, self._answers = {self._id}, {self._id}
        self._publisher = node.advertise(String, topics.KNOWN_OBSTACLES, topics.LATCHED)
        node.subscribe(String, topics.KNOWN_OBSTACLES, self._on_message, topics.ALL_LATCHED)
        self._send()

    @property
    def answered(self) -> bool:
        return len(self._answers) > 1

    def keep(self, report: Report) -> None:
        if report.centre is not None:
            known = self.reports.get(report.name)
            self.reports[report.name] = report if known is None else _merged(known, report)
        elif report.name:
            self.reports.pop(report.name, None)
        else:
            declared = self._node.settings.under("barriers")
            self.reports = {n: r for n, r in self.reports.items() if f"{n}.type" in declared}

    def merged(self, handed: Report) -> Report:
        """A report that was handed over, with what this node has heard for itself."""
        known = self.reports.get(handed.name)
        return handed if known is None else _merged(handed, known)

    def shift(self, step: int) -> None:
        """The samples' clock was set forward by ``step`` nanoseconds."""
        self.reports = {n: r._replace(stamp=r.stamp + step) for n, r in self.reports.items()}

    def _send(self) -> None:
        content = {
            "from": self._id,
            "to": sorted(self._seen),
            "age": time.monotonic() - self._started,
            "reports": [report._asdict() for report in self.reports.values()],
        }
        self._publisher.publish(String(data=json.dumps(content)))

    def _on_message(self, message: String) -> None:
        try:
            content = json.loads(message.data)
            sender, is_answer = str(content["from"]), self._id in content["to"]
            is_older = content["age"] > time.monotonic() - self._started
            reports = [Report(**fields) for fields in content["reports"]]
        except (ValueError, KeyError, TypeError):
            topic = self._node.topic_name(topics.KNOWN_OBSTACLES)
            self._node.health.warn("handover", f"{topic} is for these nodes only.")
            return
        if sender not in self._seen:
            self._seen.add(sender)
            self._send()
        if is_answer and sender not in self._answers:
            self._answers.add(sender)
            for report in reports if is_older else ():
                self._take(report)


def _merged(first: Report, second: Report) -> Report:
    """The later of the two, with what it leaves out taken from the earlier."""
    old, new = (second, first) if second.stamp < first.stamp else (first, second)
    if new.radius is None and new.size is None and (old.radius or old.size):
        new = new._replace(radius=old.radius, size=old.size)
    return new._replace(orientation=old.orientation) if new.orientation is None else new
