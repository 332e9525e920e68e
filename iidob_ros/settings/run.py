"""What the settings imply for a run: its clock, its length and its nodes."""

import math
import re
from datetime import datetime
from pathlib import Path
from statistics import fmean

from iidob_ros.core.errors import SettingsError, suggest
from iidob_ros.core.samples.sampling import GAP, Sampling
from iidob_ros.settings.declarations import PARAMETERS
from iidob_ros.settings.values import Settings

#: The nodes that can share a process.
LOOP_NODES = ("plant", "estimator", "disturbance_filter", "nominal_controller", "safety_filter")

_NOMINAL_TIMEOUTS = {"effort": 0.1, "velocity": 0.25, "position": 0.5}
_TOPIC_NAME = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def is_simulated(settings: Settings) -> bool:
    return settings["plant.type"] in ("sim", "mujoco")


def is_lockstep(settings: Settings) -> bool:
    return is_simulated(settings) and settings["run.clock"] == "lockstep"


def nominal_source(settings: Settings) -> str:
    default = "applied" if settings["plant.type"] == "none" else "builtin"
    return str(settings["nominal.source"] or default)


def nominal_timeout(settings: Settings) -> float:
    """How long a foreign controller's command stays valid."""
    return float(settings["nominal.timeout"] or _NOMINAL_TIMEOUTS[settings["model.interface"]])


def allowed_latency(settings: Settings) -> float:
    """How old a sample may be when its command leaves, if the settings are to be true."""
    delay = settings["sensor.delay"]
    if is_simulated(settings):  # It delays commands itself, and takes one up to a period late.
        rate = settings.require("rate")
        assumed, own = (Sampling(rate, d).delay_steps for d in (delay, settings["plant.delay"]))
        if not settings.interface.is_torque and "plant.delay" not in settings.given:
            own = max(round(fmean(settings["servo.delay"] or [delay]) * rate), 0)
        delay = (assumed - own + (not is_lockstep(settings))) / rate
    return float(delay + settings["sensor.jitter"])


def allowed_gap(settings: Settings) -> float:
    """The longest time between two samples, if none is lost."""
    period = 1 / settings.require("rate")
    return float(max(GAP * period, period + settings["sensor.jitter"]))


def topic_names(settings: Settings) -> dict[str, str]:
    """The name of each topic that has a key ``topics.<topic>``, by that topic."""
    names: dict[str, str] = {}
    for key in PARAMETERS:
        group, _, topic = key.partition(".")
        if group != "topics":
            continue
        name = settings[key]
        if name is None:
            takes_points = settings["hardware.controller"] == "trajectory"
            name = f"{settings['model.interface']}_controller/"
            name += "joint_trajectory" if takes_points else "commands"
        if not _TOPIC_NAME.fullmatch(name):
            raise SettingsError(
                f"{key} is '{name}', which is no topic name. Use letters, digits and _, in parts "
                "that are joined by / and do not begin with a digit."
            )
        for other, taken in names.items():
            if name == taken:
                raise SettingsError(f"topics.{other} and {key} are both '{name}'.")
        names[topic] = name
    return names


def run_duration(settings: Settings) -> float:
    default = settings["duration"] if is_simulated(settings) else math.inf
    return float(settings["run.duration"] or default)


def record_folder(settings: Settings) -> str:
    """Where to record when the user names no place: the run's folder, or a new one."""
    fresh = Path("runs") / f"record-{datetime.now():%Y%m%d-%H%M%S}"
    return str(settings["record.folder"] or settings["run.out"] or fresh)


def list_nodes(settings: Settings) -> list[str]:
    """The nodes that ``settings`` ask for on this host."""
    simulated, plant = is_simulated(settings), settings["plant.type"]
    topic_names(settings)  # A bad one is refused once, before any node starts.
    if settings["bag.path"] and plant != "none":
        raise SettingsError(
            f"A bag takes the plant's place, so the plant must be none, not {plant}."
        )
    wanted = {
        **dict.fromkeys(LOOP_NODES, True),
        "plant": simulated,
        "nominal_controller": nominal_source(settings) == "builtin",
        "bridge": plant == "hardware",
        "logger": not simulated,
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
    return nodes
