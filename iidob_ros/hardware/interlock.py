"""What goes to a real arm, and when. No ROS: times are given, and monotonic."""

import math
from collections.abc import Callable, Sequence
from enum import Enum

import numpy as np

from iidob_ros.core.samples.sampling import GAP
from iidob_ros.core.samples.validation import Sample
from iidob_ros.core.system import Vector
from iidob_ros.hardware.arming import ArmingConditions
from iidob_ros.hardware.commands import Commands
from iidob_ros.hardware.response import ResponseMonitor, ResponseTest
from iidob_ros.hardware.servo_commands import PositionCommands, VelocityCommands
from iidob_ros.hardware.state_gate import Reading
from iidob_ros.hardware.torque_commands import TorqueCommands
from iidob_ros.hardware.watchdog import SETTLING, Watchdog
from iidob_ros.models.model import Model
from iidob_ros.settings.hardware import TIMEOUT_SHARE, require_hardware
from iidob_ros.settings.run import allowed_latency
from iidob_ros.settings.values import Settings

#: Takes a stamp, the command for the driver, and that command as the model has it.
Send = Callable[[int, Vector, Vector], None]

_KINDS: dict[str, Callable[[Settings, Model], Commands]] = {
    "effort": TorqueCommands,
    "position": PositionCommands,
    "velocity": VelocityCommands,
}
_ROUNDING = 1e-9
_RESPONSE_TIME = 0.1
# Seconds after `stop`. The last is inside the five that launch and `iidob run` give a process.
_BRAKE_AT_LEAST, _BRAKE_AT_MOST, _END_BY = 0.3, 2.0, 3.5
_NO_RESPONSE = (
    "The arm does not respond to the commands. Is the controller active, and the robot enabled?"
)


class Mode(Enum):
    """What the bridge sends."""

    SILENT = "silent"  #: Nothing: it has not taken the arm over, or the controller is inactive.
    TESTING = "testing"  #: The fallback and the nudges of a `ResponseTest`, on the way to ARMED.
    ARMED = "armed"  #: The safe commands.
    FALLBACK = "fallback"  #: What brakes the arm.
    RELEASING = "releasing"  #: The way to a last command, which the driver will keep.
    ENDED = "ended"  #: Nothing any more.


_TRUSTING = (Mode.TESTING, Mode.ARMED)
_BRAKING = (Mode.TESTING, Mode.FALLBACK, Mode.RELEASING)


class Interlock:
    """Passes safe commands on while armed, and else sends the fallback. Only `arm` arms it.

    Attributes:
        fault: What disarmed it last; empty while armed, and if it was asked to disarm.
        refusal: Why the last `arm` failed; empty if it did not, or has not yet.
        ignored: Whether the arm was last seen not to respond.
        due: When `tick` must be called next.
        faults, limited: How often it fell back, and how many safe commands the limits changed.
    """

    def __init__(self, settings: Settings, model: Model, send: Send) -> None:
        require_hardware(settings, model)
        self._send, self._period = send, 1 / settings["rate"]
        self._timeout, self._latency = settings["hardware.timeout"], allowed_latency(settings)
        self.commands: Commands = _KINDS[model.interface](settings, model)
        self.conditions = ArmingConditions(settings, model)
        self.watchdog = Watchdog(TIMEOUT_SHARE * self._timeout)
        self._monitor = ResponseMonitor(_RESPONSE_TIME + 2 * self._latency)
        self._test: ResponseTest | None = None
        self._tests = settings["hardware.test_response"]
        self._carries = settings["hardware.before_arming"] == "fallback"
        self._unfit, self._active = "Nothing is known of the controller.", False
        self.mode, self.fault, self.refusal, self.due = Mode.SILENT, "", "", math.inf
        self.faults = self.limited = self._stamp = 0
        self.ignored, self._stopped = False, math.inf
        self._sends_stops = settings["hardware.controller"] == "trajectory"
        self._stop_begins = math.inf

    def take_controller(self, objection: str, active: bool) -> None:
        """Why the controller cannot take commands, if so, and whether it is known to be active."""
        self._unfit, self._active = objection, active
        if objection and self.mode is not Mode.ENDED:
            self._note_fault(objection)
            self._fall_silent()

    def take_state(self, stamp: int, reading: Reading, now: float, newest: bool = True) -> None:
        """The `StateGate` has read a joint state. Only the ``newest`` of a backlog is answered."""
        self._watch(now)
        sample, age, fault, repeated = reading
        if sample is not None and not repeated:
            self.commands.observe(sample.state, age)
        if fault:
            self.refuse(fault, now)
        elif sample is not None:
            if sample.restarted:
                if self.mode in _TRUSTING:
                    self.refuse("The stamps of the joint states jumped.", now)
                self.watchdog.restart()
                self._stamp = stamp
            self.watchdog.note_state(stamp, now - age)
            self.conditions.history.append(sample)
            if newest:
                self._judge_response(sample, now)
        if sample is not None and newest and self.mode in _BRAKING:
            self._brake(now, GAP)

    def take_command(
        self, stamp: int, command: Sequence[float], now: float, newest: bool = True
    ) -> bool:
        """A finite safe command has come for the sample ``stamp``. True if it was sent on."""
        self._watch(now)
        wanted, commands, sent = np.array(command), self.commands, False
        if violation := commands.violation(wanted):
            self.refuse(f"The safe command {wanted.tolist()} is {violation}.", now)
        elif not self.watchdog.note_command(stamp, now):
            self._fall_back(self.watchdog.problem(now), now)
        elif self.mode is Mode.ARMED and newest:
            if sent := commands.follow(stamp, wanted, now):
                self._output(stamp, now)
                self.limited += commands.shortfall > _ROUNDING
            self.due = min(now + commands.gap, self.watchdog.deadline)
        return sent

    def refuse(self, sentence: str, now: float) -> None:
        """Something invalid has come: fall back, and stay unfit to arm for a while."""
        self.watchdog.note_fault(sentence, now)
        self._fall_back(sentence, now)

    def tick(self, now: float) -> None:
        """Call at `due`."""
        self._watch(now)
        if now >= self.due and self.mode in _BRAKING:
            self._brake(now)
        elif now >= self.due and self.mode is Mode.ARMED:
            self.due = min(now + self.commands.fill_gap(now), self.watchdog.deadline)
            self._output(self._stamp + round(self._period * 1e9), now)

    def objection(self, now: float) -> str:
        """Why it cannot be armed now; empty if it can, or if only a `ResponseTest` can tell."""
        if self._stopped < math.inf:
            return "The bridge is stopping."
        if self.conditions.slowness:  # First, since it causes late commands.
            return self.conditions.slowness
        if problem := self.watchdog.problem(now):
            return f"{problem} {self._unfit}".strip()
        if not self.watchdog.is_steady(now):
            return f"The safe commands have come in time for less than {SETTLING:g} s."
        return self._unfit or self.conditions.objection()

    def arm(self, now: float) -> str:
        """Arm it, or begin the test that will, or return the `objection`."""
        self._watch(now)
        if self.mode in _TRUSTING:
            return ""
        self.refusal = self.objection(now)
        if self.refusal:
            return self.refusal
        self._take_over()
        if self._active or not self._tests:
            self._engage(now)
        else:
            signals, history = self.commands.begin_test(), self.conditions.history
            self._test = ResponseTest(signals, history, self._latency, now)
            self.mode, self.due = Mode.TESTING, now + GAP * self._period
        return ""

    def disarm(self, now: float) -> None:
        """Go to the fallback, if armed or about to be."""
        if self.mode is Mode.TESTING:
            self.refusal = self.refusal or "It was disarmed meanwhile."
        if self.mode in _TRUSTING:
            self.mode = Mode.FALLBACK
            self._brake(now)

    def stop(self, now: float) -> None:
        """Brake, go to a command that can stay, and end. Go on calling until `ENDED`."""
        self._stopped = now
        self.disarm(now)
        if self.mode is Mode.SILENT:
            self._fall_silent()

    def _watch(self, now: float) -> None:
        """First in every call: after a stall, what has queued up must not hide that it is late."""
        self._join_stop(now)
        if self.mode not in _TRUSTING or (late := now - self.watchdog.deadline) < 0:
            return
        if late > self._timeout / 2:
            self.refuse(f"The bridge itself was held up, and fell back {late:.3g} s late.", now)
        else:
            self._fall_back(self.watchdog.problem(now), now)

    def _judge_response(self, sample: Sample, now: float) -> None:
        ignored = False
        if self.mode is Mode.ARMED:
            # Without an effort to read, an arm that stands may only be pressing on something.
            ignored = self._monitor.is_ignored(*self.commands.effect(sample), now) and (
                sample.input is not None or self.conditions.beyond_bounds
            )
        elif self.mode is Mode.TESTING and self._test is not None:
            self._test.step(sample, now)
            ignored = self._test.passed is False
            if self._test.passed:
                self._engage(now)
        elif self.mode is Mode.SILENT and self._carries and self._can_carry:
            self._take_over()
        if ignored:
            self.ignored = True
            self.commands.give_way()
            self._fall_back(_NO_RESPONSE, now)

    @property
    def _can_carry(self) -> bool:
        """Whether the fallback can be sent without a sign that it reaches the arm."""
        return not self._unfit and (self._active or not self.commands.outdates)

    def _take_over(self) -> None:
        if self.mode is Mode.SILENT:
            self.commands.start_from(self.conditions.history[-1])
        self.mode, self.ignored = Mode.FALLBACK, False

    def _engage(self, now: float) -> None:
        self._monitor.restart()
        self.mode, self.fault, self._carries = Mode.ARMED, "", True
        self.due = min(now + self.commands.gap, self.watchdog.deadline)

    def _note_fault(self, fault: str) -> None:
        if self.mode is Mode.ARMED:
            self.fault = fault
            self.faults += 1
        elif self.mode is Mode.TESTING:
            self.refusal = fault

    def _fall_back(self, fault: str, now: float) -> None:
        self._note_fault(fault)
        self.disarm(now)

    def _fall_silent(self) -> None:
        self.mode, self.due = Mode.ENDED if self._stopped < math.inf else Mode.SILENT, math.inf
        self._stop_begins = math.inf

    def _brake(self, now: float, periods: float = 1.0) -> None:
        """Send the fallback. Unless a state comes first, send it again after ``periods``."""
        self._join_stop(now)
        commands, stopping = self.commands, now - self._stopped
        if self.mode is Mode.RELEASING:
            commands.release(now)
        else:
            test = self._test if self.mode is Mode.TESTING else None
            commands.brake(now, test.nudge if test else 0.0)
        self._output(self.watchdog.newest, now)
        self.due = now + periods * self._period
        if self.mode is Mode.RELEASING:
            if commands.shortfall <= _ROUNDING or stopping > _END_BY:
                self._fall_silent()
        elif stopping > _BRAKE_AT_MOST or (stopping > _BRAKE_AT_LEAST and commands.at_rest):
            self.mode = Mode.RELEASING
        elif self.ignored and not self._can_carry and commands.at_rest:
            self._fall_silent()

    def _join_stop(self, now: float) -> None:
        """While the bridge was held up, a trajectory controller has begun to stop by itself."""
        if (seconds := now - self._stop_begins) > self._period:
            self.commands.join_stop(seconds)
            self._stop_begins = now

    def _output(self, stamp: int, now: float) -> None:
        if self._sends_stops:
            self._stop_begins = now + self.commands.gap
        self._stamp = max(self._stamp, stamp)
        self._send(self._stamp, self.commands.command, self.commands.applied)
