"""Where the safety filter's nominal command comes from: one class for each ``nominal.source``."""

import time
from collections.abc import Callable, Sequence

import numpy as np
from sensor_msgs.msg import JointState

from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.errors import ModelError, SampleError
from iidob_ros.core.estimation.estimate import Estimate, estimate_layout
from iidob_ros.core.system import Vector
from iidob_ros.core.tracking import TrackingController, tracked_size
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.messages.commands import CommandReader
from iidob_ros.settings.run import nominal_timeout

#: Takes a sample's stamp, its `Estimate.data`, the nominal command and the target, if any.
Decide = Callable[[int, Vector, Sequence[float] | Vector, Sequence[float]], None]


class AppliedNominal:
    """The input that was applied: in shadow mode, what someone else's controller asked for."""

    def __init__(self, node: IidobNode, decide: Decide) -> None:
        self._node, self._decide = node, decide
        self._input = estimate_layout(node.model.system).slices["input"]

    def take(self, stamp: int, estimate: Vector) -> None:
        """Have the sample decided, now or when its nominal command is there."""
        self._decide(stamp, estimate, estimate[self._input], ())

    def diagnose(self) -> dict[str, object]:
        return {}


class _Subscribed(AppliedNominal):
    def __init__(self, node: IidobNode, decide: Decide) -> None:
        super().__init__(node, decide)
        self._reader = CommandReader(node.model.system.input_names)
        self._rejected = 0

    def _reject(self, error: SampleError) -> None:
        self._rejected += 1
        self._node.health.warn("nominal", f"A nominal command was rejected. {error}")

    def diagnose(self) -> dict[str, object]:
        if self._node.publisher_count(topics.NOMINAL_COMMAND) > 1:
            self._node.health.warn(
                "publishers",
                f"{topics.NOMINAL_COMMAND} has several publishers. To use your own controller, "
                "set nominal.source to 'topic', and run only that one.",
            )
        return {"rejected nominal commands": self._rejected}


class PairedNominal(_Subscribed):
    """The command with the sample's own stamp, whichever of the two comes first."""

    def __init__(self, node: IidobNode, decide: Decide) -> None:
        super().__init__(node, decide)
        self._estimates: dict[int, Vector] = {}
        self._commands: dict[int, tuple[Sequence[float], Sequence[float]]] = {}
        node.listen(JointState, topics.NOMINAL_COMMAND, self._on_command, topics.RELIABLE)

    def take(self, stamp: int, estimate: Vector) -> None:
        if (command := self._commands.pop(stamp, None)) is None:
            _keep(self._estimates, stamp, estimate)
            return
        self._decide(stamp, estimate, *command)
        if self._estimates or self._commands:
            self._forget(stamp)

    def _on_command(self, data: bytes) -> None:
        try:
            stamp, command, target = self._reader.read(data)
        except SampleError as error:
            self._reject(error)
            return
        if (estimate := self._estimates.pop(stamp, None)) is None:
            _keep(self._commands, stamp, (command, target))
            return
        self._decide(stamp, estimate, command, target)
        if self._estimates or self._commands:
            self._forget(stamp)

    def _forget(self, stamp: int) -> None:
        """Drop the halves that are older than ``stamp``: their partners were lost."""
        for waiting in (self._estimates, self._commands):
            for old in [key for key in waiting if key <= stamp]:
                del waiting[old]

    def diagnose(self) -> dict[str, object]:
        if len(self._estimates) > 1 and not self._node.health.busy:
            self._node.health.warn(
                "nominal",
                "Estimates come, but no nominal commands with their stamps. For a controller of "
                "your own, set nominal.source to 'topic'.",
                error=True,
            )
        return super().diagnose()


class ForeignNominal(_Subscribed):
    """The latest command of a controller that runs at its own rate.

    When that goes stale, the state is held where it is, behind the barriers. Armed hardware
    instead gets no command at all, so that the bridge falls back and waits to be armed again.
    """

    def __init__(self, node: IidobNode, decide: Decide) -> None:
        super().__init__(node, decide)
        system = node.model.system
        self._timeout = nominal_timeout(node.settings)
        self._command: Sequence[float] | None = None
        self._arrived: float | None = None
        self._heard = self._stale = 0
        self._estimate, self._target = Estimate(system), np.zeros((3, tracked_size(system)))
        self._holding = False
        self._holder: TrackingController | None = None
        self._hardware = node.settings["plant.type"] == "hardware"
        if not self._hardware:
            try:
                self._holder = node.stages.controller
                load(self._holder.kernel)
            except ModelError:  # Ours cannot steer this system: `holding_input` must do.
                self._holder = None
        node.listen(JointState, topics.NOMINAL_COMMAND, self._on_command, topics.SENSOR)

    def _on_command(self, data: bytes) -> None:
        try:
            self._command, self._arrived = self._reader.read(data)[1], time.monotonic()
        except SampleError as error:
            self._reject(error)

    def take(self, stamp: int, estimate: Vector) -> None:
        if self._arrived is not None:  # From here on it ages with the samples, at any speed.
            self._heard = stamp - round((time.monotonic() - self._arrived) * 1e9)
            self._arrived = None
        if self._command is not None and abs(stamp - self._heard) * 1e-9 <= self._timeout:
            self._holding = False
            self._decide(stamp, estimate, self._command, ())
            return
        self._command = None
        self._stale += 1
        outcome = "no safe command is sent" if self._hardware else "holding still"
        sentence = f"No valid nominal command within {self._timeout:g} s; {outcome}."
        self._node.health.warn("stale", sentence)
        if not self._hardware:
            self._decide(stamp, estimate, self._hold(estimate), ())

    def _hold(self, numbers: Vector) -> Vector:
        estimate = self._estimate
        estimate.data[:] = numbers
        if self._holder is None:
            return self._node.model.system.holding_input(estimate.state)
        if not (self._holding and estimate.interval):
            self._holding, self._target[0] = True, estimate.state[: self._target.shape[1]]
        self._holder.resynchronise()
        return self._holder.step(estimate, self._target)

    def diagnose(self) -> dict[str, object]:
        return {**super().diagnose(), "samples without a nominal command": self._stale}


SOURCES = {"builtin": PairedNominal, "topic": ForeignNominal, "applied": AppliedNominal}


def _keep(waiting: dict, stamp: int, half: object) -> None:
    waiting[stamp] = half
    if len(waiting) > topics.DEPTH:
        del waiting[next(iter(waiting))]
