"""Where the shipped configs, URDF and RViz files are, however the package was installed."""

from pathlib import Path

from iidob_ros.core.errors import SettingsError


def config_folder() -> Path:
    """``config/`` of a checkout, or ``share/iidob_ros/config`` of a pip or colcon install."""
    package = Path(__file__).resolve().parents[1]
    if (package.parent / "package.xml").is_file() and (package.parent / "config").is_dir():
        return package.parent / "config"
    for prefix in package.parents:
        folder = prefix / "share" / "iidob_ros" / "config"
        if folder.is_dir():
            return folder
    raise SettingsError(
        f"The shipped configs are missing: no folder above {package} holds "
        "share/iidob_ros/config. Install the package again."
    )
