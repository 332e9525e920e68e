"""The life of a process of nodes: start, spin, alarms, signals and a clean end."""

import gc
import inspect
import math
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from types import FrameType
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from iidob_ros.core.errors import IidobError
from iidob_ros.nodes.common.process import BAD_INPUT, CRASHED, SUPERVISOR_VARIABLE

_WATCH_PERIOD = 0.1
_SHORTEST_WAIT = 1e-5


def fastest_executor() -> Any:
    """The events executor, which costs a tenth of the default one, where the distro has it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


class Stopped(Exception):
    """The process was asked to stop while a node was still starting."""


class Alarm:
    """Calls ``callback`` between messages, once for each `set`, or else every ``period``."""

    def __init__(self, runtime: "Runtime", callback: Callable[[], object], period: float) -> None:
        self.callback, self.period, self.due = callback, period, math.inf
        self._runtime = runtime

    def set(self, due: float) -> None:
        """Ring at ``due`` on `time.monotonic`, in place of any earlier request."""
        self.due = due
        if due < self._runtime.next_alarm:
            self._runtime.next_alarm = due


class Runtime:
    """What the nodes of one process share. Everything runs on one thread.

    Alarms stand in for rclpy's timers: they keep to real time even under ``use_sim_time`` with a
    clock that stands, as a watchdog must, and cost nothing until they are due.

    Attributes:
        status: None while running, and then the exit status.
    """

    def __init__(self) -> None:
        self.status: int | None = None
        self.next_alarm = math.inf
        self._alarms: list[Alarm] = []
        self._supervisor = int(os.environ.get(SUPERVISOR_VARIABLE, 0))
        self.every(_WATCH_PERIOD, self._watch_supervisor)

    def alarm(self, callback: Callable[[], object]) -> Alarm:
        """An alarm that is not yet set."""
        self._alarms.append(Alarm(self, callback, math.inf))
        return self._alarms[-1]

    def every(self, period: float, callback: Callable[[], object]) -> Alarm:
        """An alarm that rings every ``period`` seconds. Turns that were missed are not made up."""
        alarm = self.alarm(callback)
        alarm.period = period
        alarm.set(time.monotonic() + period)
        return alarm

    def stop(self, status: int = 0) -> None:
        """End the process after the current callback. Each node's ``close`` is then called."""
        if self.status is None:
            self.status = status

    def check(self) -> None:
        """For a node that waits in its constructor: raises `Stopped` when it should give up."""
        self._watch_supervisor()
        if self.status is not None:
            raise Stopped

    def spin(self, executor: Any) -> None:
        """Serve messages and alarms until `stop`."""
        spin_once, clock = executor.spin_once, time.monotonic
        while self.status is None:
            wait = self.next_alarm - clock()
            if wait <= 0:
                self._ring()
                wait = self.next_alarm - clock()
            spin_once(wait if wait > _SHORTEST_WAIT else _SHORTEST_WAIT)

    def on_signal(self, number: int, frame: FrameType | None) -> None:
        # Launch ends a run with SIGINT and expects 0. Any other signal must show as a death.
        self.stop(0 if number == signal.SIGINT and not self._supervisor else 128 + number)

    def _ring(self) -> None:
        now = time.monotonic()
        for alarm in self._alarms:
            if alarm.due <= now and self.status is None:
                following = alarm.due + alarm.period
                alarm.due = following if following > now else now + alarm.period
                alarm.callback()
        self.next_alarm = min(alarm.due for alarm in self._alarms)

    def _watch_supervisor(self) -> None:
        if self._supervisor and os.getppid() != self._supervisor:
            self.stop(128 + signal.SIGTERM)


def run_nodes(*kinds: Callable[[Runtime], Any]) -> int:
    """Run one node of each kind in this process, and return the exit status.

    rclpy's own signal handling is off, so the context is still alive when the nodes close.
    """
    runtime, nodes = Runtime(), []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, runtime.on_signal)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor = fastest_executor()

    def live() -> None:
        # rclpy's logger looks up its caller, and the first such look walks through every module.
        inspect.stack()
        for kind in kinds:
            runtime.check()
            nodes.append(kind(runtime))
            executor.add_node(nodes[-1])
        gc.freeze()  # A full collection of all that start-up left would cost dozens of samples.
        runtime.spin(executor)

    statuses = [_guarded(live), *(_guarded(node.close) for node in nodes), runtime.status]
    executor.shutdown()
    for node in nodes:
        node.destroy_node()
    rclpy.try_shutdown()
    for number in (signal.SIGINT, signal.SIGTERM):  # Python drops its handlers as it exits.
        signal.signal(number, signal.SIG_IGN)
    return next(filter(None, statuses), 0)


def _guarded(action: Callable[[], int | None]) -> int | None:
    try:
        return action()
    except Stopped:
        return None
    except IidobError as error:
        print(f"iidob: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except Exception:
        traceback.print_exc()
        return CRASHED
