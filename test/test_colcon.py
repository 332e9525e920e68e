"""What `colcon test` and rosdep need of this package, checked without a ROS install."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[1]
OPTIONAL = ["pinocchio", "coal", "mujoco", "trimesh", "collada", "pyarrow", "mink", "pink", "xdist"]
PIP_LINE = re.compile(r"^pip install .*\bosqp\b.*$", re.MULTILINE)

# Like launch_testing's plugin, this one imports each module that it is offered.
PLUGIN = f"""
import logging, runpy, sys

sys.modules.update(dict.fromkeys({OPTIONAL}))
logging.getLogger("iidob_ros").propagate = False

def pytest_pycollect_makemodule(module_path):
    runpy.run_path(str(module_path))
"""


def imported_packages():
    for path in (ROOT / "iidob_ros").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_all_that_the_source_imports_comes_from_rosdep_or_the_documented_pip_line():
    keys = [entry.text for entry in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")]
    declared = {key.removeprefix("python3-").removesuffix("-pip") for key in keys}
    (line,) = PIP_LINE.findall((ROOT / "docs/launching.md").read_text())
    known = {*declared, *re.findall(r"\w+", line), *OPTIONAL, *sys.stdlib_module_names}
    known |= {"lz4", "zstandard"}  # mcap brings them
    assert set(imported_packages()) - known == {"iidob_ros"}


@pytest.mark.slow
def test_the_suite_runs_without_the_optional_libraries_beside_an_importing_plugin(tmp_path):
    (tmp_path / "importing.py").write_text(PLUGIN)
    path = os.pathsep.join([str(tmp_path), str(ROOT), os.environ.get("PYTHONPATH", "")])
    environment = {"PYTHONPATH": path, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": ""}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "importing", "-p", "no:cacheprovider"]
    command += ["-k", "test_a_value_in_the_section_of_a_node"]  # which reads caplog
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, text=True, capture_output=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    passed, collected = re.search(r"(\d+) passed.* (\d+) deselected", done.stdout).groups()
    assert passed == "1"
    assert int(collected) > 500
