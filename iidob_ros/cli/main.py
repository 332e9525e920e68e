"""The ``iidob`` command.

Exit status: 0 fine, 1 a barrier was crossed or a check failed, 2 bad input.
"""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence

from iidob_ros.cli.pipes import reader_may_leave
from iidob_ros.core.errors import IidobError

VERBS = {
    "init": "write a config for a URDF",
    "excite": "write a slow motion to record for calibration",
    "calibrate": "fit a config to a recording of the arm",
    "check": "test a config before anything moves",
    "simulate": "run the closed loop in one process, without ROS",
    "run": "run the ROS 2 nodes",
    "export": "write the filter as a C library and a ros2_control controller",
    "replay": "run the estimator and the safety filter on a recording",
    "report": "explain a run or a replay in one HTML page",
}


@reader_may_leave()
def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="iidob", description="Keep a robot inside its limits while unknown forces push on it."
    )
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="VERB")
    logging.basicConfig(format="iidob: %(levelname)s: %(message)s")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are too small for threads
    try:
        for name, purpose in VERBS.items():
            verb = verbs.add_parser(
                name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}."
            )
            if words[:1] == [name]:  # import only the verb that runs
                module = importlib.import_module(f"iidob_ros.cli.{name}")
                module.add_arguments(verb)
                verb.set_defaults(run=module.main)
        arguments = parser.parse_args(words)
        return int(arguments.run(arguments))
    except IidobError as error:
        print(f"iidob: error: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}." if error.filename else error
        print(f"iidob: error: {cause}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
