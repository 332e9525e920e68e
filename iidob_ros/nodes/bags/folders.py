"""Where a recording goes, and what is refused before any node starts. Needs no ROS."""

from collections.abc import Collection
from pathlib import Path

from iidob_ros.core.errors import RecordingError
from iidob_ros.settings.values import Settings

_OF_ONE_RUN = ("run.out", "run.nodes", "record.folder", "bag.")


def bag_folder(run_folder: str) -> Path:
    return Path(run_folder) / "bag"


def reusable(settings: Settings) -> Settings:
    """What to save with a run: whoever runs it again must not write over this one."""
    dropped = [key for key in settings.given if key.startswith(_OF_ONE_RUN)]
    dropped += ["model.urdf_topic"] * bool(settings["robot_description"])
    return settings.changed(dict.fromkeys(dropped))


def check_bags(settings: Settings, nodes: Collection[str]) -> None:
    """Refuse a bag that cannot be played, and a run that would spoil an earlier recording."""
    if "player" in nodes:
        from iidob_ros.nodes.bags.playlist import Playlist

        Playlist(settings)
    out, record = settings["run.out"], settings["record.folder"]
    folders = [record] if "recorder" in nodes else []
    if out and out != record and not {"plant", "logger"}.isdisjoint(nodes):
        folders.append(out)
    for folder in folders:
        if any(bag_folder(folder).glob("*")):
            raise RecordingError(f"{folder} holds a recording already. Choose another folder.")
    if "recorder" in nodes and record != out and (config := Path(record) / "config.yaml").exists():
        raise RecordingError(f"{config} is in the way. Record into another folder.")
