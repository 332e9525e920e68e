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
from iidob_ros.nodes.common.base import START_UP, IidobNode
from iidob_ros.nodes.messages.commands import Command, CommandReader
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
        self._reader = CommandReader(node.model.system.input_names, node.model.interface)
        self._timeout = nominal_timeout(node.settings)
        self._rejected = 0

    def _reject(self, error: SampleError) -> None:
        self._rejected += 1
        self._node.health.warn("nominal", f"A nominal command was rejected. {error}")

    def diagnose(self) -> dict[str, object]:
        if self._node.publisher_count(topics.NOMINAL_COMMAND) > 1:
            self._node.health.warn(
                "publishers",
                f"{self._node.topic_name(topics.NOMINAL_COMMAND)} has several publishers. To use "
                "your own controller, set nominal.source to 'topic', and run only that one.",
            )
        return {"rejected nominal commands": self._rejected}


class PairedNominal(_Subscribed):
    """The command with the sample's own stamp, whichever of the two comes first.

    Nodes that skip a backlog may skip different samples, so that no pair is ever whole. With a
    live plant, the newest estimate therefore takes the first command that comes after it, or one
    for a later sample. The barriers hold for any nominal command.
    """

    def __init__(self, node: IidobNode, decide: Decide) -> None:
        super().__init__(node, decide)
        self._estimates: dict[int, Vector] = {}
        self._commands: dict[int, Command] = {}
        node.listen_newest(JointState, topics.NOMINAL_COMMAND, self._on_command, topics.RELIABLE)

    def take(self, stamp: int, estimate: Vector) -> None:
        _keep(self._estimates, stamp, estimate)
        command = self._commands.get(stamp)
        if command is None and self._commands and self._node.live:
            newest = next(reversed(self._commands.values()))
            command = newest if 0 < (newest.stamp - stamp) * 1e-9 <= self._timeout else None
        if command is not None:
            self._pair(stamp, command)

    def _on_command(self, data: bytes) -> None:
        try:
            command = self._reader.read(data)
        except SampleError as error:
            self._reject(error)
            return
        _keep(self._commands, stamp := command.stamp, command)
        if self._estimates and self._node.live:
            newest = next(reversed(self._estimates))
            stamp = newest if abs(newest - stamp) * 1e-9 <= self._timeout else stamp
        if stamp in self._estimates:
            self._pair(stamp, command)

    def _pair(self, stamp: int, command: Command) -> None:
        self._decide(stamp, self._estimates.pop(stamp), command.values, command.target)
        self._commands.pop(stamp, None)
        if self._estimates or self._commands:
            self._forget(stamp)

    def _forget(self, stamp: int) -> None:
        """Drop the halves that are older than ``stamp``: their partners were lost."""
        self._node.health.skipped += sum(old < stamp for old in self._estimates)
        for waiting in (self._estimates, self._commands):
            for old in [key for key in waiting if key <= stamp]:
                del waiting[old]

    def diagnose(self) -> dict[str, object]:
        health = self._node.health
        # At the start, the nominal controller may just be the last node to come up.
        patience = 0.0 if health.samples else START_UP
        if len(self._estimates) > 1 and not health.busy and health.silence > patience:
            health.warn(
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
        self._command: Sequence[float] | None = None
        self._arrived: float | None = None
        self._heard = self._stale = 0
        self._estimate, self._target = Estimate(system), np.zeros((3, tracked_size(system)))
        self._holding = False
        self._holder: TrackingController | None = None
        self._hardware = node.settings["plant.type"] == "hardware"
        # For this many samples the controller may still be starting.
        self._patience = (START_UP if self._hardware else 1.0) * node.settings["rate"]
        if not self._hardware:
            try:
                self._holder = node.stages.controller
                load(self._holder.kernel)
            except ModelError:  # Ours cannot steer this system: `holding_input` must do.
                self._holder = None
        node.listen(JointState, topics.NOMINAL_COMMAND, self._on_command, topics.SENSOR)

    def _on_command(self, data: bytes) -> None:
        try:
            self._command, self._arrived = self._reader.read(data).values, time.monotonic()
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
        if self._heard or self._stale > self._patience:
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
