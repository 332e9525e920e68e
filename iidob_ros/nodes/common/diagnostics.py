"""What a node tells /diagnostics and its log: its rate, latency and losses, and its troubles."""

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from iidob_ros.core.samples.sampling import GAP
from iidob_ros.nodes.common import topics

PERIOD = 0.5

_SHOWN_FOR = 2.0
_LOGGED_EVERY = 10.0
_OTHER_CLOCK = 5.0
_START_UP = 1.0


class Health:
    """Gathers as samples pass, and reports every `PERIOD`, away from their path.

    Args:
        rate: The configured samples a second.
        timed: Whether a stamp tells when the sample was taken. In lockstep it does not.
        tolerated: The share of a report's samples at which a `note` may be made without a warning.

    Attributes:
        samples, missed: How many were counted, and how many the gaps between their stamps lack.
        skipped: How many of the missed ones this node passed over, because a newer one had come.
        summary: The status message while there is no trouble.
        other_clock: Whether the latest stamp was too far from this node's clock to be a delay.
    """

    def __init__(self, node: Node, rate: float, timed: bool, tolerated: float) -> None:
        self._node, self._timed, self._tolerated = node, timed, tolerated
        self._publisher = node.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self._period = 1e9 / rate
        self._gap = GAP * self._period
        self._sim_time = bool(node.get_parameter("use_sim_time").value)
        clock = node.get_clock()
        self.now: Callable[[], int] = (
            (lambda: clock.now().nanoseconds) if self._sim_time else time.time_ns
        )
        self.samples = self.missed = self.skipped = self._reported = 0
        self.other_clock, self.summary = True, "OK"
        self._start_up = _START_UP * rate
        self._stamp = math.inf
        self._total_age, self._worst_age = 0, 0
        self._last_seen, self._since = math.inf, time.monotonic()
        self._troubles: dict[str, tuple[float, bool, str]] = {}
        self._notes: dict[str, str] = {}
        self._noted: Counter[str] = Counter()
        self._logged: dict[str, float] = {}

    def count(self, stamp: int) -> float:
        """Count the sample of ``stamp`` as done, and return its age in seconds; 0 if untimed."""
        self.samples += 1
        if stamp - self._stamp > self._gap:
            self.missed += round((stamp - self._stamp) / self._period) - 1
        self._stamp = stamp
        if not self._timed:
            return 0.0
        age = self.now() - stamp
        self.other_clock = abs(age) > _OTHER_CLOCK * 1e9
        self._total_age += age
        if age > self._worst_age:
            self._worst_age = age
        return age * 1e-9

    @property
    def busy(self) -> bool:
        """Whether a sample was counted since the last report."""
        return self.samples > self._reported

    @property
    def silence(self) -> float:
        """Seconds since the latest sample, to within `PERIOD`, or else since the first report."""
        return max(time.monotonic() - self._last_seen, 0.0)

    @property
    def starting(self) -> bool:
        """Whether less than a second's worth of samples has been counted."""
        return self.samples < self._start_up

    def restart(self) -> None:
        """The next stamp starts afresh: the jump to it is no loss."""
        self._stamp = math.inf

    def warn(self, kind: str, sentence: str, *, error: bool = False) -> None:
        """Show ``sentence`` for the next seconds, in place of an earlier one of its ``kind``."""
        self._troubles[kind] = time.monotonic() + _SHOWN_FOR, error, sentence

    def withdraw(self, kind: str) -> None:
        """Stop showing a warning that no longer applies."""
        self._troubles.pop(kind, None)

    def note(self, kind: str, sentence: str) -> None:
        """A trouble at one sample whose command moves nothing. It is a warning only if it lasts.

        At the start the estimate has yet to settle and the nodes are still finding each other.
        """
        if not self.starting:
            self._notes[kind] = sentence
            self._noted[kind] += 1

    def clock_hint(self, age: float) -> str:
        """A sentence if ``age`` looks less like a delay than like two clocks; else empty."""
        if abs(age) < _OTHER_CLOCK:
            return ""
        return (
            f"The stamps are {abs(age):.6g} s {'behind' if age > 0 else 'ahead of'} this node's "
            f"clock. Its use_sim_time is {str(self._sim_time).lower()}: set it as the publisher "
            "has it, or synchronise the hosts' clocks."
        )

    def report(self, values: Mapping[str, object]) -> None:
        """Log new troubles, and publish them with the counts and ``values``."""
        now, count = time.monotonic(), self.samples - self._reported
        figures: dict[str, object] = {
            "rate (Hz)": count / (now - self._since),
            "samples": self.samples,
            "missed samples": self.missed,
            "skipped samples": self.skipped,
        }
        for kind, times in self._noted.items():
            if times > self._tolerated * count:
                self.warn(kind, self._notes[kind])
        self._noted.clear()
        if count or self._last_seen == math.inf:
            self._last_seen = now
        if count and self._timed:
            age = self._total_age / count * 1e-9
            figures |= {"latency (ms)": age * 1e3, "worst latency (ms)": self._worst_age * 1e-6}
            if hint := self.clock_hint(age):
                self.warn("clock", hint, error=True)
        self._since, self._reported, self._total_age, self._worst_age = now, self.samples, 0, 0
        self._troubles = {k: trouble for k, trouble in self._troubles.items() if trouble[0] > now}
        self.log()
        if self._publisher.get_subscription_count():
            self._publish({**figures, **values})

    def log(self) -> None:
        """Write each kind of trouble to the log, at most every ten seconds."""
        now, logger = time.monotonic(), self._node.get_logger()
        for kind, (_, error, sentence) in self._troubles.items():
            if now - self._logged.get(kind, -math.inf) > _LOGGED_EVERY:
                self._logged[kind] = now
                if error:
                    logger.error(sentence)
                else:
                    logger.warning(sentence)

    def _publish(self, values: Mapping[str, object]) -> None:
        troubles = sorted(self._troubles.values(), key=lambda trouble: not trouble[1])
        level = DiagnosticStatus.OK
        if troubles:
            level = DiagnosticStatus.ERROR if troubles[0][1] else DiagnosticStatus.WARN
        status = DiagnosticStatus(
            level=level,
            name=self._node.get_fully_qualified_name(),
            message=" ".join(sentence for _, _, sentence in troubles) or self.summary,
            hardware_id=self._node.get_namespace(),
            values=[
                KeyValue(key=key, value=f"{value:.6g}" if isinstance(value, float) else str(value))
                for key, value in values.items()
            ],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
