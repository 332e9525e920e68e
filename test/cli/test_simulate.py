"""``iidob simulate`` and the examples, as a user runs them."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

from iidob_ros import load_settings
from iidob_ros.cli.main import main
from iidob_ros.runs import run_log
from iidob_ros.simulation.loop import Loop

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


def simulate(config, out, *overrides, duration=1.5):
    sets = [word for override in overrides for word in ("--set", override)]
    return main(["simulate", str(config), "--out", str(out), "--duration", str(duration), *sets])


def test_the_files_of_a_run(tmp_path, capsys):
    assert simulate("planar", tmp_path) == 0
    assert capsys.readouterr().out.startswith("Protected")
    table = np.genfromtxt(tmp_path / "trajectory.csv", delimiter=",", names=True, deletechars="")
    assert table["t"] == pytest.approx(np.arange(751) / 500)
    assert table["h/x2_upper"].tolist() == (1 - table["x/x2"]).tolist()
    # u is applied from its row to the next.
    flow = table["x/x2"] + table["d/x1"]
    expected = (flow[1:] + flow[:-1]) / 2 + table["u/u1"][:-1]
    assert np.diff(table["x/x1"]) * 500 == pytest.approx(expected, abs=0.01)

    summary = json.loads((tmp_path / "summary.json").read_text())
    late = table[table["t"] >= 0.5]
    errors = [late[f"d_hat/{name}"] - late[f"d/{name}"] for name in ("x1", "x2")]
    size = np.linalg.norm([late["d/x1"], late["d/x2"]])
    assert summary["format_version"] == 1
    assert summary["estimate_error"] == pytest.approx(np.linalg.norm(errors) / size)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")

    assert main(["simulate", str(tmp_path / "config.yaml"), "--out", str(tmp_path / "again")]) == 0
    assert (tmp_path / "again/trajectory.csv").read_text() == (
        tmp_path / "trajectory.csv"
    ).read_text()


def test_a_crossing_exits_1_and_bad_input_2(tmp_path, capsys):
    assert simulate("manipulator", tmp_path, "safety.method=none") == 1
    assert "UNSAFE" in capsys.readouterr().out
    before = (tmp_path / "trajectory.csv").read_bytes()
    assert simulate("manipulator", tmp_path, "observer.eta=1") == 2
    assert simulate("manipulater", tmp_path) == 2
    assert "Did you mean 'manipulator'?" in capsys.readouterr().err
    assert (tmp_path / "trajectory.csv").read_bytes() == before


def test_a_users_own_file_is_not_replaced(tmp_path, capsys):
    (tmp_path / "config.yaml").write_text("mine")
    assert simulate("planar", tmp_path) == 2
    assert "not from an earlier run" in capsys.readouterr().err
    assert (tmp_path / "config.yaml").read_text() == "mine"


def test_an_earlier_run_goes_with_its_report_unless_it_was_edited_or_recorded(tmp_path, capsys):
    assert simulate("planar", tmp_path, duration=0.1) == 0
    assert main(["report", str(tmp_path)]) == 0
    assert (tmp_path / "report.html").exists()
    assert simulate(tmp_path / "config.yaml", tmp_path, "rate=250", duration=0.1) == 0
    assert not (tmp_path / "report.html").exists()

    saved = (tmp_path / "config.yaml").read_text()
    (tmp_path / "config.yaml").write_text(saved + "# my note\n")
    assert simulate("planar", tmp_path) == 2
    assert "has been edited" in capsys.readouterr().err

    (tmp_path / "config.yaml").write_text(saved)
    (tmp_path / "bag").mkdir()
    (tmp_path / "bag/metadata.yaml").touch()
    assert simulate("planar", tmp_path) == 2
    assert "holds a recording" in capsys.readouterr().err
    assert (tmp_path / "config.yaml").read_text() == saved


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["limits.lower=-.inf", "limits.upper=.inf"], "There is no barrier"),
        (["limits.lower=2"], "limits.lower of 'joint1', 2, is not below"),
    ],
)
def test_limits_that_cannot_be_kept(tmp_path, capsys, overrides, cause):
    assert simulate("manipulator", tmp_path, *overrides) == 2
    assert cause in capsys.readouterr().err


def test_only_a_run_within_its_assumptions_is_called_safe(tmp_path, capsys):
    assert simulate("manipulator", tmp_path, "disturbance.bound=5") == 0
    assert capsys.readouterr().out.startswith("Unprotected")
    settings = load_settings("planar")
    assert not run_log.RunLog(settings, Loop(settings).model).finish()["safe"]


def test_a_run_that_diverges_keeps_its_rows_and_says_so(tmp_path, capsys):
    assert simulate("manipulator", tmp_path, "plant.delay=0.1", duration=10) == 1
    errors = capsys.readouterr().err
    assert "0.1 s off sensor.delay" in errors
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["stopped"] in errors
    assert len((tmp_path / "trajectory.csv").read_text().splitlines()) == summary["samples"] + 1


def test_a_long_run_is_thinned_evenly_for_the_plot(monkeypatch):
    monkeypatch.setattr(run_log, "_KEPT_ROWS", 100)
    settings = load_settings("planar")
    loop = Loop(settings)
    log = run_log.RunLog(settings, loop.model, block=7)
    for step in loop.run(3.0):
        log.add(step)
    assert log.columns().t[:, 0] == pytest.approx(np.arange(0, 1501, 16) / 500)
    assert log.finish()["samples"] == 1501


def test_a_users_own_system(tmp_path):
    config = ROOT / "examples/drone.yaml"
    assert simulate(config, tmp_path, duration=6) == 0
    least = json.loads((tmp_path / "summary.json").read_text())["least_barriers"]
    assert all(0 < least[name] < 0.02 for name in ("mast", "ground"))
    assert simulate(config, tmp_path, "safety.method=none", duration=6) == 1


def test_the_library_example_is_the_one_in_the_docs():
    path = ROOT / "examples/own_loop.py"
    assert 0.999 < runpy.run_path(str(path))["furthest"] < 1
    assert path.read_text().split('"""\n\n')[1] in (ROOT / "docs/library.md").read_text()


def test_rows_of_a_push_without_a_time_are_reported(tmp_path, caplog):
    push = tmp_path / "push.csv"
    push.write_text("time (s),f0,f1\n0,0,0\n#N/A,1,1\n1,0,0\n")
    words = ["--set", f"plant.push.recording={push}", "--set", "plant.push.columns=f{i}"]
    words += ["--duration", "0.01", "--out", str(tmp_path / "run")]
    assert main(["simulate", "manipulator", *words]) == 0
    assert "rows without a time are left out of the push (1 in all)" in caplog.text
