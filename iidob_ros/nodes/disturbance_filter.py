"""The disturbance filter node: the estimate in, the filtered estimate out."""

import sys

from std_msgs.msg import Float64MultiArray

from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.errors import SampleError
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.messages.packets import EstimatePacket


class DisturbanceFilterNode(IidobNode):
    input_topic = topics.ESTIMATE

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("disturbance_filter", runtime)
        self._filter = self.stages.disturbance_filter
        load(self._filter.kernel)
        self._packet = EstimatePacket(self.model.system)
        self._received = self._sent = b""
        self._publish = self.advertise(Float64MultiArray, topics.FILTERED_ESTIMATE).publish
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
            self._sent = self._packet.pack(stamp, self._filter.step(estimate).data)
        except SampleError as error:
            self.health.warn("filter", str(error), error=True)
            return
        self._publish(self._sent)
        self._received = data
        if not estimate.interval:
            self.health.restart()
        self.health.count(stamp)


def main() -> int:
    return run_nodes(DisturbanceFilterNode)


if __name__ == "__main__":
    sys.exit(main())
