"""The ROS 2 nodes: message in, one call to the core, message out."""

import os
import signal
from pathlib import Path

#: For a node of a launch file: the id of the launch process.
LAUNCHED_VARIABLE = "IIDOB_LAUNCHED"

_PR_SET_PDEATHSIG = 1


def _follow_launch(launch: str) -> None:
    """End quietly at a Ctrl-C that comes while importing, and never outlive the launch."""
    import ctypes

    signal.signal(signal.SIGINT, lambda *_: os._exit(0))  # until `run_nodes` takes over
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # blocked while Python started
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
    if not Path("/proc", launch).exists():
        os._exit(128 + signal.SIGTERM)


if _launch := os.environ.pop(LAUNCHED_VARIABLE, ""):
    _follow_launch(_launch)
