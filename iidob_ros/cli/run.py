"""``iidob run``: the ROS 2 nodes, without the need for a launch system."""

import argparse
import importlib.util
import math
import os
import re
import tempfile
from pathlib import Path

from iidob_ros.bringup.processes import prepare
from iidob_ros.bringup.remapping import check_rules
from iidob_ros.bringup.supervisor import Supervisor
from iidob_ros.bringup.transport import hardware_environment
from iidob_ros.cli import options
from iidob_ros.core.errors import SettingsError
from iidob_ros.settings.files import dump_settings, load_settings
from iidob_ros.settings.run import is_simulated, record_folder
from iidob_ros.settings.values import Settings, declaration

_ROS_PACKAGES = (
    *("rclpy", "sensor_msgs", "geometry_msgs", "diagnostic_msgs"),
    *("trajectory_msgs", "visualization_msgs"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    add = parser.add_argument
    add("--out", metavar="DIR", help="where the table, the summary and the plot go")
    add("--duration", metavar="S", type=_duration, help="seconds to run, or inf")
    add("--plant", choices=declaration("plant.type").choices, help="what the commands move")
    add(
        "--clock", choices=declaration("run.clock").choices, help="how a simulated plant keeps time"
    )
    add("--composed", action="store_true", help="run the control loop in one process")
    add("--record", action="store_true", help="record all topics, in --out or under runs/")
    add("--bag", metavar="BAG", help="play a bag in place of a plant")
    add("--markers", action="store_true", help="publish markers for RViz")
    add("--namespace", metavar="NAME", type=_namespace, default="/", help="the ROS namespace")
    add("--nodes", metavar="A,B", help="start only these nodes, as on one of two hosts")
    add("--use-sim-time", action="store_true", help="take the time from /clock")
    add(
        *("-r", "--remap"),
        metavar="FROM:=TO",
        action="append",
        default=[],
        help="rename a topic, as ROS does; may be repeated",
    )
    add("--ros-args", action="store_true", help=argparse.SUPPRESS)  # typed by habit before -r


def main(arguments: argparse.Namespace) -> int:
    settings = _settings(arguments)
    if missing := [name for name in _ROS_PACKAGES if importlib.util.find_spec(name) is None]:
        raise SettingsError(
            f"`iidob run` needs ROS 2, but {missing[0]} cannot be imported. Source a ROS install, "
            'or install the ros extra: pip install ".[ros]" in the iidob_ros folder. '
            "`iidob simulate` works without ROS."
        )
    if arguments.use_sim_time and is_simulated(settings):
        raise SettingsError("--use-sim-time is for --plant hardware or none; ours has no /clock.")
    check_rules(arguments.remap, settings)
    processes = prepare(settings)
    if settings["plant.type"] == "hardware":
        os.environ.update(hardware_environment())
    with tempfile.TemporaryDirectory(prefix="iidob-") as folder:
        parameters = Path(folder) / "parameters.yaml"
        parameters.write_text(dump_settings(settings), encoding="utf-8")
        words = ["--params-file", str(parameters), "-r", f"__ns:={arguments.namespace}"]
        words += [word for rule in arguments.remap for word in ("-r", rule)]
        words += ["-p", "use_sim_time:=true"] if arguments.use_sim_time else []
        return Supervisor(processes, words).run()


def _settings(arguments: argparse.Namespace) -> Settings:
    given = {
        "run.out": arguments.out,
        "run.duration": arguments.duration,
        "plant.type": arguments.plant or (arguments.bag and "none"),
        "run.clock": arguments.clock,
        "run.composed": arguments.composed,
        "run.markers": arguments.markers,
        "run.nodes": arguments.nodes and arguments.nodes.split(","),
        "bag.path": arguments.bag,
    }
    settings = load_settings(arguments.config, arguments.overrides, arguments.namespace)
    if arguments.bag:  # A recording's own config would end its replay early.
        settings = settings.changed({"run.duration": None})
    settings = settings.changed({key: value for key, value in given.items() if value})
    if arguments.record:
        return settings.changed({"record.folder": record_folder(settings)})
    return settings


def _duration(text: str) -> float:
    return math.inf if text == "inf" else options.seconds(text)


def _namespace(text: str) -> str:
    name = "/" + text.strip("/")
    if not re.fullmatch(r"/|(/[A-Za-z_]\w*)+", name, re.ASCII):
        raise argparse.ArgumentTypeError(f"must be names of letters, digits and _, not '{text}'")
    return name
