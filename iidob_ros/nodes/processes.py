"""Which processes a run needs. `iidob run` and the launch files both start these."""

import math
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from iidob_ros.core.errors import SettingsError, suggest
from iidob_ros.core.kernel import load
from iidob_ros.nodes.bag_folders import check_bags
from iidob_ros.settings.hardware import require_hardware
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

#: Exit statuses of a node, besides 0.
CROSSED, BAD_INPUT, CRASHED = 1, 2, 70

#: Holds the id of the process without which a node must not go on.
SUPERVISOR_VARIABLE = "IIDOB_SUPERVISOR"

#: The nodes that can share a process.
LOOP_NODES = ("plant", "estimator", "disturbance_filter", "nominal_controller", "safety_filter")


@dataclass(frozen=True)
class Process:
    """An executable of this package, and the nodes in it."""

    executable: str
    nodes: tuple[str, ...]

    @property
    def module(self) -> str:
        return f"iidob_ros.nodes.{self.executable}"

    @property
    def arguments(self) -> list[str]:
        return list(self.nodes) if self.executable == "composed" else []

    @property
    def ends_run(self) -> bool:
        """Whether it ends by itself when the run is over."""
        return not {"plant", "logger", "player"}.isdisjoint(self.nodes)

    @property
    def holds_robot(self) -> bool:
        """Whether it must outlive a failure of the others."""
        return self.executable == "bridge"

    @property
    def stop_order(self) -> int:
        """The bridge brakes the arm before the loop goes, and the recorder sees it all."""
        return {"bridge": -1, "recorder": 1}.get(self.executable, 0)


def is_simulated(settings: Settings) -> bool:
    return settings["plant.type"] in ("sim", "mujoco")


def is_lockstep(settings: Settings) -> bool:
    return is_simulated(settings) and settings["run.clock"] == "lockstep"


def nominal_source(settings: Settings) -> str:
    default = "applied" if settings["plant.type"] == "none" else "builtin"
    return str(settings["nominal.source"] or default)


def run_duration(settings: Settings) -> float:
    default = settings["duration"] if is_simulated(settings) else math.inf
    return float(settings["run.duration"] or default)


def record_folder(settings: Settings) -> str:
    """Where to record when the user names no place: the run's folder, or a new one."""
    fresh = Path("runs") / f"record-{datetime.now():%Y%m%d-%H%M%S}"
    return str(settings["record.folder"] or settings["run.out"] or fresh)


def list_processes(settings: Settings) -> list[Process]:
    """The processes that ``settings`` ask for on this host."""
    simulated, plant = is_simulated(settings), settings["plant.type"]
    if settings["bag.path"] and plant != "none":
        raise SettingsError(
            f"A bag takes the plant's place, so the plant must be none, not {plant}."
        )
    if is_lockstep(settings) and settings["sensor.velocity"] == "estimated":
        raise SettingsError(
            "An estimated velocity needs two samples, but lockstep waits for the first one's "
            "command. Use the wall clock, or set sensor.velocity to 'measured'."
        )
    wanted = {
        **dict.fromkeys(LOOP_NODES, True),
        "plant": simulated,
        "nominal_controller": nominal_source(settings) == "builtin",
        "bridge": plant == "hardware",
        "logger": not simulated and (settings["run.out"] or run_duration(settings) < math.inf),
        "recorder": settings["record.folder"],
        "player": settings["bag.path"],
        "markers": settings["run.markers"],
    }
    nodes = [name for name, needed in wanted.items() if needed]
    if chosen := settings["run.nodes"]:
        for name in chosen:
            if name not in nodes:
                raise SettingsError(f"This run has no node '{name}'. {suggest(name, nodes)}")
        nodes = [name for name in nodes if name in chosen]
    shared = tuple(name for name in nodes if settings["run.composed"] and name in LOOP_NODES)
    separate = [Process(name, (name,)) for name in nodes if name not in shared]
    return [Process("composed", shared), *separate] if shared else separate


def prepare(settings: Settings) -> list[Process]:
    """The processes, after refusing bad settings once and compiling what the nodes will load."""
    processes = list_processes(settings)
    check_bags(settings, [node for process in processes for node in process.nodes])
    if settings["plant.type"] == "hardware":
        require_hardware(settings)
    if not settings["model.urdf_topic"]:
        stages = Stages(settings)
        kernels = [stages.safety_filter.kernel, stages.observer.kernel]
        if nominal_source(settings) == "builtin":
            kernels.append(stages.controller.kernel)
        load(*kernels, stages.disturbance_filter.kernel)
    return processes
