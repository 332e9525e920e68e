"""Holding back the first sample until the nodes that need it are there."""

import math
import time
from collections.abc import Callable

from std_msgs.msg import Bool

from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.settings.run import nominal_source

_POLL_PERIOD = 0.05
_SETTLING = 0.4
_DISCOVERY_TIMEOUT = 10.0


def when_ready(node: IidobNode, begin: Callable[[], None]) -> None:
    """Call ``begin`` once the loop's nodes are up, and the recorder, if any, is recording.

    That they have found each other cannot be seen from here, so it allows a moment more. Lockstep
    needs none, since it repeats a sample until it is answered. A node must do all slow work before
    it makes its publisher.
    """
    settings = node.settings
    chain = [topics.ESTIMATE, topics.FILTERED_ESTIMATE, topics.SAFE_COMMAND]
    if nominal_source(settings) == "builtin":
        chain.append(topics.NOMINAL_COMMAND)
    recording = [not settings["record.folder"]]
    if settings["record.folder"]:
        node.subscribe(
            Bool, topics.RECORDING, lambda message: recording.append(message.data), topics.LATCHED
        )
    start = time.monotonic()

    def look() -> None:
        missing = [topic for topic in chain if not node.publisher_count(topic)]
        missing += [] if recording[-1] else [topics.RECORDING]
        if not missing:
            poll.set(math.inf)
            node.health.withdraw("waiting")
            exact = node.lockstep and not settings["record.folder"]
            node.runtime.alarm(begin).set(time.monotonic() + (0 if exact else _SETTLING))
        elif time.monotonic() - start > _DISCOVERY_TIMEOUT:
            node.health.warn("waiting", f"Waiting for the nodes behind: {', '.join(missing)}.")

    poll = node.runtime.every(_POLL_PERIOD, look)
