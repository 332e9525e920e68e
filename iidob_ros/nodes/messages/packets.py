"""What travels between our own nodes in labelled arrays: estimates and decisions."""

from collections.abc import Collection
from itertools import compress

import numpy as np

from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.estimation.estimate import Estimate, estimate_layout
from iidob_ros.core.safety.decision import Decision, Status
from iidob_ros.core.safety.status import STATUSES
from iidob_ros.core.system import System, Vector
from iidob_ros.core.tracking import tracked_size
from iidob_ros.models.model import Model
from iidob_ros.nodes.common.diagnostics import Health
from iidob_ros.nodes.messages.serialisation import Packet
from iidob_ros.runs.barrier_columns import BarrierColumns

#: The ways of losing the guarantee that only the safety filter sees, as the verdict names them.
LAPSES = ("late", "obstacles", "settings")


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

    Of very many barriers, only what the log keeps is sent: the least of each group.

    Attributes:
        data: A place to copy a packet's numbers to; the other attributes are views of it.
        target: What the nominal controller followed; NaN if it did not say.
    """

    def __init__(self, model: Model) -> None:
        system, self._columns = model.system, BarrierColumns(model.barrier_names)
        layout = Layout(
            status=1,
            lapses=len(LAPSES),
            command=system.input_size,
            nominal=system.input_size,
            target=tracked_size(system),
            barriers=len(self._columns.names),
            least_index=1,
            estimate=estimate_layout(system).size,
        )
        super().__init__(layout)
        self.data = np.zeros(layout.size)
        self._parts = parts = layout.parts(self.data)
        self.command: Vector = parts.command
        self.nominal: Vector = parts.nominal
        self.target: Vector = parts.target
        self.estimate = Estimate(system, parts.estimate)

    @property
    def barriers(self) -> Vector:
        """For each barrier its value, or its group's."""
        return self._parts.barriers[self._columns.places]

    @property
    def least(self) -> tuple[float, int]:
        """The least barrier's value and number."""
        return float(self._parts.barriers.min()), int(self._parts.least_index.item())

    @property
    def status(self) -> Status:
        return STATUSES[int(self._parts.status.item())]

    @property
    def lapses(self) -> list[str]:
        """Those of `LAPSES` that applied at this sample."""
        return list(compress(LAPSES, self._parts.lapses.tolist()))

    def write(
        self,
        stamp: int,
        decision: Decision,
        estimate: Estimate,
        target: Vector,
        lapses: Collection[str],
    ) -> bytes:
        self._parts.status[0] = STATUSES.index(decision.status)
        self._parts.lapses[:] = [kind in lapses for kind in LAPSES]
        self.command[:], self.nominal[:] = decision.command, decision.nominal
        self.target[:], self.estimate.data[:] = target, estimate.data
        self._parts.barriers[:] = self._columns.reduce(decision.barriers[None])
        self._parts.least_index[0] = decision.barriers.argmin()
        return self.pack(stamp, self.data)
