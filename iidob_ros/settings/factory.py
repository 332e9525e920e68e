"""Load a user's own system from the function that ``model.factory`` names."""

import importlib
import runpy
import traceback

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.errors import IidobError, SettingsError, suggest
from iidob_ros.core.system import System


def call_factory(factory: str) -> tuple[System, list[Barrier]]:
    """Call ``file.py:function`` or ``module:function``."""
    source, _, name = factory.rpartition(":")
    if not source:
        raise SettingsError(
            f"model.factory must be file.py:function or module:function, not '{factory}'."
        )
    try:
        is_file = source.endswith(".py")
        names = runpy.run_path(source) if is_file else vars(importlib.import_module(source))
        if not callable(names.get(name)):
            public = [key for key, value in names.items() if callable(value)]
            raise SettingsError(
                f"model.factory: {source} has no function '{name}'. {suggest(name, public)}"
            )
        result = names[name]()
    except IidobError:
        raise
    except Exception as error:  # the user's code may raise anything
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == source]
        place = f" at line {frames[-1].lineno}" if frames else ""
        raise SettingsError(
            f"model.factory: {source} failed{place}: {type(error).__name__}: {error}"
        ) from error
    match result:
        case (System() as system, [*barriers]) if all(isinstance(b, Barrier) for b in barriers):
            return system, barriers
    raise SettingsError(f"model.factory: {name}() must return a System and a list of Barriers.")
