"""Starts the processes of a run, watches them, and ends them in order."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from types import FrameType

from iidob_ros.bringup.processes import BRIDGE_STAYS, GRACE, Process, banner, describe_status
from iidob_ros.nodes.common.process import BAD_INPUT, CROSSED, SUPERVISOR_VARIABLE

INTERRUPTED = 130

_STOPPED = (0, -signal.SIGTERM, 128 + signal.SIGTERM)
_POLL_PERIOD = 0.05


class Supervisor:
    """One run of ``processes``, each started with ``ros_arguments``.

    Each process has a session of its own, so Ctrl-C reaches only the supervisor, which chooses the
    order of stopping. Should the supervisor be killed, the nodes notice and stop by themselves.
    """

    def __init__(self, processes: Sequence[Process], ros_arguments: Sequence[str]) -> None:
        self._processes = processes
        self._arguments = ["--ros-args", *ros_arguments]
        self._running: dict[Process, subprocess.Popen[bytes]] = {}
        self._interrupts = 0

    def run(self) -> int:
        """Run until the end, a death or a signal, and return the exit status."""
        signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        previous = [signal.signal(number, self._interrupt) for number in signals]
        try:
            environment = {**os.environ, SUPERVISOR_VARIABLE: str(os.getpid())}
            for process in self._processes:
                self._running[process] = subprocess.Popen(
                    [sys.executable, "-m", process.module, *process.arguments, *self._arguments],
                    stdin=subprocess.DEVNULL,
                    env=environment,
                    start_new_session=True,
                )
            status = self._watch()
        finally:
            finished_well = self._stop_all()
            for number, handler in zip(signals, previous, strict=True):
                signal.signal(number, handler)
        return status if status or finished_well else 1

    def _watch(self) -> int:
        process, code = self._wait()
        if process is None:
            return INTERRUPTED
        if process.ends_run and code in (0, CROSSED):
            return 1 if code == CROSSED else 0
        _say(f"The {process.executable} node {describe_status(code)}; stopping the run.")
        if any(other.holds_robot for other in self._running):
            self._stop([other for other in self._running if other.stop_order == 0])
            _say(BRIDGE_STAYS)
            while any(other.holds_robot for other in self._running) and self._wait()[0]:
                pass
        return 2 if code == BAD_INPUT else 1

    def _wait(self) -> tuple[Process | None, int]:
        """The next process to end and its status, or None at a signal."""
        while not self._interrupts:
            for process, child in self._running.items():
                if child.poll() is not None:
                    del self._running[process]
                    _warn_of_what_is_left(process)
                    return process, child.returncode
            time.sleep(_POLL_PERIOD)
        return None, 0

    def _stop_all(self) -> bool:
        orders = sorted({process.stop_order for process in self._running})
        groups = [[p for p in self._running if p.stop_order == order] for order in orders]
        return [self._stop(group) for group in groups].count(False) == 0

    def _stop(self, processes: Sequence[Process]) -> bool:
        """Ask ``processes`` to end, kill those that do not, and say whether all ended well."""
        for process in processes:
            self._running[process].terminate()
        start, interrupts, well = time.monotonic(), max(self._interrupts, 1), True
        for process in processes:
            child = self._running.pop(process)
            while child.poll() is None:
                insisting = self._interrupts > interrupts  # with a second Ctrl-C
                if time.monotonic() - start > (GRACE if insisting else process.grace):
                    child.kill()
                time.sleep(_POLL_PERIOD)
            well &= child.returncode in _STOPPED
            if child.returncode not in (*_STOPPED, CROSSED, BAD_INPUT):
                fate = describe_status(child.returncode)
                _say(f"The {process.executable} node {fate} while stopping.")
            _warn_of_what_is_left(process)
        return well

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        self._interrupts += 1


def _warn_of_what_is_left(process: Process) -> None:
    if process.leaves_behind:
        _say(banner(process), prefix="")


def _say(sentence: str, prefix: str = "\niidob: ") -> None:
    try:
        print(prefix + sentence, file=sys.stderr, flush=True)
    except OSError:
        return  # The terminal is gone; the nodes must be stopped all the same.
