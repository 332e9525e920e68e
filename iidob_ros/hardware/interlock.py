"""What goes to a real arm, and when. No ROS: times are given, and monotonic."""

import math
from collections.abc import Callable, Sequence
from enum import Enum

import numpy as np

from iidob_ros.core.samples.sampling import GAP
from iidob_ros.core.system import Vector
from iidob_ros.hardware.command_limiter import CommandLimiter
from iidob_ros.hardware.fallback import Fallback
from iidob_ros.hardware.state_gate import Reading
from iidob_ros.hardware.watchdog import SETTLING, Watchdog
from iidob_ros.models.model import Model
from iidob_ros.models.safe_set import SafeSet
from iidob_ros.settings.hardware import TIMEOUT_SHARE, allowed_latency, require_hardware
from iidob_ros.settings.values import Settings

#: Takes a stamp, the command for the driver, and the whole torque that it stands for.
Send = Callable[[int, Vector, Vector], None]

_ROUNDING = 1e-9
_AT_REST = 0.01
# Seconds after `stop`. The last is inside the five that launch and `iidob run` give a process.
_BRAKE_AT_LEAST, _BRAKE_AT_MOST, _END_BY = 0.3, 2.0, 3.5


class Mode(Enum):
    """What the bridge sends."""

    SILENT = "silent"  #: Nothing: it has not yet taken the arm over.
    ARMED = "armed"  #: The safe commands.
    FALLBACK = "fallback"  #: Damped gravity compensation.
    RELEASING = "releasing"  #: Gravity compensation alone, which the driver will keep.
    ENDED = "ended"  #: Nothing any more.


class Interlock:
    """Passes safe commands on while armed, and else sends the fallback. Only `arm` arms it.

    Attributes:
        fault: What disarmed it last; empty while armed, and if it was asked to disarm.
        due: When `tick` must be called next.
        faults, limited: How often it fell back, and how many safe commands the limits changed.
    """

    def __init__(self, settings: Settings, model: Model, send: Send) -> None:
        require_hardware(settings, model)
        assert model.arm is not None
        self._send, self._period = send, 1 / settings["rate"]
        size, latency = model.system.input_size, allowed_latency(settings)
        self.fallback = Fallback(
            model, model.arm, settings["hardware.damping"], self._period, latency
        )
        self.limiter = CommandLimiter(model.limits, size, self._period)
        self.safe_set = SafeSet(model)
        self._timeout = settings["hardware.timeout"]
        self.watchdog = Watchdog(TIMEOUT_SHARE * self._timeout)
        self._adds_gravity = settings["hardware.robot_adds_gravity"]
        self._offset = self.fallback.gravity if self._adds_gravity else np.zeros(size)
        self._takes_over = settings["hardware.before_arming"] == "fallback"
        self.mode, self.fault, self.due = Mode.SILENT, "", math.inf
        self.faults = self.limited = 0
        self._state = model.start
        self._applied: Vector | None = None
        self._stamp = 0
        self._stopped = math.inf

    def take_state(self, stamp: int, reading: Reading, now: float) -> None:
        """A joint state has come, and the `StateGate` has read it."""
        self._watch(now)
        sample, age, fault = reading
        if sample is not None:
            self.fallback.observe(sample.state, age)
        if fault:
            self.refuse(fault, now)
        elif sample is not None:
            if sample.restarted:
                if self.mode is Mode.ARMED:
                    self.refuse("The stamps of the joint states jumped.", now)
                self.watchdog.restart()
                self._stamp = stamp
            self.watchdog.note_state(stamp, now - age)
            self._state, self._applied = sample.state, sample.input
            if self.mode is Mode.SILENT and self._takes_over:
                self._take_over(Mode.FALLBACK)
        if sample is not None and self.mode in (Mode.FALLBACK, Mode.RELEASING):
            self._hold(now, GAP)

    def take_command(self, stamp: int, command: Sequence[float], now: float) -> bool:
        """A finite safe command has come for the sample ``stamp``. True if it was sent on."""
        self._watch(now)
        torque, effort = np.array(command), self.limiter.effort
        if not (np.abs(torque) <= effort * (1 + _ROUNDING)).all():
            self.refuse(f"The safe command {torque.tolist()} is past limits.effort.", now)
        elif not self.watchdog.note_command(stamp, now):
            self._fall_back(self.watchdog.problem(now), now)
        elif self.mode is Mode.ARMED:
            self._output(stamp, torque, now)
            self.limited += self.limiter.shortfall > _ROUNDING
            self.due = self.watchdog.deadline
            return True
        return False

    def refuse(self, sentence: str, now: float) -> None:
        """Something invalid has come: fall back, and stay unfit to arm for a while."""
        self.watchdog.note_fault(sentence, now)
        self._fall_back(sentence, now)

    def tick(self, now: float) -> None:
        """Call at `due`."""
        self._watch(now)
        if now >= self.due and self.mode in (Mode.FALLBACK, Mode.RELEASING):
            self._hold(now)

    def objection(self, now: float) -> str:
        """Why it cannot be armed now; empty if it can."""
        if self._stopped < math.inf:
            return "The bridge is stopping."
        if problem := self.watchdog.problem(now):
            return problem
        if not self.watchdog.is_steady(now):
            return f"The safe commands have come in time for less than {SETTLING:g} s."
        name, value = self.safe_set.least(self._state)
        return "" if value >= 0 else f"The arm is outside the safe set: {name} is {value:.3g}."

    def arm(self, now: float) -> str:
        """Arm it, or return the `objection`."""
        self._watch(now)
        if self.mode is not Mode.ARMED:
            if objection := self.objection(now):
                return objection
            self._take_over(Mode.ARMED)
            self.fault, self.due = "", self.watchdog.deadline
        return ""

    def disarm(self, now: float) -> None:
        """Go to the fallback, if armed."""
        if self.mode is Mode.ARMED:
            self.mode = Mode.FALLBACK
            self._hold(now)

    def stop(self, now: float) -> None:
        """Brake, take the damping out of the command, and end. Go on calling until `ENDED`."""
        self._stopped = now
        self.disarm(now)
        if self.mode is Mode.SILENT:
            self.mode = Mode.ENDED

    def _watch(self, now: float) -> None:
        """First in every call: after a stall, what has queued up must not hide that it is late."""
        if self.mode is not Mode.ARMED or (late := now - self.watchdog.deadline) < 0:
            return
        if late > self._timeout / 2:
            self.refuse(f"The bridge itself was held up, and fell back {late:.3g} s late.", now)
        else:
            self._fall_back(self.watchdog.problem(now), now)

    def _fall_back(self, fault: str, now: float) -> None:
        if self.mode is Mode.ARMED:
            self.fault = fault
            self.faults += 1
            self.disarm(now)

    def _take_over(self, mode: Mode) -> None:
        if self.mode is Mode.SILENT:
            # A robot that adds gravity is being commanded 0, whatever its sensors measure.
            applied = None if self._adds_gravity else self._applied
            start = self.fallback.gravity if applied is None else applied
            self.limiter.start_from(start, self._offset)
        self.mode = mode

    def _hold(self, now: float, periods: float = 1.0) -> None:
        """Send the fallback. Unless a state comes first, send it again after ``periods``."""
        releasing, stopping = self.mode is Mode.RELEASING, now - self._stopped
        sent = self.limiter.command + self._offset
        torque = self.fallback.gravity if releasing else self.fallback.torque(now, sent)
        self._output(self.watchdog.newest, torque, now)
        self.due = now + periods * self._period
        if stopping < _BRAKE_AT_LEAST:
            return
        reached = self.limiter.shortfall <= _ROUNDING
        if releasing:
            if reached or stopping > _END_BY:
                self.mode, self.due = Mode.ENDED, math.inf
        elif (reached and self.fallback.speed < _AT_REST) or stopping > _BRAKE_AT_MOST:
            self.mode = Mode.RELEASING

    def _output(self, stamp: int, torque: Vector, now: float) -> None:
        command = self.limiter.step(torque, self._offset, now)
        self._stamp = max(self._stamp, stamp)
        self._send(self._stamp, command, command + self._offset)
