"""The launch arguments, and the settings that they stand for. Needs no launch system."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from iidob_ros.calibration.proposal.derivation import Proposal
from iidob_ros.core.errors import SettingsError, suggest
from iidob_ros.settings.files import load_settings, parse_override
from iidob_ros.settings.run import is_simulated, nominal_source, record_folder, topic_names
from iidob_ros.settings.values import Settings, declaration

FLAG = ("true", "false")


@dataclass(frozen=True)
class Argument:
    """One launch argument. If it stands for the parameter ``key``, empty keeps the config's."""

    description: str
    default: str = ""
    choices: tuple[str, ...] = ()
    key: str = ""


def _parameter(key: str) -> Argument:
    parameter = declaration(key)
    choices = FLAG if parameter.kind == "bool" else parameter.choices
    return Argument(parameter.description, choices=choices and ("", *choices), key=key)


_ARM = {
    "urdf": Argument("The arm's URDF or xacro file. Without a config, one is derived from it."),
    "xacro": Argument("Arguments for a xacro file, as in 'ur_type:=ur5e name:=ur'."),
    "tip": Argument("Where the arm ends, for a derived config; by default the longest chain's."),
    "interface": replace(
        _parameter("model.interface"),
        description="What the arm's commands are, for a derived config; by default efforts.",
        key="",
    ),
}
_SHADOW = {"topic": Argument("The JointState topic: the config's, or with bag:= the only one.")}
_SHADOW_DEFAULTS = {"plant": "none", "use_sim_time": "true", "namespace": "shadow"}
_COMMON = {
    "config": Argument("A YAML file, or the name of a shipped one."),
    "namespace": Argument("The namespace of all nodes and topics."),
    "set": Argument("Parameters to change, as in 'rate=250 safety.margin=tracked'."),
    "remap": Argument("Topics to rename, as in 'joint_states:=/arm/states'."),
    "record": Argument("Record all topics, in `out` or under runs/.", "false", FLAG),
    "rviz": Argument("Publish markers and start RViz.", "false", FLAG),
    "use_sim_time": Argument("Take the time from /clock.", "false", FLAG),
    "plant": _parameter("plant.type"),
    "clock": _parameter("run.clock"),
    "composed": _parameter("run.composed"),
    "duration": Argument("Seconds after which the run ends.", ".inf", key="run.duration"),
    "out": _parameter("run.out"),
    "bag": _parameter("bag.path"),
    "nodes": _parameter("run.nodes"),
}


def list_arguments(arm: bool, shadow: bool, defaults: Mapping[str, str]) -> dict[str, Argument]:
    """The arguments of a launch file, with ``defaults`` in place of the usual ones."""
    arguments = {**(_SHADOW if shadow else {}), **(_ARM if arm else {}), **_COMMON}
    for name, default in {**(_SHADOW_DEFAULTS if shadow else {}), **defaults}.items():
        if name not in arguments:
            raise SettingsError(f"There is no launch argument '{name}'. {suggest(name, arguments)}")
        arguments[name] = replace(arguments[name], default=str(default))
    return arguments


def read_settings(
    given: Mapping[str, str], namespace: str, warn: Callable[[str], object]
) -> Settings:
    """The settings that the arguments ``given`` ask for, for a run in ``namespace``."""
    settings = _config(given, namespace, warn)
    words = [f"{a.key}={given[name]}" for name, a in _COMMON.items() if a.key and given[name]]
    words += ["plant.type=none"] * bool(given["bag"] and not given["plant"])
    words += [f"run.nodes=[{given['nodes']}]"] * bool(given["nodes"])
    words += ["run.markers=true"] * (given["rviz"] == "true")
    settings = settings.changed(dict(map(parse_override, _split(given, "set") + words)))
    if given["use_sim_time"] == "true" and is_simulated(settings):
        raise SettingsError("use_sim_time is for plant:=hardware or none; ours has no /clock.")
    if given["record"] == "true":
        return settings.changed({"record.folder": record_folder(settings)})
    return settings


def read_rules(given: Mapping[str, str]) -> list[str]:
    return _split(given, "remap")


def as_shadow(settings: Settings, given: Mapping[str, str]) -> tuple[Settings, list[str]]:
    """Settings that keep all the nodes' output in their namespace, and rules for their inputs."""
    if given["plant"] != "none":
        raise SettingsError(
            f"A replay moves nothing: plant:= must be none, not '{given['plant']}'."
        )
    names = topic_names(settings)
    settings = settings.changed({f"topics.{topic}": None for topic in names})
    if given["bag"]:  # Our player publishes inside the namespace.
        return settings.changed({"bag.topic": given["topic"] or settings["bag.topic"]}), []
    inputs = ["applied_command", "obstacles", "obstacle_shapes"]
    inputs += ["nominal_command"] * (nominal_source(settings) != "builtin")
    beside = Path("/", given["topic"]).parent
    outside = {topic: beside / names[topic] for topic in inputs}
    outside["joint_states"] = Path("/", given["topic"] or names["joint_states"])
    return settings.changed({"bag.path": None}), [f"{a}:={b}" for a, b in outside.items()]


def _config(given: Mapping[str, str], namespace: str, warn: Callable[[str], object]) -> Settings:
    urdf, interface = given.get("urdf"), given.get("interface")
    xacro = _split(given, "xacro") if "xacro" in given else []
    if given["config"]:
        settings = load_settings(given["config"], namespace=namespace)
        if interface and interface != settings["model.interface"]:
            raise SettingsError(
                f"interface:={interface} is for a derived config, but {given['config']} is made "
                f"for {settings['model.interface']} commands. Write one with `iidob init "
                f"--interface {interface}`."
            )
        changes = {"model.urdf": urdf, "model.xacro_arguments": xacro}
        return settings.changed({key: value for key, value in changes.items() if value})
    if not urdf:
        raise SettingsError("Give config:=FILE" + ", urdf:=FILE, or both" * ("urdf" in given) + ".")
    proposal = Proposal(
        Path(urdf), given["tip"] or None, arguments=xacro, interface=interface or "effort"
    )
    for note in proposal.notes:
        warn(note)
    return proposal.settings


def _split(given: Mapping[str, str], name: str) -> list[str]:
    try:
        return shlex.split(given[name])
    except ValueError as error:
        raise SettingsError(f"{name}:= cannot be read: {error}.") from None
