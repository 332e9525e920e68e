"""What users of release 0.1.0 hold still works. That release wrote or ran all in its folder."""

import ast
import importlib.util
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from iidob_ros._moved import MOVED
from iidob_ros.cli.main import main

RELEASE = Path(__file__).with_name("release_0_1")

#: What its docs, examples and launch files imported, by module.
IMPORTS = {
    "iidob_ros": (
        "Barrier BarrierGains Decision DisturbanceBounds DisturbanceFilter Estimate FilterGains "
        "IidobError InputLimits Observer ObserverGains SafetyFilter SampleError Sampling Stages "
        "Status System TrackingController TrackingGains load_settings"
    ),
    "iidob_ros.analysis.run_log": "RunLog",
    "iidob_ros.core.barrier": "Barrier",
    "iidob_ros.core.bounds": "ErrorBounds",
    "iidob_ros.core.continuous": (
        "ContinuousFilter ContinuousObserver integrate safety_rows tracking_law"
    ),
    "iidob_ros.core.errors": "SettingsError",
    "iidob_ros.core.gains": (
        "BarrierGains DisturbanceBounds FilterGains ObserverGains TrackingGains"
    ),
    "iidob_ros.core.system": "System",
    "iidob_ros.models.model": "Model",
    "iidob_ros.settings.files": "load_settings",
    "iidob_ros.settings.text.table": "tables",
    "iidob_ros.simulation.loop": "Loop",
}


@pytest.fixture
def files(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "files")


def table(folder):
    path = folder / "trajectory.csv"
    header = path.read_text().partition("\n")[0].split(",")
    return dict(zip(header, np.loadtxt(path, delimiter=",", skiprows=1).T, strict=True))


@pytest.mark.parametrize("module", IMPORTS)
def test_its_imports(module):
    imported = importlib.import_module(module)
    assert [name for name in IMPORTS[module].split() if not hasattr(imported, name)] == []


def test_the_topic_names_that_its_launch_files_imported():
    pytest.importorskip("rclpy", reason="needs ROS: a sourced one, or the `ros` extra")
    from iidob_ros.nodes import topics

    for name in ("joint_states", "applied_command", "nominal_command", "obstacles"):
        assert getattr(topics, name.upper()) == name


def test_the_module_that_its_launch_files_imported_is_there():
    moved = importlib.util.find_spec(MOVED["iidob_ros.nodes.launching"])
    tree = ast.parse(Path(moved.origin).read_text())
    assert "describe" in {node.name for node in tree.body if isinstance(node, ast.FunctionDef)}


def test_that_module_describes_a_launch():
    pytest.importorskip("launch_ros", reason="needs launch_ros, which only a ROS install has")
    from iidob_ros.nodes.launching import describe

    assert describe(config="planar").entities


@pytest.mark.slow
def test_a_program_gives_the_numbers_that_it_gave(capsys):
    runpy.run_path(str(RELEASE / "program.py"))
    expected = json.loads((RELEASE / "program.json").read_text())
    assert json.loads(capsys.readouterr().out) == pytest.approx(expected, rel=1e-3, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("config", ["init.yaml", "hardware.yaml", "planar.yaml"])
def test_its_configs_pass_the_check(config):
    assert main(["check", str(RELEASE / config)]) == 0


def test_its_run_is_reported(files):
    assert main(["report", str(files / "run")]) == 0
    assert "joint2_upper" in (files / "run/report.html").read_text()


def test_its_run_repeats_with_the_same_columns_and_figures(files, tmp_path):
    assert main(["simulate", str(files / "run/config.yaml"), "--out", str(tmp_path / "new")]) == 0
    old, new = table(files / "run"), table(tmp_path / "new")
    for name, column in old.items():
        if not name.startswith("d_bound/"):  # A bound may be made tighter, or sounder.
            np.testing.assert_allclose(new[name], column, rtol=1e-4, atol=1e-6, err_msg=name)
    before, after = (
        json.loads((folder / "summary.json").read_text())
        for folder in (files / "run", tmp_path / "new")
    )
    assert before.keys() - after.keys() <= {"latency", "late_samples"}  # Those are the nodes'.
    assert (after["format_version"], after["safe"]) == (1, True)


def test_its_bag_replays_to_the_estimates_of_its_run(files, tmp_path):
    run, out = files / "run", tmp_path / "replay"
    assert main(["replay", str(run / "config.yaml"), str(run / "bag"), "--out", str(out)]) == 0
    old, (path,) = table(run), out.glob("*.csv")
    new = np.genfromtxt(path, delimiter=",", names=True, deletechars="")
    for name in ("d_hat/joint1_velocity", "d_hat/joint2_velocity"):
        np.testing.assert_allclose(new[name], old[name], rtol=1e-4, atol=1e-6)
