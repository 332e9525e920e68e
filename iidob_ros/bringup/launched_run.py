"""Watches the processes of a run under ``ros2 launch``, and ends them in order."""

import atexit
import contextlib
import os
import shutil
import signal
import tempfile
import time
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any, BinaryIO

from launch.actions import EmitEvent, OpaqueFunction, RegisterEventHandler, Shutdown
from launch.event import Event
from launch.event_handler import EventHandler
from launch.events import matches_action
from launch.events.process import ShutdownProcess
from launch.logging import get_logger

from iidob_ros.bringup.processes import BRIDGE_STAYS, Process, banner, describe_status
from iidob_ros.nodes.common.process import CROSSED

_POLL_PERIOD = 0.05
_CROSSED = "A barrier was crossed, or the run stopped early."


class LaunchedRun:
    """One of the runs of a launch, which ends when the last of them has.

    Attributes:
        nodes: The action of each process that has not ended.
        viewers: The actions that end with the run, but do not end it.
        folder: For files that last as long as the launch.
    """

    def __init__(self, context: Any, namespace: str) -> None:
        self.nodes: dict[Process, Any] = {}
        self.viewers: list[Any] = []
        self.folder = Path(tempfile.mkdtemp(prefix="iidob-"))
        atexit.register(shutil.rmtree, self.folder, ignore_errors=True)
        self._logger = get_logger(f"iidob{namespace.rstrip('/')}")
        self._stopping = self._holding = False
        self._failure = ""
        if "iidob_runs" not in context.get_locals_as_dict():
            context.extend_globals({"iidob_runs": []})
            for number in (signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) == signal.SIG_DFL:
                    signal.signal(number, partial(_on_termination, context.locals.iidob_runs))
        self._runs: list[LaunchedRun] = context.locals.iidob_runs
        self._runs.append(self)

    def on_exit(self, process: Process, event: Any, context: Any) -> list[Any]:
        """Stop the run when ``process`` ends, but leave a bridge to hold the arm after a death."""
        del self.nodes[process]
        self._judge(process, event.returncode, context.is_shutdown)
        self._warn_of_what_is_left(process)
        if self.nodes:
            return [] if context.is_shutdown else _stop([self.nodes[p] for p in self._next()])
        if any(run.nodes for run in self._runs):
            return _stop(self.viewers)
        if failures := [run._failure for run in self._runs if run._failure]:
            return _fail(" ".join(failures))
        return [] if context.is_shutdown else [Shutdown(reason="The run is over.")]

    def _judge(self, process: Process, code: int, shutting_down: bool) -> None:
        expected = self._stopping or shutting_down or process.ends_run
        self._stopping = True
        if self._failure or (expected and code == 0):
            return
        if process.ends_run and code == CROSSED:
            self._failure = "" if shutting_down else _CROSSED
        elif code > 0 or not shutting_down:  # A signal may meet a node that is not yet up.
            self._failure = f"The {process.executable} node {describe_status(code)}."
            self._holding = not shutting_down and any(p.holds_robot for p in self.nodes)
            self._logger.error(f"{self._failure} {BRIDGE_STAYS * self._holding}".strip())

    def _next(self) -> list[Process]:
        """The processes whose turn it is to stop."""
        holding = self._holding and any(process.holds_robot for process in self.nodes)
        order = 0 if holding else min(process.stop_order for process in self.nodes)
        return [process for process in self.nodes if process.stop_order == order]

    def _show_last_words(self, output: BinaryIO | None) -> None:
        if output and (words := output.read()):
            self._logger.info(words.decode(errors="replace").rstrip())

    def _warn_of_what_is_left(self, process: Process) -> None:
        if process.leaves_behind:
            self._logger.error(banner(process))


def _stop(actions: list[Any]) -> list[Any]:
    return [EmitEvent(event=ShutdownProcess(process_matcher=matches_action(a))) for a in actions]


def _fail(sentence: str) -> list[Any]:
    """End the launch with status 1, once the other handlers have seen the last node end."""

    def fail(context: Any) -> None:
        raise RuntimeError(sentence)

    event = Event()
    handler = EventHandler(matcher=lambda e: e is event, entities=OpaqueFunction(function=fail))
    return [RegisterEventHandler(handler), EmitEvent(event=event)]


def _on_termination(runs: list[LaunchedRun], number: int, frame: FrameType | None) -> None:
    """End our nodes before the launch dies of ``number``, for it would leave them running."""
    signal.signal(number, signal.SIG_DFL)
    started = [
        (run, process, pid)
        for run in runs
        for process, action in run.nodes.items()
        if (pid := (action.process_details or {}).get("pid"))
    ]
    for order in sorted({process.stop_order for _, process, _ in started}):
        group = [entry for entry in started if entry[1].stop_order == order]
        outputs = {pid: _open_output(pid) for _, _, pid in group}
        for _, _, pid in group:
            _signal(pid, signal.SIGTERM)
        start = time.monotonic()
        for run, process, pid in group:
            while _is_running(pid) and time.monotonic() - start < process.grace:
                time.sleep(_POLL_PERIOD)
            _signal(pid, signal.SIGKILL)
            run._show_last_words(outputs[pid])
            run._warn_of_what_is_left(process)
    for run in runs:
        for action in run.viewers:
            if pid := (action.process_details or {}).get("pid"):
                _signal(pid, signal.SIGTERM)
        shutil.rmtree(run.folder, ignore_errors=True)
    signal.raise_signal(number)


def _open_output(pid: int) -> BinaryIO | None:
    """The pipe on which a node gives the verdict. A terminated launch no longer reads it."""
    pipe = Path(f"/proc/{pid}/fd/1")
    with contextlib.suppress(OSError):
        if pipe.is_fifo():
            return os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0)
    return None


def _signal(pid: int, number: int) -> None:
    if _is_running(pid):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def _is_running(child: int) -> bool:
    try:
        return os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None
    except ChildProcessError:
        return False
