"""Subscriptions that no executor serves: their messages queue until they are collected."""

import heapq
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from iidob_ros.core.samples.sampling import GAP
from iidob_ros.nodes.bags.playlist import header_stamp
from iidob_ros.recordings.storage import RawMessage

_DEPTH = 4096
_JUMP = 10**9


class Quality(NamedTuple):
    reliable: bool = True
    transient_local: bool = True


@dataclass
class _Slot:
    """``number`` is that of the sole publisher's last message, or else 0.

    ``stamp`` is the newest header's, on a topic that has a ``period``.
    """

    subscription: Any
    quality: Quality
    publishers: frozenset[bytes] = frozenset()
    number: int = 0
    stamp: int = 0


class PolledSubscriptions:
    """Collects in batches, with each message's time of arrival and its publisher's count.

    The events executor cannot hand a callback those two, and would wake for every message.

    Cyclone DDS does not number its messages, and the counts of several publishers cannot be told
    apart. Then a loss shows only as a queue that is full, or as a gap between stamps.

    Args:
        periods: For each topic with a stamped message a sample, the seconds between two.

    Attributes:
        lost: By topic, how many messages are known to be missing.
        numbered: False once a message has come without its publisher's count.
    """

    def __init__(self, owner: Node, periods: Mapping[str, float] | None = None) -> None:
        self._periods, self.numbered = periods or {}, True
        self._node = Node(
            f"{owner.get_name()}_subscribed",
            context=owner.context,
            namespace=owner.get_namespace(),
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._slots: dict[str, _Slot] = {}
        self.lost: Counter[str] = Counter()

    def follow(self, topic: str, kind: type, offers: list[Any]) -> Quality:
        """Subscribe, or stay subscribed, with the best quality that all ``offers`` have had."""
        slot = self._slots.get(topic)
        reliable, latched = slot.quality if slot else Quality()
        for offered in (offer.qos_profile for offer in offers):
            reliable &= offered.reliability == ReliabilityPolicy.RELIABLE
            latched &= offered.durability == DurabilityPolicy.TRANSIENT_LOCAL
        quality = Quality(reliable, latched)
        if slot is None or slot.quality != quality:
            if slot is not None:
                self._node.destroy_subscription(slot.subscription)
            subscription = self._node.create_subscription(
                kind, topic, lambda _: None, _profile(quality), raw=True
            )
            slot = self._slots[topic] = _Slot(subscription, quality)
        if (publishers := frozenset(bytes(o.endpoint_gid) for o in offers)) != slot.publishers:
            slot.publishers, slot.number = publishers, 0
        return quality

    def collect(self) -> list[RawMessage]:
        """What has come since the last call, in the order of arrival.

        Each topic keeps its own order, though: a message that was sent again arrives late.
        """
        queues = [list(self._take(topic, slot)) for topic, slot in self._slots.items()]
        return list(heapq.merge(*queues, key=itemgetter(1)))

    def _take(self, topic: str, slot: _Slot) -> Iterator[RawMessage]:
        handle, kind = slot.subscription.handle, slot.subscription.msg_type
        for _ in range(_DEPTH):
            if (taken := handle.take_message(kind, True)) is None:
                return
            data, arrival = taken
            number = arrival.get("publication_sequence_number")
            self.numbered &= number is not None
            if slot.number and number:
                missing, slot.stamp = number - slot.number - 1, 0
            else:
                missing = self._missing_stamps(topic, slot, data)
            if missing > 0:
                self.lost[topic] += missing
            slot.number = number if number and len(slot.publishers) == 1 else 0
            yield topic, arrival.get("received_timestamp") or time.time_ns(), data
        if not slot.number and topic not in self._periods:
            self.lost[topic] += 1  # The queue was full, so it has pushed out its oldest.

    def _missing_stamps(self, topic: str, slot: _Slot, data: bytes) -> int:
        if (period := self._periods.get(topic)) is None:
            return 0
        last, slot.stamp = slot.stamp, header_stamp(data)
        if 0 < last - slot.stamp < _JUMP:  # A second publisher may lag behind the first.
            slot.stamp = last
        periods = (slot.stamp - last) * 1e-9 / period
        return round(periods) - 1 if last and periods > GAP else 0

    def close(self) -> None:
        self._node.destroy_node()


def _profile(quality: Quality) -> QoSProfile:
    profile = QoSProfile(depth=_DEPTH)
    if not quality.reliable:
        profile.reliability = ReliabilityPolicy.BEST_EFFORT
    if quality.transient_local:
        profile.durability = DurabilityPolicy.TRANSIENT_LOCAL
    return profile
