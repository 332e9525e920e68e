"""The disturbance filter node: the estimate in, the filtered estimate out."""

import sys

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.errors import SampleError
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.obstacles import Obstacles, has_obstacles
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.messages.disturbance_units import DisturbanceUnits
from iidob_ros.nodes.messages.packets import EstimatePacket


class DisturbanceFilterNode(IidobNode):
    input_topic = topics.ESTIMATE

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("disturbance_filter", runtime)
        self._filter = self.stages.disturbance_filter
        load(self._filter.kernel)
        self._units = DisturbanceUnits(self.model)
        self._packet = EstimatePacket(self.model.system)
        self._received = self._sent = b""
        self._publish = self.advertise(Float64MultiArray, topics.FILTERED_ESTIMATE).publish
        self._filtered_topic = self.inspection(JointState, topics.FILTERED_DISTURBANCE)
        self._bound_topic = self.inspection(JointState, topics.ERROR_BOUND)
        # In shadow mode no plant or bridge keeps the obstacles for a safety filter that restarts.
        keeps = self.settings["plant.type"] == "none" and has_obstacles(self)
        self._obstacles = Obstacles(self) if keeps else None
        self.listen_newest(Float64MultiArray, topics.ESTIMATE, self._on_estimate, topics.RELIABLE)

    def _on_estimate(self, data: bytes) -> None:
        if data == self._received:
            self._publish(self._sent)
            return
        if (content := self._packet.unpack(data, self.health)) is None:
            return
        estimate = self._packet.estimate
        stamp, estimate.data[:] = content
        try:
            filtered = self._filter.step(estimate)
        except SampleError as error:
            self.health.warn("filter", str(error), error=True)
            return
        self._sent = self._packet.pack(stamp, filtered.data)
        self._publish(self._sent)
        self._received = data
        if not estimate.interval:
            self.health.restart()
        self.health.count(stamp)
        if self._obstacles is not None:
            self._obstacles.advance(stamp, estimate.time)
        if self.inspected:
            self._show(stamp, filtered)

    def _show(self, stamp: int, estimate: Estimate) -> None:
        units = self._units
        units.set_state(estimate.state)
        if self._filtered_topic.wanted:
            self._filtered_topic.publish(units.message(stamp, units.value(estimate.filtered)))
        if self._bound_topic.wanted:  # With the filter's lag, it bounds the error of d_f too.
            lag = abs(units.value(estimate.filtered - estimate.disturbance))
            self._bound_topic.publish(units.message(stamp, units.bound(estimate.error_bound) + lag))


def main() -> int:
    return run_nodes(DisturbanceFilterNode)


if __name__ == "__main__":
    sys.exit(main())
