"""The ROS 2 nodes: message in, one call to the core, message out."""

import os
import signal

#: Set for a launched node, which gets Ctrl-C itself, perhaps while it is still importing.
LAUNCHED_VARIABLE = "IIDOB_LAUNCHED"

if os.environ.pop(LAUNCHED_VARIABLE, ""):
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))  # until `run_nodes` takes over
