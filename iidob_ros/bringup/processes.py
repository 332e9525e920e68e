"""Which processes a run needs. `iidob run` and the launch files both start these."""

import signal
from dataclasses import dataclass

from iidob_ros.core.codegen.kernel import load
from iidob_ros.nodes.bags.folders import check_bags
from iidob_ros.nodes.common.process import BAD_INPUT
from iidob_ros.settings.hardware import left_behind, require_hardware
from iidob_ros.settings.run import LOOP_NODES, list_nodes, nominal_source
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

BRIDGE_STAYS = "The bridge stays, to hold the arm with its fallback. Ctrl-C ends it."

#: Seconds for a process to end when asked. Writing a long log takes more.
GRACE, _WRITING_GRACE = 5.0, 120.0
_BANNER_WIDTH = 79


@dataclass(frozen=True)
class Process:
    """An executable of this package, the nodes in it, and what its end leaves the robot with."""

    executable: str
    nodes: tuple[str, ...]
    leaves_behind: str = ""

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
    def grace(self) -> float:
        return _WRITING_GRACE if self.ends_run else GRACE

    @property
    def stop_order(self) -> int:
        """The bridge brakes the arm before the loop goes, and the recorder sees it all."""
        return {"bridge": -1, "recorder": 1}.get(self.executable, 0)


def list_processes(settings: Settings) -> list[Process]:
    """The processes that ``settings`` ask for on this host."""
    nodes = list_nodes(settings)
    shared = tuple(name for name in nodes if settings["run.composed"] and name in LOOP_NODES)
    separate = [
        Process(name, (name,), left_behind(settings) if name == "bridge" else "")
        for name in nodes
        if name not in shared
    ]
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


def describe_status(code: int) -> str:
    """How a process ended, in words that follow its name."""
    if code < 0 or 128 < code < 128 + signal.NSIG:
        number = -code if code < 0 else code - 128
        return f"was ended by signal {number} ({signal.strsignal(number)})"
    return "refused its input" if code == BAD_INPUT else f"exited with status {code}"


def banner(process: Process) -> str:
    """What ``process`` has left behind, framed so that it stands out from the nodes' output."""
    title = f"THE {process.executable.upper()} HAS ENDED. NOTHING FILTERS THE ARM'S COMMANDS NOW."
    frame = "!" * _BANNER_WIDTH
    return "\n".join(["", frame, title, process.leaves_behind, frame])
