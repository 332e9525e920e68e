"""What travels between our own nodes in labelled arrays: estimates and decisions."""

import numpy as np

from iidob_ros.analysis.runs.metrics import STATUSES
from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.estimation.estimate import Estimate, estimate_layout
from iidob_ros.core.safety.decision import Decision, Status
from iidob_ros.core.system import System, Vector
from iidob_ros.core.tracking import tracked_size
from iidob_ros.models.model import Model
from iidob_ros.nodes.common.diagnostics import Health
from iidob_ros.nodes.messages.serialisation import Packet


class _Parts:
    """A packet whose label lists its parts and their sizes, as in ``time:1 state:4``."""

    def __init__(self, layout: Layout) -> None:
        sizes = (f"{name}:{part.stop - part.start}" for name, part in layout.slices.items())
        self._packet = Packet(" ".join(sizes), layout.size)
        self.pack = self._packet.pack

    def unpack(self, data: bytes, health: Health) -> tuple[int, Vector] | None:
        """The stamp and the numbers, or None, with a warning, for a packet of another model."""
        if (content := self._packet.unpack(data)) is None:
            sentence = "A message is not for this model. Do all nodes have the same config?"
            health.warn("packet", sentence, error=True)
        return content


class EstimatePacket(_Parts):
    """`Estimate.data`. ``estimate`` is a place to copy it to."""

    def __init__(self, system: System) -> None:
        super().__init__(estimate_layout(system))
        self.estimate = Estimate(system)


class DecisionPacket(_Parts):
    """All that the safety filter saw and did at one sample.

    Attributes:
        data: A place to copy a packet's numbers to; the other attributes are views of it.
        target: What the nominal controller followed; NaN if it did not say.
    """

    def __init__(self, model: Model) -> None:
        system = model.system
        layout = Layout(
            status=1,
            command=system.input_size,
            nominal=system.input_size,
            target=tracked_size(system),
            barriers=len(model.barrier_names),
            estimate=estimate_layout(system).size,
        )
        super().__init__(layout)
        self.data = np.zeros(layout.size)
        parts = layout.parts(self.data)
        self._parts = parts
        self.command: Vector = parts.command
        self.nominal: Vector = parts.nominal
        self.target: Vector = parts.target
        self.barriers: Vector = parts.barriers
        self.estimate = Estimate(system, parts.estimate)

    @property
    def status(self) -> Status:
        return STATUSES[int(self._parts.status.item())]

    def write(self, stamp: int, decision: Decision, estimate: Estimate, target: Vector) -> bytes:
        self._parts.status[0] = STATUSES.index(decision.status)
        self.command[:], self.nominal[:] = decision.command, decision.nominal
        self.target[:], self.barriers[:] = target, decision.barriers
        self.estimate.data[:] = estimate.data
        return self.pack(stamp, self.data)
