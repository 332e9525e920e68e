"""Obstacles that are moved over a topic."""

from collections.abc import Callable

from sensor_msgs.msg import MultiDOFJointState

from iidob_ros.core.errors import SampleError
from iidob_ros.core.system import Vector
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.messages.serialisation import from_time


class Obstacles:
    """Keeps ``node``'s workspace, and through ``set_values`` its barriers, up with the topic.

    A row of the message is an obstacle: its name, its centre as the transform's translation, and
    its velocity as the twist's linear part. The stamp, unless zero, says when it was there.
    """

    def __init__(self, node: IidobNode, set_values: Callable[[str, Vector], None]) -> None:
        self._node, self._set_values = node, set_values
        self._workspace = node.model.workspace
        self._stamp: int | None = None
        self._time = 0.0
        # Reliable, unlike a sensor: a message that is lost leaves the obstacle elsewhere for good.
        node.subscribe(MultiDOFJointState, topics.OBSTACLES, self._move, topics.RELIABLE)

    def advance(self, stamp: int, time: float) -> None:
        """Call before each sample, with its stamp and the time that the barriers will see."""
        if time < self._time and self._workspace is not None:
            self._set(self._workspace.restart(self._time))
        self._stamp, self._time = stamp, time

    def _move(self, message: MultiDOFJointState) -> None:
        try:
            time = self._check(message)
        except SampleError as error:
            self._refuse(error)
            return
        assert self._workspace is not None
        for row, name in enumerate(message.joint_names):
            place = message.transforms[row].translation
            speed = message.twist[row].linear if message.twist else None
            velocity = (speed.x, speed.y, speed.z) if speed else (0.0, 0.0, 0.0)
            try:
                self._set(self._workspace.move(name, (place.x, place.y, place.z), velocity, time))
            except SampleError as error:
                self._refuse(error)

    def _check(self, message: MultiDOFJointState) -> float:
        """The barriers' time at the message's stamp, if the message can be used."""
        arm, count = self._node.model.arm, len(message.joint_names)
        if arm is None or self._workspace is None:
            raise SampleError("Only a URDF arm has obstacles.")
        if message.header.frame_id not in ("", arm.body.root):
            frame = message.header.frame_id
            raise SampleError(f"Its frame is '{frame}'; transform it to '{arm.body.root}'.")
        if len(message.transforms) != count or len(message.twist) not in (0, count):
            raise SampleError(f"{count} names need as many transforms, and as many twists or none.")
        stamp = from_time(message.header.stamp)
        if not stamp or self._stamp is None or self._node.lockstep:
            return self._time
        age = (self._stamp - stamp) * 1e-9
        if hint := self._node.health.clock_hint(age):
            raise SampleError(hint)
        return self._time - age

    def _set(self, values: dict[str, Vector]) -> None:
        for name, numbers in values.items():
            self._set_values(name, numbers)

    def _refuse(self, error: SampleError) -> None:
        self._node.health.warn("obstacles", f"An obstacle was not moved. {error}", error=True)
