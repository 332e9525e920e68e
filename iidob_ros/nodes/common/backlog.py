"""Taking a subscription's queued messages at once, without a turn of the executor for each."""

from typing import Any

from iidob_ros.nodes.common import topics


def take_backlog(subscription: Any) -> list[bytes]:
    """The serialised messages that wait for ``subscription``, oldest first.

    A queue of depth 1 would skip them too, but it lets a gripper's message push out the arm's.
    """
    take, kind = subscription.handle.take_message, subscription.msg_type
    waiting: list[bytes] = []
    while len(waiting) < topics.DEPTH and (taken := take(kind, True)) is not None:
        waiting.append(taken[0])
    return waiting
