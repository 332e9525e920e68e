"""``iidob replay`` on simulated runs, whose estimates, noise and disturbance are known."""

import os
import signal

import numpy as np
import pytest
from support.bags import data_file, write_bag
from support.replays import Columns, iidob, overrides, replay

from iidob_ros.runs.replay import offline as replay_module
from iidob_ros.runs.replay.replay_log import ReplayLog

pytestmark = pytest.mark.slow

JOINTS = ["joint1", "joint2"]
TRACKED = overrides({"safety.margin": "tracked", "observer.max_bandwidth": 50})


def simulate(folder, config, *words):
    assert iidob("simulate", config, "--out", folder, *words).status in (0, 1)
    run = Columns(folder / "trajectory.csv")
    run.path = folder / "trajectory.csv"
    return run


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("run"), "manipulator")


@pytest.fixture(scope="module")
def states(run):
    """The run as the plant publishes it: each effort is the one applied up to its sample."""
    x, efforts = run.group("x"), np.roll(run.group("u"), 1, axis=0)
    stamps = 10**9 + np.round(run["t"] * 1e9).astype(int)
    return [(int(s), JOINTS, a[:2], a[2:], u) for s, a, u in zip(stamps, x, efforts, strict=True)]


def as_csv(path, t, x, efforts):
    header = "t,q0,q1,dq0,dq1,tau0,tau1"
    np.savetxt(path, np.column_stack([t, x, efforts]), delimiter=",", header=header)
    return path


def assert_same_estimates(estimate, run, rows=slice(None)):
    names = [name for name in estimate if name.startswith(("d_hat/", "h/"))]
    assert len(names) >= 4
    for name in names:
        np.testing.assert_allclose(estimate[name], run[name][rows], rtol=0, atol=1e-9)


@pytest.mark.parametrize("config", ["planar", "manipulator"])
def test_our_own_trajectory_gives_the_live_estimates(tmp_path, config):
    run = simulate(tmp_path / "run", config, "--duration=1")
    result = replay(tmp_path / "run" / "config.yaml", run.path, tmp_path / "out")
    assert_same_estimates(result.estimate, run)
    assert (result.status, result.summary["format_version"]) == (0, 1)
    assert result.summary["warnings"] == []


def test_a_bag_gives_the_live_estimates_and_the_true_force(tmp_path, run, states):
    bag = write_bag(tmp_path, "mcap", {"/joint_states": states})
    result = replay("manipulator", bag, tmp_path / "out")
    assert_same_estimates(result.estimate, run)
    t, clear = run["t"], result.estimate["wrench_ambiguous"] == 0
    w = 5 * np.sin(t) + 2 * np.cos(2 * t) + 4 * np.sin(3 * t) + 3 * np.cos(4 * t)
    assert clear.mean() > 0.8
    for axis in ("fx", "fz"):
        assert np.median(np.abs(result.estimate[f"wrench/{axis}"] - w)[clear]) < 0.05
    angle = run["x/joint1"] + run["x/joint2"]
    at_elbow = w * (np.cos(angle) - np.sin(angle))
    assert np.abs(result.estimate["tau_ext/joint2"] - at_elbow)[5:].max() < 0.2

    measured = result.summary["measured"]
    size, rate = (np.sqrt(2) * np.abs(signal).max() for signal in (w, np.gradient(w, t)))
    assert measured["disturbance_size"] == pytest.approx(size, rel=0.02)
    assert measured["disturbance_rate"] == pytest.approx(rate, rel=0.05)


@pytest.mark.parametrize("topic", ["/arm/safe_command", "/arm/applied_command"])
def test_recorded_commands_stand_in_for_useless_efforts(tmp_path, run, states, topic):
    blind = [(*state[:4], []) for state in states[:300]]
    commands = [(s[0], JOINTS, [], [], u) for s, u in zip(blind, run.group("u"), strict=False)]
    bag = write_bag(tmp_path, "mcap", {"/arm/joint_states": blind, topic: commands})
    words = "--topic=/arm/joint_states", "--set=sensor.applied_input=command"
    result = replay("manipulator", bag, tmp_path / "out", *words)
    assert_same_estimates(result.estimate, run, rows := slice(300))
    assert_same_estimates(replay("manipulator", bag, tmp_path / "o", words[0]).estimate, run, rows)
    bag = write_bag(tmp_path / "bare", "mcap", {"/arm/joint_states": blind})
    refused = iidob("replay", "manipulator", bag, "--out", tmp_path / "no")
    assert refused.status == 2 and "no efforts and no commands" in refused.text
    assert not (tmp_path / "no").exists()


def test_the_filter_would_step_in_before_an_unfiltered_run_crosses(tmp_path):
    run = simulate(tmp_path / "run", "manipulator", "--duration=1.5", "--set=safety.method=none")
    result = replay("manipulator", run.path, tmp_path / "out", *TRACKED)
    crossing = (run["h/joint2_upper"] < 0).argmax()
    assert result.status == 1 and not result.summary["safe"]
    assert 0.2 < result.summary["first_intervention"] < run["t"][crossing] - 0.02
    barriers = [name for name in result.estimate if name.startswith("h/")]
    assert barriers[int(result.estimate["active"][crossing - 1])] == "h/joint2_upper"
    assert result.estimate["correction/joint2"][crossing - 1] < 0
    assert ((result.estimate["intervention"] > 0) == (result.estimate["status"] > 0)).all()
    assert len(result.estimate["t"]) == len(run["t"])


def test_rate_jitter_and_noise_are_measured(tmp_path):
    random = np.random.default_rng(0)
    t = np.arange(3000) / 250 + random.uniform(0, 3e-4, 3000)
    t = np.delete(t, slice(1000, 1010))
    bounds = np.array([1e-4, 3e-4, 0.01, 0.03])
    x = np.column_stack([0.5 * np.sin(3 * t)] * 2 + [1.5 * np.cos(3 * t)] * 2)
    x += random.uniform(-1, 1, x.shape) * bounds
    table = as_csv(tmp_path / "noisy.csv", t, x, np.ones((len(t), 2)))
    words = overrides({"model.gravity": [0, 0, 0], "disturbance.torque": 1})
    result = replay("manipulator", table, tmp_path / "out", *TRACKED, *words)
    measured = result.summary["measured"]
    assert measured["longest_step"] == pytest.approx(0.044, abs=3e-4)
    assert measured["noise_rms"] == pytest.approx(bounds / np.sqrt(3), rel=0.05)
    assert measured["rate"] == 250 and 2.6e-4 <= measured["jitter"] <= 3e-4
    assert measured["missing_samples"] == 10 and "gaps" in result.summary["reasons"]


def test_results_do_not_depend_on_where_the_blocks_end(tmp_path, run, monkeypatch):
    whole = replay("manipulator", run.path, tmp_path / "whole", *TRACKED)
    monkeypatch.setattr(replay_module, "_BLOCK_CELLS", 1)
    pieces = replay("manipulator", run.path, tmp_path / "pieces", *TRACKED)
    assert (tmp_path / "whole/estimate.csv").read_bytes() == (
        tmp_path / "pieces/estimate.csv"
    ).read_bytes()
    for key in ("intervention_episodes", "least_barriers", "peak_tau_ext"):
        assert pieces.summary[key] == whole.summary[key]
    for key in ("rate", "noise_bound", "disturbance_size"):
        assert pieces.summary["measured"][key] == pytest.approx(
            whole.summary["measured"][key], 0.02
        )


def test_degrees_taken_for_radians_are_noticed(tmp_path, run):
    x = run.group("x") * [1, 1, 180 / np.pi, 180 / np.pi]
    table = as_csv(tmp_path / "degrees.csv", run["t"][:500], x[:500], run.group("u")[:500])
    text = replay("manipulator", table, tmp_path / "out", *TRACKED).text
    assert "velocities are not the slope of the positions, which is 0.017" in text


def test_a_recording_that_gives_no_config_is_replayed_and_told_why(tmp_path, run):
    efforts = 1e3 * np.sin(40 * run["t"][:500, None]) * [1, -1]
    table = as_csv(tmp_path / "wild.csv", run["t"][:500], run.group("x")[:500], efforts)
    result = replay("manipulator", table, tmp_path / "out", *TRACKED, suggest=True)
    assert "but disturbance.bound is 13.3" in result.text and "too short" in result.text
    assert {key.partition(".")[0] for key in result.summary["suggested_settings"]} <= {
        "rate",
        "sensor",
    }


def test_a_looping_bag_restarts_the_estimator_and_time_goes_on(tmp_path, run, states):
    table = tmp_path / "looped.csv"
    rows = [[s[0] / 1e9, *s[2], *s[3], *s[4]] for s in states[:800] * 2]
    result = replay(
        "manipulator", as_csv(table, *np.hsplit(np.array(rows), [1, 5])), tmp_path / "o"
    )
    assert result.summary["restarts"] == 1 and "restarted" in result.text
    assert np.diff(result.estimate["t"]) == pytest.approx(0.002)
    assert result.estimate["d_hat/joint1_velocity"][-1] == pytest.approx(
        run["d_hat/joint1_velocity"][799]
    )


def test_a_truncated_bag_is_replayed_as_far_as_it_goes(tmp_path, run, states):
    file = data_file(write_bag(tmp_path, "mcap", {"/joint_states": states[:1000]}))
    os.truncate(file, file.stat().st_size // 2)
    result = replay("manipulator", file.parent, tmp_path / "out")
    assert result.status == 0 and result.summary["truncated"] and "truncated" in result.text
    assert result.summary["samples"] > 450
    assert_same_estimates(result.estimate, run, slice(result.summary["samples"]))


def test_other_joints_are_named(tmp_path, states):
    bag = write_bag(tmp_path, "mcap", {"/j": [(s[0], ["a", "b"], *s[2:]) for s in states[:9]]})
    result = iidob("replay", "manipulator", bag, "--out", tmp_path / "out")
    assert (
        result.status == 2 and "['a', 'b'], but the model has ['joint1', 'joint2']" in result.text
    )


def test_ctrl_c_leaves_whole_files_that_say_so(tmp_path, run, monkeypatch):
    add = ReplayLog.add
    monkeypatch.setattr(replay_module, "_BLOCK_CELLS", 1)
    monkeypatch.setattr(ReplayLog, "add", lambda *a: (signal.raise_signal(signal.SIGINT), add(*a)))
    result = iidob("replay", "manipulator", run.path, "--out", tmp_path)
    assert result.status == 130 and "Interrupted" in (tmp_path / "summary.json").read_text()
    assert_same_estimates(Columns(tmp_path / "estimate.csv"), run, slice(64))


def test_no_file_is_lost_to_a_replay(tmp_path, run):
    before = {file: file.read_bytes() for file in run.path.parent.iterdir()}
    assert iidob("replay", "manipulator", run.path, "--out", run.path.parent).status == 2
    assert {file: file.read_bytes() for file in run.path.parent.iterdir()} == before

    replay("manipulator", run.path, out := tmp_path / "out")
    before = {file: file.read_bytes() for file in out.iterdir()}
    result = iidob("replay", "manipulator", run.path, "--out", out, "--episodes=0-1")
    assert result.status == 2 and "no episode 1" in result.text
    assert {file: file.read_bytes() for file in out.iterdir()} == before
