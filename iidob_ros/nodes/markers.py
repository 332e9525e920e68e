"""The markers node: the arm, its barriers and the estimated force, for RViz."""

import math
import sys
import time
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import MarkerArray

from iidob_ros.core.samples.joint_messages import JointStateReader
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.obstacles import Obstacles
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.messages.packets import EstimatePacket
from iidob_ros.nodes.rviz.scenes import ArmScene, Gaps, StateScene

MARKERS = "markers"

_PERIOD = 0.05
_STALE_AFTER = 1.0


class Markers(IidobNode):
    """Draws the latest sample while someone listens. Until then it only keeps up with obstacles."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("markers", runtime)
        model = self.model
        self._scene = StateScene(model) if model.arm is None else ArmScene(model)
        self._packet, self._reader = EstimatePacket(model.system), JointStateReader()
        self._gaps, self._names = Gaps(model.barrier_names), list(model.barrier_names)
        self._stamp = self._pictures = 0
        self._estimated = self._measured = -math.inf
        self._barriers = b""
        self._subscription: Any = None
        self._outlet = self.inspection(MarkerArray, MARKERS)
        self._obstacles = Obstacles(self)
        self.listen(Float64MultiArray, topics.ESTIMATE, self._on_estimate, topics.SENSOR)
        runtime.every(_PERIOD, self._draw)

    def _on_estimate(self, data: bytes) -> None:
        if (content := self._packet.unpack(data, self.health)) is not None:
            self._stamp, self._packet.estimate.data[:] = content
            self._obstacles.advance(self._stamp, self._packet.estimate.time)
            self._estimated = time.monotonic()

    def _on_barriers(self, data: bytes) -> None:
        self._barriers, self._measured = data, time.monotonic()

    def _draw(self) -> None:
        self._ask_for_barriers(self._outlet.wanted)
        if not (self._outlet.wanted and math.isfinite(self._estimated)):
            return
        recent = time.monotonic() - _STALE_AFTER
        self._gaps.values[:] = math.nan
        if self._measured > recent:
            barriers = self._reader.unpack(self._barriers)
            if barriers.names == self._names and len(barriers.position) == len(self._names):
                self._gaps.values[:] = barriers.position
        self._scene.draw(self._packet.estimate, self._gaps, live=self._estimated > recent)
        self._outlet.publish(self._scene.markers.take(self._stamp))
        self._pictures += 1

    def _ask_for_barriers(self, wanted: bool) -> None:
        """The safety filter sends the barriers' values only while they are subscribed to."""
        if wanted and self._subscription is None:
            self._subscription = self.subscribe(
                JointState, topics.BARRIERS, self._on_barriers, topics.SENSOR, raw=True
            )
        elif not wanted and self._subscription is not None:
            self.destroy_subscription(self._subscription)
            self._subscription = None

    def diagnose(self) -> dict[str, object]:
        return {"pictures": self._pictures}


def main() -> int:
    return run_nodes(Markers)


if __name__ == "__main__":
    sys.exit(main())
