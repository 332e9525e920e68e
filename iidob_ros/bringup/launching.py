"""The launch description that the files in ``launch/`` share. Needs ``launch_ros``."""

import atexit
import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, EmitEvent, LogInfo, OpaqueFunction, Shutdown
from launch.events import matches_action
from launch.events.process import ShutdownProcess
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch_ros.actions import Node

from iidob_ros.bringup.processes import Process, prepare
from iidob_ros.bringup.transport import hardware_environment
from iidob_ros.core.errors import SettingsError
from iidob_ros.nodes import LAUNCHED_VARIABLE
from iidob_ros.nodes.common.process import CROSSED
from iidob_ros.settings.files import dump_settings, load_settings, parse_override
from iidob_ros.settings.model import build_model
from iidob_ros.settings.proposal.derivation import Proposal
from iidob_ros.settings.run import is_simulated, record_folder
from iidob_ros.settings.shipped import config_folder
from iidob_ros.settings.values import Settings, declaration

#: Launch arguments that stand for a parameter. Empty leaves the config's value.
_PARAMETERS = {
    "plant": "plant.type",
    "clock": "run.clock",
    "composed": "run.composed",
    "duration": "run.duration",
    "out": "run.out",
    "bag": "bag.path",
    "nodes": "run.nodes",
}
_OTHERS = {
    "config": ("", "A YAML file, or the name of a shipped one."),
    "namespace": ("", "The namespace of all nodes and topics."),
    "set": ("", "Parameters to change, as in 'rate=250 safety.margin=tracked'."),
    "record": ("false", "Record all topics, in `out` or under runs/."),
    "rviz": ("false", "Publish markers and start RViz."),
    "use_sim_time": ("false", "Take the time from /clock."),
}
_ARM = {
    "urdf": ("", "The arm's URDF or xacro file. Without a config, one is derived from it."),
    "tip": ("", "Where the arm ends, for a derived config; by default the longest chain's end."),
}


def describe(*, arm: bool = False, **defaults: str) -> LaunchDescription:
    """The arguments, with ``defaults`` in place of the usual ones, and the processes."""
    arguments = {name: ("", declaration(key).description) for name, key in _PARAMETERS.items()}
    arguments["duration"] = (".inf", "Seconds after which the run ends.")
    arguments = {**(_ARM if arm else {}), **_OTHERS, **arguments}
    declared = [
        DeclareLaunchArgument(name, default_value=defaults.get(name, default), description=text)
        for name, (default, text) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_start, args=[list(arguments)])])


def _start(context: Any, names: Sequence[str]) -> list[Any]:
    given = {name: context.launch_configurations[name] for name in names}
    settings, use_sim_time = _settings(given), _flag(given, "use_sim_time")
    if use_sim_time and is_simulated(settings):
        raise SettingsError("use_sim_time is for plant:=hardware or none; ours has no /clock.")
    processes = prepare(settings)
    # As a file of quoted text: launch would parse a URDF in a dictionary as YAML.
    folder = Path(tempfile.mkdtemp(prefix="iidob-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    (folder / "parameters.yaml").write_text(dump_settings(settings), encoding="utf-8")
    node = partial(Node, namespace=given["namespace"] or None, output="screen")
    environment = {"OPENBLAS_NUM_THREADS": "1", LAUNCHED_VARIABLE: "1"}
    transport = hardware_environment() if settings["plant.type"] == "hardware" else {}
    clock = {"use_sim_time": use_sim_time}

    actions: dict[Process, Any] = {}
    for process in processes:
        actions[process] = node(
            package="iidob_ros",
            executable=process.executable,
            arguments=process.arguments,
            parameters=[str(folder / "parameters.yaml"), clock],
            additional_env=environment | transport,
            sigterm_timeout="30" if process.ends_run else "5",
            on_exit=_on_exit(process, actions),
        )
    if not _flag(given, "rviz"):
        return list(actions.values())
    view = ["-d", str(config_folder() / "iidob.rviz")]
    if root := _root_frame(settings):
        view += ["-f", root]
    rviz = node(
        package="rviz2",
        executable="rviz2",
        arguments=view,
        parameters=[clock],
        additional_env=transport,
    )
    return [rviz, *actions.values()]


def _settings(given: dict[str, str]) -> Settings:
    urdf = given.get("urdf")
    if given["config"]:
        settings = load_settings(given["config"])
        settings = settings.changed({"model.urdf": urdf} if urdf else {})
    elif urdf:
        proposal = Proposal(Path(urdf), given["tip"] or None)
        settings = proposal.settings
        for note in proposal.notes:
            get_logger("iidob").warning(note)
    else:
        raise SettingsError("Give config:=FILE" + ", urdf:=FILE, or both" * ("urdf" in given) + ".")
    words = [f"{key}={given[name]}" for name, key in _PARAMETERS.items() if given[name]]
    words += ["plant.type=none"] * bool(given["bag"] and not given["plant"])
    words += [f"run.nodes=[{given['nodes']}]"] * bool(given["nodes"])
    words += ["run.markers=true"] * _flag(given, "rviz")
    settings = settings.changed(dict(map(parse_override, shlex.split(given["set"]) + words)))
    if _flag(given, "record"):
        return settings.changed({"record.folder": record_folder(settings)})
    return settings


def _root_frame(settings: Settings) -> str:
    arm = None if settings["model.urdf_topic"] else build_model(settings).arm
    return arm.body.root if arm else ""


def _flag(given: dict[str, str], name: str) -> bool:
    if given[name].lower() not in ("true", "false"):
        raise SettingsError(f"{name}:= must be true or false, not '{given[name]}'.")
    return given[name].lower() == "true"


def _on_exit(process: Process, actions: dict[Process, Any]) -> Callable[[Any, Any], list[Any]]:
    """End the launch when ``process`` ends, but leave a bridge to hold the arm after a death."""

    def react(event: Any, context: Any) -> list[Any]:
        code, name = event.returncode, process.executable
        bridge = next((action for p, action in actions.items() if p.holds_robot), None)
        if context.is_shutdown or process not in actions:
            return []
        if process.ends_run and code == 0:
            return [Shutdown(reason="The run is over.")]
        if process.ends_run and code == CROSSED:
            raise RuntimeError("A barrier was crossed, or the run stopped early.")
        sentence = f"The {name} node ended with status {code}; stopping the run."
        if bridge is None or process.holds_robot:
            raise RuntimeError(sentence)
        others = [actions.pop(p) for p in list(actions) if p.stop_order == 0]
        return [
            LogInfo(msg=f"{sentence} The bridge stays, with its fallback. Ctrl-C ends it."),
            *(EmitEvent(event=ShutdownProcess(process_matcher=matches_action(a))) for a in others),
        ]

    return react
