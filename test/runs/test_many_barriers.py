"""A log of thousands of barriers stays small, and still knows which one was crossed."""

import json
from dataclasses import replace

import casadi as ca
import numpy as np
from support.replays import Columns, iidob

from iidob_ros import Barrier, Status, load_settings
from iidob_ros.runs.run_log import RunLog
from iidob_ros.settings.model import build_model
from iidob_ros.simulation.loop import Step


def test_five_thousand_pairs_take_a_column_a_sphere(tmp_path):
    settings = load_settings("planar")
    model = build_model(settings)
    names = [f"ball{ball}/sphere{sphere}" for ball in range(250) for sphere in range(20)]
    place = ca.SX.sym("place")
    family = Barrier(names, place - model.system.state[0], parameters=place, values=[[1]] * 5000)
    log = RunLog(settings, replace(model, barriers=(family,)), tmp_path)
    values = np.random.default_rng(0).uniform(1, 2, (60, 5000))
    values[41, names.index("ball123/sphere7")] = -0.5
    vectors = ["state", "applied", "disturbance", "estimate", "error_bound", "nominal", "target"]
    rest = dict.fromkeys(vectors, np.zeros(2)) | {"beyond_bounds": False, "lost": False}
    for k, row in enumerate(values):
        log.add(Step(time=k / 500, barriers=row, least=row, status=Status.NOMINAL, **rest))
    log.finish()

    table = Columns(tmp_path / "trajectory.csv")
    assert (table.group("h") == values.reshape(60, 250, 20).min(axis=1)).all()
    assert table["h_least/*/sphere7"][41] == -0.5
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert list(summary["least_barriers"].values()) == values.min(axis=0).tolist()
    assert "ball123/sphere7, which fell to -0.5 at 0.082 s" in iidob("report", tmp_path).text
    assert (tmp_path / "report.html").stat().st_size < 200_000
