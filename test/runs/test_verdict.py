"""One verdict: the terminal, summary.json and the report agree, and each reason voids it."""

import html
import json

import numpy as np
import pytest
from support.replays import iidob, overrides

from iidob_ros import Shield, load_settings
from iidob_ros.runs.arming import Arming
from iidob_ros.runs.run_log import RunLog
from iidob_ros.runs.verdict import Reasons
from iidob_ros.settings.model import build_model

TRACKED = {"safety.margin": "tracked", "observer.eta": 0.01}


@pytest.fixture(autouse=True)
def no_plot(monkeypatch):
    monkeypatch.setattr("iidob_ros.runs.plot.plot_run", lambda *_: None)


def told(folder, result):
    """The summary, once the terminal and the report are found to say the same as it."""
    summary = json.loads((folder / "summary.json").read_text())
    report = iidob("report", folder).text
    page = html.unescape((folder / "report.html").read_text(encoding="utf-8"))
    start = {"protected": "Protected", "unprotected": "Unprotected", "crossed": "UNSAFE"}
    headline = report.splitlines()[0]
    assert headline.startswith(start[summary["verdict"]])
    assert headline in result.text.splitlines() and f"<h1>{headline[:-1]}</h1>" in page
    for sentence in summary["reasons"].values():
        assert sentence in result.text and sentence in report and sentence in page
    return summary


@pytest.mark.parametrize(
    ("values", "verdict", "reasons"),
    [
        ({}, "protected", set()),
        ({**TRACKED, "plant.velocity_noise": 2e-5}, "unprotected", {"plant"}),
        ({"sensor.velocity_noise": 1e-9}, "unprotected", {"config"}),
        ({"safety.method": "none", "duration": 0.01}, "unprotected", {"config"}),
        ({"disturbance.bound": 2}, "unprotected", {"beyond_bounds", "error_bound"}),
        ({"plant.drop_probability": 0.02}, "unprotected", {"lost", "plant"}),
        ({"safety.method": "none", "duration": 3}, "crossed", {"config"}),
    ],
)
def test_a_simulation_has_one_verdict(tmp_path, values, verdict, reasons):
    result = iidob("simulate", "planar", "--out", tmp_path, *overrides({"duration": 0.5, **values}))
    summary = told(tmp_path, result)
    assert summary["verdict"] == verdict and reasons <= set(summary["reasons"])
    assert bool(reasons) == bool(summary["reasons"])
    assert summary["safe"] == (verdict != "crossed") == (result.status == 0)


def test_ringing_is_a_reason_in_a_run_in_its_replay_and_in_a_shield(tmp_path):
    shaken = {"duration": 0.4, "plant.push.frequencies": [150.0], "plant.push.sin": [60.0]}
    run, replay = tmp_path / "run", tmp_path / "replay"
    words = overrides({**shaken, "plant.push.cos": [0.0]})
    ran = told(run, iidob("simulate", "manipulator", "--out", run, *words))
    again = told(replay, iidob("replay", run / "config.yaml", run, "--out", replay))
    assert "was ringing" in ran["reasons"]["ringing"] == again["reasons"]["ringing"]
    shield = Shield(run / "config.yaml")
    for index in range(200):
        shield.step([0.0, 0.0], [0.0, 0.0], [np.sin(0.3 * index), 0.0])
    assert "ringing" in shield.verdict.reasons


def test_a_model_that_is_too_fast_for_the_rate_has_no_guarantee():
    settings = load_settings("manipulator").changed({"model.damping": 500})
    assert "fastest pole" in RunLog(settings, build_model(settings)).finish()["reasons"]["sampling"]


def test_infeasible_samples_void_the_verdict(tmp_path):
    words = overrides({"duration": 0.02, "limits.effort": 0.1, "start": [-0.99, 0.99]})
    summary = told(tmp_path, iidob("simulate", "planar", "--out", tmp_path, *words))
    count = summary["status_counts"]["infeasible"]
    assert count > 1 and f"At {count} samples" in summary["reasons"]["infeasible"]


@pytest.mark.parametrize(
    ("facts", "plant", "headline", "reason"),
    [
        ({}, "sim", "Protected", ""),
        ({"latency": None}, "hardware", "Unprotected", "whether the bridge was armed"),
        ({"shadow": True}, "none", "Unprotected", "only watched"),
        ({"missed_samples": 3}, "sim", "Unprotected", "missed_samples is 3"),
        ({"stopped": "Interrupted."}, "sim", "Unprotected", "ended early"),
    ],
)
def test_a_summary_without_a_verdict_gets_one(tmp_path, facts, plant, headline, reason):
    iidob("simulate", "planar", "--out", tmp_path, "--duration=0.05", f"--set=plant.type={plant}")
    summary = json.loads((path := tmp_path / "summary.json").read_text())
    del summary["verdict"], summary["reasons"]
    path.write_text(json.dumps(summary | facts))
    text = iidob("report", tmp_path).text
    assert text.startswith(headline) and reason in text


@pytest.mark.parametrize(
    ("events", "alive", "reason"),
    [
        ([False, 0.0, 0.01, True, 1.0], True, ""),
        ([False, True, "", False], False, ""),
        ([False, True, False, ""], False, ""),
        ([False, 0.0], False, "never armed"),
        (["", False, 0.0], False, "never armed"),
        (
            [False, 0.0, 0.3, True],
            True,
            "disarmed until 3.000 s, and meanwhile a joint moved by 0.3",
        ),
        ([True, "No state came.", False], True, "disarmed at 2.000 s. No state came."),
        ([True, "A fault.", False, True, "", False], False, "disarmed at 2.000 s. A fault."),
        ([True, False, True, False], True, "disarmed 2 times, first at 1.000 s"),
        ([True, "", False, True], True, "restarted"),
        ([True], False, "died while it was armed"),
    ],
)
def test_only_a_bridge_that_stayed_armed_protects(events, alive, reason):
    arming, reasons = Arming(), Reasons()
    for time, event in enumerate(events):
        if isinstance(event, float):
            arming.note_position(np.array([event]))
        else:
            (arming.note_armed if isinstance(event, bool) else arming.note_cause)(event, time)
    arming.judge(reasons, alive=alive)
    sentence = reasons.sentences().get("disarmed", "")
    assert reason in sentence and bool(reason) == bool(sentence)
