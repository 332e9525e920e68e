"""What became of each safe command at the bridge, which only the bridge can tell the logger."""

from array import array
from collections.abc import Iterator
from typing import NamedTuple

from std_msgs.msg import Float64MultiArray

from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.messages.serialisation import SECOND
from iidob_ros.settings.run import allowed_gap

_PERIOD = 0.1
_WIDTH = 5  # numbers for each command: a `Delivery`, with its stamp in two parts


class Delivery(NamedTuple):
    """One safe command.

    Attributes:
        age: Seconds from its sample until the bridge had dealt with it.
        armed: Whether the bridge was armed then.
        lost: Whether it was dropped as overdue, or followed a longer gap than the config allows.
    """

    stamp: int
    age: float
    armed: bool
    lost: bool


class Deliveries:
    """Gathers them, and publishes several at a time."""

    def __init__(self, node: IidobNode) -> None:
        self._publisher = node.advertise(Float64MultiArray, topics.DELIVERIES)
        self._longest_gap = allowed_gap(node.settings)
        self._numbers = array("d")
        self._last_sent: int | None = None
        node.runtime.every(_PERIOD, self.publish)

    def note(self, stamp: int, age: float, *, armed: bool, newest: bool, sent: bool) -> None:
        """A command that is not the ``newest`` of its backlog is passed over for that one."""
        last, lost = self._last_sent, armed and newest and not sent
        if sent:
            lost = last is not None and (stamp - last) * 1e-9 > self._longest_gap
        if sent or not armed:
            self._last_sent = stamp if sent else None
        self._numbers.extend((*divmod(stamp, SECOND), age, armed, lost))

    def publish(self) -> None:
        numbers, self._numbers = self._numbers, array("d")
        if numbers and self._publisher.get_subscription_count():
            self._publisher.publish(Float64MultiArray(data=numbers))


def read_deliveries(message: Float64MultiArray) -> Iterator[Delivery]:
    for end in range(_WIDTH, len(message.data) + 1, _WIDTH):
        seconds, nanoseconds, age, armed, lost = message.data[end - _WIDTH : end]
        if abs(seconds) < 2**31 and 0 <= nanoseconds < SECOND and abs(age) < 2**32:
            yield Delivery(int(seconds) * SECOND + int(nanoseconds), age, bool(armed), bool(lost))
