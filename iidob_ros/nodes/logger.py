"""The logger node: the run's log and its end, where no simulated plant keeps them."""

import math
import sys
import time

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.common.run_tracker import RunTracker
from iidob_ros.nodes.common.runtime import Runtime, run_nodes
from iidob_ros.nodes.messages.packets import DecisionPacket
from iidob_ros.nodes.messages.serialisation import JointStateWriter
from iidob_ros.simulation.loop import Step

#: The duration counts from the first sample, or from this many seconds on if none comes.
_START_UP = 5.0


class Logger(IidobNode):
    """Logs the measured state in place of the true one, and NaN for the true disturbance."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("logger", runtime)
        self._tracker, self._decision = RunTracker(self), DecisionPacket(self.model)
        self._unknown = np.full(self.model.system.state_size, math.nan)
        self._offset = self._time = 0.0
        self._receipt = JointStateWriter(())
        self._receipts = None
        if self.settings["bag.path"]:  # The player keeps pace with these, so that no row is lost.
            self._receipts = self.create_publisher(JointState, topics.LOGGED, topics.RELIABLE)
        self.listen(Float64MultiArray, topics.DECISION, self._on_decision, topics.RELIABLE)
        self._end = runtime.alarm(runtime.stop)
        self._end.set(time.monotonic() + _START_UP + self._tracker.duration)

    def _on_decision(self, data: bytes) -> None:
        decision, estimate = self._decision, self._decision.estimate
        if (content := decision.unpack(data, self.health)) is None:
            return
        stamp, decision.data[:] = content
        if self._receipts is not None:
            self._receipts.publish(self._receipt.pack(stamp))
        if not self.health.samples:
            self._offset = -estimate.time
            self._end.set(time.monotonic() + self._tracker.duration)
        elif estimate.time + self._offset <= self._time:  # The log's time runs on over a restart.
            self._offset = self._time + 1 / self.settings["rate"] - estimate.time
            self.health.restart()
        self._time = estimate.time + self._offset
        self._tracker.latencies.add(self.health.count(stamp))
        self._tracker.add(
            Step(
                time=self._time,
                state=estimate.state,
                applied=decision.command,
                disturbance=self._unknown,
                barriers=decision.barriers,
                least=decision.barriers,
                estimate=estimate.disturbance,
                error_bound=estimate.error_bound,
                nominal=decision.nominal,
                target=decision.target,
                status=decision.status,
                beyond_bounds=estimate.beyond_bounds,
                lost=False,
            )
        )

    def close(self) -> int:
        super().close()
        return self._tracker.close(
            missed_samples=self.health.missed, shadow=self.settings["plant.type"] == "none"
        )


def main() -> int:
    return run_nodes(Logger)


if __name__ == "__main__":
    sys.exit(main())
