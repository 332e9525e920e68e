"""The launch description that the files in ``launch/`` share. Needs ``launch_ros``."""

import os
import subprocess
from functools import cache, partial
from typing import Any

from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.utilities import prefix_namespace

from iidob_ros.bringup.arguments import (
    FLAG,
    Argument,
    as_shadow,
    list_arguments,
    read_rules,
    read_settings,
)
from iidob_ros.bringup.launched_run import LaunchedRun
from iidob_ros.bringup.processes import prepare
from iidob_ros.bringup.remapping import check_rules
from iidob_ros.bringup.transport import hardware_environment
from iidob_ros.bringup.viewers import viewers
from iidob_ros.nodes import LAUNCHED_VARIABLE
from iidob_ros.settings.files import dump_settings

_BLOCK_INTERRUPTS = "env --block-signal=INT"


class _Used(str):
    """The value of a launch argument that one of our launch files has taken as its own."""


def describe(*, arm: bool = False, shadow: bool = False, **defaults: str) -> LaunchDescription:
    """The arguments, with ``defaults`` in place of the usual ones, and last the processes."""
    arguments = list_arguments(arm, shadow, defaults)
    declared = [
        DeclareLaunchArgument(
            name,
            default_value=a.default,
            description=a.description,
            choices=list(a.choices) or None,
        )
        for name, a in arguments.items()
    ]
    before = OpaqueFunction(function=_lower_flags, args=[arguments])
    start = OpaqueFunction(function=_start, args=[arguments, shadow])
    return LaunchDescription([before, *declared, start])


def scoped(description: LaunchDescription) -> LaunchDescription:
    """``description``, kept apart from the launch files included before and after it.

    A group keeps its defaults in. What an include passes is set outside that group, and stays
    there for good, so it is marked as used, and the next of our files passes over it.
    """
    entities = description.entities
    names = [entity.name for entity in entities if isinstance(entity, DeclareLaunchArgument)]
    group = GroupAction([OpaqueFunction(function=_forget_used, args=[names]), *entities])
    return LaunchDescription([group, OpaqueFunction(function=_mark_used, args=[names])])


def _mark_used(context: Any, names: list[str]) -> None:
    given = context.launch_configurations
    for name in given.keys() & set(names) - {"use_sim_time"}:
        given[name] = _Used(given[name])


def _forget_used(context: Any, names: list[str]) -> None:
    given = context.launch_configurations
    typed = dict(word.partition(":=")[::2] for word in context.argv)
    used = {name: given.pop(name) for name in names if isinstance(given.get(name), _Used)}
    given.update({name: typed[name] for name in used if name in typed})
    if dropped := [f"{name}:={value}" for name, value in used.items() if value != given.get(name)]:
        get_logger("iidob").info(f"Not inherited from an earlier run: {' '.join(dropped)}")


def _lower_flags(context: Any, arguments: dict[str, Argument]) -> None:
    given = context.launch_configurations
    for name, argument in arguments.items():
        if FLAG[0] in argument.choices and name in given:
            given[name] = given[name].lower()


def _start(context: Any, arguments: dict[str, Argument], shadow: bool) -> list[Any]:
    configurations = context.launch_configurations
    given = {name: configurations[name] for name in arguments}
    namespace = prefix_namespace(configurations.get("ros_namespace"), given["namespace"] or None)
    namespace = "/" + (namespace or "").strip("/")
    settings, rules = (
        read_settings(given, namespace, get_logger("iidob").warning),
        read_rules(given),
    )
    if shadow:
        settings, inputs = as_shadow(settings, given)
        rules += inputs
    check_rules(rules, settings)
    processes, run = prepare(settings), LaunchedRun(context, namespace)
    # As a file of quoted text: launch would parse a URDF in a dictionary as YAML.
    parameters = run.folder / "parameters.yaml"
    parameters.write_text(dump_settings(settings), encoding="utf-8")
    transport = hardware_environment() if settings["plant.type"] == "hardware" else {}
    clock = {"use_sim_time": given["use_sim_time"] == "true"}
    node = partial(
        Node,
        namespace=given["namespace"] or None,
        output="screen",
        ros_arguments=[word for rule in rules for word in ("-r", rule)] or None,
    )
    environment = {"OPENBLAS_NUM_THREADS": "1", LAUNCHED_VARIABLE: str(os.getpid())}
    for process in processes:
        run.nodes[process] = node(
            package="iidob_ros",
            executable=process.executable,
            exec_name=process.executable,
            arguments=process.arguments,
            parameters=[str(parameters), clock],
            additional_env=environment | transport,
            prefix=None if configurations.get("launch-prefix") else _quiet_start(),
            sigterm_timeout="30" if process.ends_run else "5",
            on_exit=partial(run.on_exit, process),
        )
    for options in viewers(settings, run.folder, rviz=given["rviz"] == "true"):
        options["parameters"].append(clock)
        run.viewers.append(node(**options, additional_env=transport))
    return [*run.viewers, *run.nodes.values()]


@cache
def _quiet_start() -> str | None:
    """A prefix that holds Ctrl-C back until the node can take it, where ``env`` can do that."""
    trial = subprocess.run([*_BLOCK_INTERRUPTS.split(), "true"], capture_output=True)
    return None if trial.returncode else _BLOCK_INTERRUPTS
