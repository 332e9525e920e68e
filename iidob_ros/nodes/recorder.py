"""The recorder node: every topic of its namespace into a rosbag2 that survives a kill."""

import contextlib
import importlib
import sys
import time
from fnmatch import fnmatchcase
from pathlib import Path

from std_msgs.msg import Bool

from iidob_ros.core.errors import RecordingError
from iidob_ros.nodes.bags.folders import bag_folder, reusable
from iidob_ros.nodes.bags.polled_subscriptions import PolledSubscriptions
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.process import BAD_INPUT
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.recordings import BagWriter
from iidob_ros.recordings.message_types import typestore
from iidob_ros.settings.files import dump_settings
from iidob_ros.settings.run import topic_names

#: These, and the topics that the settings name, are recorded even outside the namespace.
_GLOBAL = (topics.DIAGNOSTICS, "/rosout", "/clock", "/tf", "/tf_static")
#: Once these are subscribed to, the first sample may come.
_LOOP = (topics.JOINT_STATES, topics.ESTIMATE, topics.FILTERED_ESTIMATE, topics.SAFE_COMMAND)
_UNNUMBERED = (
    "This middleware does not number its messages, so only a gap in the joint states' stamps or a "
    "full queue counts as a loss."
)
_LOOK_PERIOD = 0.2
_WRITE_PERIOD = 0.1
_LAST_WORDS = 0.3


class Recorder(IidobNode):
    """Messages are written as they came, unparsed. A full disk ends the recording, not the run."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("recorder", runtime)
        folder = self.settings.require("record.folder")
        self._known_types = typestore().types
        self._writer = BagWriter(bag_folder(folder))
        if folder != self.settings["run.out"]:  # There, the run's log saves it.
            self._save_config(Path(folder) / "config.yaml")
        self._states, self._last_state = self.topic_name(topics.JOINT_STATES), b""
        self._subscribed = PolledSubscriptions(self, {self._states: 1 / self.settings["rate"]})
        self._classes: dict[str, type | None] = {}  # None for a topic that is left out.
        self._written = self._reported_lost = 0
        self._failure, self._announced = "", False
        self._flag = self.advertise(Bool, topics.RECORDING, topics.LATCHED)
        runtime.every(_LOOK_PERIOD, self._look)
        runtime.every(_WRITE_PERIOD, self._write)

    def _save_config(self, path: Path) -> None:
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(dump_settings(reusable(self.settings)))
        except OSError as error:
            raise RecordingError(f"Cannot write {path}: {error.strerror}.") from None

    def _look(self) -> None:
        """Follow the graph, and say when the loop's topics are in and no new one has turned up."""
        inside, count = self.get_namespace().rstrip("/") + "/", len(self._classes)
        outside = [self.topic_name(topic) for topic in (*topic_names(self.settings), *_GLOBAL)]
        for topic, _ in self.get_topic_names_and_types():
            if topic.startswith(inside) or topic in outside:
                self._follow(topic)
        complete = all(self.topic_name(topic) in self._classes for topic in _LOOP)
        if complete and count == len(self._classes) and not self._announced:
            self._announced = True
            self._flag.publish(Bool(data=True))

    def _follow(self, topic: str) -> None:
        if not (offers := self.get_publishers_info_by_topic(topic)):
            return
        type_name, is_new = offers[0].topic_type, topic not in self._classes
        if is_new:
            self._classes[topic] = self._message_class(topic, type_name)
        if (kind := self._classes[topic]) is not None:
            quality = self._subscribed.follow(topic, kind, offers)
            if is_new:
                self._writer.add_topic(topic, type_name, **quality._asdict())

    def _message_class(self, topic: str, type_name: str) -> type | None:
        if any(fnmatchcase(topic, pattern) for pattern in self.settings["record.exclude"] or ()):
            return None
        if type_name in self._known_types:
            package, _, name = type_name.split("/")
            with contextlib.suppress(ImportError, AttributeError):
                return getattr(importlib.import_module(f"{package}.msg"), name)
        self.get_logger().warning(
            f"{topic} is not recorded: {type_name} is no standard type, or is not installed."
        )
        return None

    def _write(self, is_last: bool = False) -> None:
        messages = self._subscribed.collect()
        if self._failure:
            return
        try:
            for topic, received, data in messages:
                # A lockstep plant repeats a sample until it is answered. That is no second sample.
                if topic == self._states:
                    if self.lockstep and data == self._last_state:
                        continue
                    self._last_state = data
                self._writer.write(topic, received, data)
                self._written += 1
            (self._writer.close if is_last else self._writer.flush)()
        except RecordingError as error:
            self._failure = f"The recording stopped early. {error}"

    def _losses(self) -> str:
        lost = self._subscribed.lost
        counts = ", ".join(f"{count} on {topic}" for topic, count in lost.most_common(5))
        return f"The recording lacks at least {lost.total()} messages: {counts}."

    def diagnose(self) -> dict[str, object]:
        if self._failure:
            self.health.warn("failure", self._failure, error=True)
        if (lost := self._subscribed.lost.total()) > self._reported_lost:
            self._reported_lost = lost
            self.health.warn("lost", self._losses())
        recorded = sum(kind is not None for kind in self._classes.values())
        return {
            "topics": recorded,
            "messages": self._written,
            "lost messages": lost,
            "losses counted by": "numbers" if self._subscribed.numbered else "stamps only",
        }

    def close(self) -> int:
        super().close()
        time.sleep(_LAST_WORDS)  # A launch file stops all nodes at once.
        self._write(is_last=True)
        self._subscribed.close()
        words = self._failure or f"Recorded {self._written} messages in {self._writer.folder}."
        notes = [self._losses()] if self._subscribed.lost else []
        notes += [] if self._subscribed.numbered else [_UNNUMBERED]
        with contextlib.suppress(OSError):  # The terminal may be gone.
            print(words, *notes, flush=True)
        return BAD_INPUT if self._failure else 0


def main() -> int:
    return run_nodes(Recorder)


if __name__ == "__main__":
    sys.exit(main())
