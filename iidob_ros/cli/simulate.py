"""``iidob simulate``: the closed loop in one process, without ROS."""

import argparse
import sys

from iidob_ros.cli import options
from iidob_ros.core.errors import DivergenceError, RecordingError
from iidob_ros.runs.metrics import describe
from iidob_ros.runs.progress import progress_bar
from iidob_ros.runs.run_log import RunLog
from iidob_ros.simulation.assumptions import broken_assumptions
from iidob_ros.simulation.loop import Loop


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--out", metavar="DIR", type=options.path, required=True, help="where results go"
    )
    parser.add_argument("--duration", metavar="S", type=options.seconds, help="seconds to simulate")
    parser.add_argument("--plant", choices=("sim", "mujoco"), help="the dynamics to run on")


def main(arguments: argparse.Namespace) -> int:
    settings = options.settings_from(arguments)
    given = {"duration": arguments.duration, "plant.type": arguments.plant}
    settings = settings.changed({key: value for key, value in given.items() if value})
    duration = settings["duration"]
    if any(arguments.out.glob("bag/*")):
        raise RecordingError(f"{arguments.out} holds a recording already. Choose another --out.")
    loop = Loop(settings)
    for sentence in broken_assumptions(loop.stages):
        print(f"iidob: warning: {sentence}", file=sys.stderr)
    log = RunLog(settings, loop.model, arguments.out)
    ending, status = {}, 0
    try:
        with progress_bar(duration) as bar:
            for index, step in enumerate(loop.run(duration)):
                log.add(step)
                if index % 256 == 0:
                    bar.update(min(step.time, duration) - bar.n)
    except DivergenceError as error:
        ending, status = {"stopped": str(error)}, 1
    except KeyboardInterrupt:
        ending, status = {"stopped": "Interrupted."}, 130
    summary = log.finish(**ending)
    if ending:
        print(ending["stopped"], file=sys.stderr)
    print(describe(summary))
    print(f"  plot                 {arguments.out / 'plot.png'}")
    return status or int(not summary["safe"])
