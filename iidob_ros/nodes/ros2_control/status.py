"""What the bridge tells its user, in its log and on /diagnostics."""

import math
import time

from iidob_ros.core.samples.validation import Sample, SampleValidator
from iidob_ros.hardware.interlock import Interlock, Mode
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.nodes.ros2_control.watcher import ControllerWatcher
from iidob_ros.settings.hardware import RATE_TOLERANCE, hardware_warnings
from iidob_ros.settings.run import allowed_latency

_UNREADY_FOR = 10.0  # s that the other nodes and the driver may take to start
_NOTABLE_SHORTFALL = 0.02


class BridgeStatus:
    """Counts what passes, and words the state of the ``interlock`` and the ``controller``."""

    def __init__(
        self,
        node: IidobNode,
        interlock: Interlock,
        validator: SampleValidator,
        controller: ControllerWatcher,
    ) -> None:
        self._node, self._health, self._interlock = node, node.health, interlock
        self._validator, self._controller = validator, controller
        self._allowed_age = allowed_latency(node.settings)
        self._late = self._rejected = self._intervals = 0
        self._elapsed, self._warn_from = 0.0, time.monotonic() + _UNREADY_FOR
        self._warned: set[str] = set()
        self._warn_once(*hardware_warnings(node.settings, node.model))

    @property
    def sentence(self) -> str:
        mode, fault = self._interlock.mode, self._interlock.fault
        if mode is Mode.ARMED:
            return "Armed."
        silent = mode in (Mode.SILENT, Mode.ENDED)
        sending = "nothing" if silent else self._interlock.commands.fallback_name
        return f"Disarmed, and sending {sending}." + (f" Cause: {fault}" if fault else "")

    def note_state(self, sample: Sample) -> None:
        self._intervals += not sample.restarted
        self._elapsed += sample.dt
        if sample.restarted:
            self._health.restart()

    def note_command(self, stamp: int, sent: bool) -> float:
        """Returns its age in seconds."""
        if (age := self._health.count(stamp)) > self._allowed_age:
            self._late += 1
            self._node.lapse(
                "latency",
                f"A command came {age * 1e3:.3g} ms after its sample, but sensor.delay + "
                f"sensor.jitter is {self._allowed_age * 1e3:.3g} ms.",
            )
        if sent and (shortfall := self._interlock.commands.shortfall) > _NOTABLE_SHORTFALL:
            sentence = f"The limits changed a safe command by {shortfall:.0%} of its limit."
            self._health.warn("limited", sentence)
        return age

    def note_controller(self) -> None:
        controller = self._controller
        self._warn_once(*(controller.fit.warnings if controller.fit else ()))
        if not (controller.objection or controller.state):
            tests = self._node.settings["hardware.test_response"]
            then = (
                "arming first nudges the arm to see that it responds" if tests else "it assumes so"
            )
            self._warn_once(
                f"The bridge could not ask whether {controller.name} is active, so {then}."
            )

    def diagnose(self) -> dict[str, object]:
        interlock, validator, health = self._interlock, self._validator, self._health
        objection = "" if interlock.mode is Mode.ARMED else interlock.objection(time.monotonic())
        self._report_mode(objection)
        rejected = sum(validator.rejected.values())
        if rejected > self._rejected or (validator.problem and not validator.accepted):
            health.warn("validator", f"Joint states are being rejected. {validator.problem}")
        rate = self._intervals / self._elapsed if self._elapsed else math.nan
        if abs(rate / self._node.settings["rate"] - 1) > RATE_TOLERANCE and not health.starting:
            sentence = f"The joint states come at {rate:.0f} Hz, which is not the config's rate."
            health.warn("rate", sentence)
        self._rejected, self._intervals, self._elapsed = rejected, 0, 0.0
        return {
            "mode": interlock.mode.value,
            "fault": interlock.fault,
            "cannot be armed because": objection,
            "controller": self._controller.name,
            "controller state": self._controller.state or "could not ask",
            "faults": interlock.faults,
            "joint state rate (Hz)": rate,
            "rejected samples": rejected,
            "late commands": self._late,
            "limited commands": interlock.limited,
        }

    def _report_mode(self, objection: str) -> None:
        """Being disarmed is a trouble after a fault, or if the bridge cannot be armed for long."""
        interlock, health, now = self._interlock, self._health, time.monotonic()
        outlook = f"It cannot be armed: {objection}" if objection else "It can be armed."
        if interlock.ignored and not objection:
            outlook = f"Arming will try it again. {interlock.refusal}"
        if interlock.mode is Mode.ARMED or (objection and objection == interlock.fault):
            outlook = ""
        health.summary = f"{self.sentence} {outlook}".strip()
        if not (objection or interlock.ignored):
            self._warn_from = now + _UNREADY_FOR
        if interlock.fault or now > self._warn_from:
            health.warn("mode", health.summary, error=bool(interlock.fault))
        else:
            health.withdraw("mode")

    def _warn_once(self, *sentences: str) -> None:
        for sentence in sentences:
            if sentence not in self._warned:
                self._warned.add(sentence)
                self._node.get_logger().warning(sentence)
