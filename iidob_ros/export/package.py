"""A config as a package that needs no Python to build or run."""

import hashlib
import json
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import casadi as ca

from iidob_ros.calibration.check import Level, run_checks
from iidob_ros.core.errors import SettingsError
from iidob_ros.export.controller import controller_files
from iidob_ros.export.library import library_files
from iidob_ros.export.samples import filtered, wild_samples
from iidob_ros.models.geometry.shapes import Obstacle, SpareObstacles, Tracking
from iidob_ros.models.model import Model
from iidob_ros.policy.shield import Shield
from iidob_ros.runs.verdict import config_reasons
from iidob_ros.settings.files import dump_settings
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

#: The checksum of each file that the export wrote, so that the next one can tell them from yours.
MANIFEST = ".iidob_export.json"

_EPISODES = 40
_LOG = logging.getLogger("iidob_ros")


def package_files(settings: Settings, name: str) -> dict[str, bytes]:
    """The content of each file of the package ``name``, by its path.

    Raises:
        SettingsError: The config has no arm, has obstacles that move, or fails `iidob check`.
    """
    recorded = dump_settings(settings)
    settings = settings.changed({"safety.solver": "daqp"})
    stages = Stages(settings)
    if (arm := stages.model.arm) is None:
        raise SettingsError("Only an arm can be exported, and this config has no model.urdf.")
    _refuse_moving_obstacles(stages.model)
    _refuse_failed_checks(settings)
    for reason in config_reasons(stages).values():
        _LOG.warning("The exported filter will not count as protecting the arm. %s", reason)

    texts = library_files(stages, arm, name) | controller_files(stages, name)
    shield = Shield(settings)
    with _quietly():  # These samples are meant to be beyond what the filter can protect.
        texts["self_test/samples.txt"] = filtered(shield, wild_samples(shield, _EPISODES))
    texts["config.yaml"] = f"# The config of this package. An edit here has no effect.\n{recorded}"
    return {path: text.encode() for path, text in texts.items()} | _daqp_files()


def write_package(files: dict[str, bytes], folder: Path, force: bool = False) -> None:
    """Replace an earlier export in ``folder``, but without ``force`` no file that a user changed.

    A file that is as it would be written is left alone, so that a build need not compile it again.
    """
    earlier = _manifest(folder)
    present = {path: folder / path for path in (*earlier, *files) if (folder / path).is_file()}
    sums = {path: _checksum(file.read_bytes()) for path, file in present.items()}
    wanted = {path: _checksum(content) for path, content in files.items()}
    changed = [p for p, found in sums.items() if found not in (earlier.get(p), wanted.get(p))]
    if changed and not force:
        raise SettingsError(
            f"These files in {folder} are not as an export left them, and would be lost: "
            f"{', '.join(changed[:5])}. Move them away, choose another --out, or give --force."
        )
    for path in present.keys() - files.keys():
        present[path].unlink()
    for path, content in files.items():
        if sums.get(path) != wanted[path]:
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(content)
    (folder / MANIFEST).write_text(json.dumps(wanted, indent=0))


def _refuse_moving_obstacles(model: Model) -> None:
    for shape in model.workspace.declared if model.workspace else ():
        cause = ""
        if isinstance(shape, SpareObstacles):
            cause = "obstacles.capacity makes room for obstacles that are added at run time"
        elif isinstance(shape, Obstacle) and shape.velocity.any():
            cause = f"The obstacle '{shape.name}' has a velocity"
        elif isinstance(shape, Obstacle) and _is_tracked(shape.tracking):
            cause = f"The obstacle '{shape.name}' is one whose place is reported at run time"
        if cause:
            raise SettingsError(
                f"{cause}, but an exported filter knows only obstacles that stand still. Remove "
                "it, or run this config with the nodes."
            )


def _is_tracked(tracking: Tracking) -> bool:
    return tracking.timeout < math.inf or bool(tracking.velocity_error or tracking.acceleration)


def _refuse_failed_checks(settings: Settings) -> None:
    """Those on the bridge do not count, since the controller takes its place."""
    report = run_checks(settings.changed({"plant.type": None}))
    findings = [finding for topic in report.values() for finding in topic]
    if failed := [finding.text for finding in findings if finding.level is Level.FAIL]:
        raise SettingsError(f"`iidob check` fails this config. {' '.join(failed)}")


@contextmanager
def _quietly() -> Iterator[None]:
    disabled, _LOG.disabled = _LOG.disabled, True
    try:
        yield
    finally:
        _LOG.disabled = disabled


def _daqp_files() -> dict[str, bytes]:
    """The build of DAQP that comes with CasADi, if it does."""
    home = Path(ca.__file__).parent
    headers, library = sorted(home.glob("include/daqp/*.h")), home / "libdaqpstat.a"
    if not (headers and library.is_file()):
        _LOG.warning("This CasADi has no DAQP to pass on, so the build needs an installed one.")
        return {}
    licences = home.glob("include/licenses/daqp*/LICENSE")
    files = {f"daqp/include/daqp/{path.name}": path for path in headers}
    files |= {f"daqp/{path.name}": path for path in (library, *licences)}
    return {name: path.read_bytes() for name, path in files.items()}


def _manifest(folder: Path) -> dict[str, str]:
    """Of the earlier export. What is damaged, or points out of the folder, counts as none."""
    try:
        listed = dict(json.loads((folder / MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
    root = folder.resolve()
    return {p: listed[p] for p in listed if (folder / str(p)).resolve().is_relative_to(root)}


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
