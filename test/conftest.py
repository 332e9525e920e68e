import importlib.util
import logging
import os
from pathlib import Path

import pytest

# Compiled kernels go beside pytest's own cache, not into the user's.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / ".pytest_cache" / "kernels")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

LAUNCH_TESTS = ("test_launch_files.py",)


def why_launch_cannot_run():
    for name in ("launch_ros", "launch_testing", "ros2launch"):
        if importlib.util.find_spec(name) is None:
            return f"needs {name}, which only a ROS install has"
    from ament_index_python.packages import get_packages_with_prefixes

    if "iidob_ros" not in get_packages_with_prefixes():
        return "needs iidob_ros built with colcon, and sourced"
    return ""


class SkippedModule(pytest.Module):
    def collect(self):
        pytest.skip(why_launch_cannot_run(), allow_module_level=True)


@pytest.hookimpl(tryfirst=True)
def pytest_pycollect_makemodule(module_path, parent):
    """Leave only the launch tests to launch_testing's plugin.

    It imports each module that it is offered, so that one module's skip would skip the session.
    """
    if module_path.name not in LAUNCH_TESTS:
        return pytest.Module.from_parent(parent, path=module_path)
    return SkippedModule.from_parent(parent, path=module_path) if why_launch_cannot_run() else None


def pytest_collection_modifyitems(config, items):
    if os.environ.get("COLCON") and not config.option.markexpr:
        for item in items:
            if item.get_closest_marker("slow"):
                item.add_marker(pytest.mark.skip(reason="slow: add --pytest-args -m slow"))


def pytest_runtest_setup():
    # Once `launch` is imported, new loggers keep their records from caplog.
    logging.getLogger("iidob_ros").propagate = True


@pytest.fixture
def needs_launch():
    if reason := why_launch_cannot_run():
        pytest.skip(reason)
