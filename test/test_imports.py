"""Imports point down the list of layers, never in a circle, and only the top layers know ROS."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    *("core", "models", "settings", "recordings", "simulation", "runs", "calibration"),
    *("policy", "export", "hardware", "nodes", "bringup", "cli"),
]
ROS = re.compile(r"(rclpy|rcl_interfaces|builtin_interfaces|launch\w*|\w+_(msgs|srvs))\b")
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for layer in LAYERS
    for path in (ROOT / "iidob_ros" / layer).rglob("*.py")
}


def imported_by(module):
    for node in ast.walk(ast.parse(FILES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                yield name if name in FILES else node.module


@pytest.fixture(scope="module")
def imports():
    return {module: set(imported_by(module)) for module in FILES}


def height(module):
    return LAYERS.index(module.split(".")[1])


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("iidob_ros/*/__init__.py")} == set(LAYERS)


def test_imports_point_down(imports):
    pairs = [(module, name) for module in FILES for name in imports[module] & FILES.keys()]
    assert [(module, name) for module, name in pairs if height(name) > height(module)] == []


def test_there_is_no_circle(imports):
    graph = {module: names & FILES.keys() for module, names in imports.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(FILES)


def test_only_the_nodes_and_the_layers_above_them_know_ros(imports):
    below = [module for module in FILES if height(module) < LAYERS.index("nodes")]
    assert [module for module in below if any(map(ROS.match, imports[module]))] == []
