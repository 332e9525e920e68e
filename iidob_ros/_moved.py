"""Keeps the import paths alive that earlier releases' docs, examples and launch files used."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "iidob_ros.analysis.run_log": "iidob_ros.analysis.runs.run_log",
    "iidob_ros.core.bounds": "iidob_ros.core.estimation.paper_bounds",
    "iidob_ros.nodes.launching": "iidob_ros.bringup.launching",
    "iidob_ros.nodes.topics": "iidob_ros.nodes.common.topics",
}


class MovedModules:
    """An import hook under which an old path gives the very module at the new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
