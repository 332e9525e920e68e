"""What users of release 5b57772 hold still works. That release wrote or ran all in its folder."""

import importlib
import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from iidob_ros.cli.main import main

RELEASE = Path(__file__).with_name("release_5b57772")
INTERFACES = ("effort", "position", "velocity")


@pytest.fixture
def files(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "files")


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def columns_of(path):
    return set(path.read_text().partition("\n")[0].split(","))


@pytest.mark.slow
@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("origin", ["init", "calibrated"])
def test_its_configs_pass_the_check_and_keep_the_arm_inside(origin, interface, tmp_path):
    config = str(RELEASE / f"{origin}_{interface}.yaml")
    assert main(["check", config]) == 0
    assert main(["simulate", config, "--duration=3", "--out", str(tmp_path)]) == 0
    summary = summary_in(tmp_path)
    assert 0 < summary["least_barrier"] < 0.3  # the reference leads through the limits


@pytest.mark.slow
def test_its_program_keeps_its_torque_numbers_and_loses_no_more_room(capsys):
    runpy.run_path(str(RELEASE / "program.py"))
    before = json.loads((RELEASE / "program.json").read_text())
    after = json.loads(capsys.readouterr().out)
    for name, value in before["effort"].items():
        assert after["effort"][name] == pytest.approx(value, rel=1e-3, abs=1e-5)
    for interface in ("position", "velocity"):
        old, new = before[interface], after[interface]
        assert new.pop("least") > 0
        assert new.pop("lost") < 1.1 * old["lost"]
        assert new.items() <= old.items()


@pytest.mark.slow
def test_its_policy_example_keeps_the_arm_inside(capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", ["servo_policy.py", str(RELEASE / "init_position.yaml")])
    runpy.run_path(str(RELEASE / "servo_policy.py"))
    assert 0 < float(re.search(r"within (\S+) of", capsys.readouterr().out)[1]) < 0.1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("analysis.runs.run_log", "runs.run_log"),
        ("analysis.check", "calibration.check"),
        ("analysis.recordings.bag", "recordings.bag"),
        ("analysis.report.page", "runs.report.page"),
        ("settings.proposal.derivation", "calibration.proposal.derivation"),
    ],
)
def test_its_modules_are_found_where_they_were(old, new):
    assert importlib.import_module(f"iidob_ros.{old}") is importlib.import_module(
        f"iidob_ros.{new}"
    )


def test_its_run_is_reported(files):
    assert main(["report", str(files / "run")]) == 0
    assert "joint2_upper" in (files / "run/report.html").read_text()


def test_its_run_repeats_with_the_same_columns_and_keys(files, tmp_path):
    old, new = files / "run", tmp_path / "new"
    assert main(["simulate", str(old / "config.yaml"), "--out", str(new)]) == 0
    assert columns_of(old / "trajectory.csv") <= columns_of(new / "trajectory.csv")
    assert summary_in(old).keys() - summary_in(new).keys() <= {"latency", "late_samples"}
    assert (summary_in(new)["format_version"], summary_in(new)["safe"]) == (1, True)


def test_its_bag_replays_whole(files, tmp_path):
    run, out = files / "run", tmp_path / "replay"
    assert main(["replay", str(run / "config.yaml"), str(run / "bag"), "--out", str(out)]) == 0
    old, new = (
        np.genfromtxt(path, delimiter=",", names=True, deletechars="")
        for path in (run / "trajectory.csv", out / "estimate.csv")
    )
    np.testing.assert_allclose(new["h/joint1_upper"], old["h/joint1_upper"], atol=1e-6)
