"""Keeps the import paths of earlier releases alive."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

#: A package takes its modules along, unless one of them has a line of its own.
MOVED = {
    "iidob_ros.analysis": "iidob_ros.runs",
    "iidob_ros.analysis.calibration": "iidob_ros.calibration",
    "iidob_ros.analysis.check": "iidob_ros.calibration.check",
    "iidob_ros.analysis.recordings": "iidob_ros.recordings",
    "iidob_ros.analysis.runs": "iidob_ros.runs",
    "iidob_ros.core.bounds": "iidob_ros.core.estimation.paper_bounds",
    "iidob_ros.models.tables": "iidob_ros.recordings.tables",
    "iidob_ros.nodes.launching": "iidob_ros.bringup.launching",
    "iidob_ros.nodes.topics": "iidob_ros.nodes.common.topics",
    "iidob_ros.settings.proposal": "iidob_ros.calibration.proposal",
}


def _new_name(name: str) -> str | None:
    old = max((path for path in MOVED if f"{name}.".startswith(f"{path}.")), key=len, default=None)
    return old and MOVED[old] + name.removeprefix(old)


class MovedModules:
    """An import hook under which an old path gives the very module at the new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if not name.startswith("iidob_ros.") or not (new := _new_name(name)):
            return None
        return importlib.util.find_spec(new) and ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(_new_name(module.__name__)))
