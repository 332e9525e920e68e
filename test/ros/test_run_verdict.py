"""The verdict that the logger gives on a run of the nodes without a simulated plant."""

import numpy as np
import pytest
from support.bags import write_bag
from support.rig import GENTLE, Rig
from support.ros import values
from support.run_checks import column, summary
from support.swings import JOINTS, swing, write_config

pytestmark = pytest.mark.slow


def test_a_run_that_was_never_armed_and_whose_states_stopped_says_so(graph):
    rig, out = Rig(graph, GENTLE), graph.folder / "out"
    reports, run = graph.diagnostics(), rig.run("--composed", "--out", out)
    graph.until(lambda: "/logger" in reports and int(values(reports["/logger"])["samples"]) > 10)
    rig.order("mute")
    graph.spin(1.0)
    run.interrupt()
    figures = summary(out)
    assert (figures["verdict"], figures["safe"], figures["armed_at"]) == ("unprotected", True, None)
    assert "never armed" in figures["reasons"]["disarmed"] and "silence" in figures["reasons"]
    assert all(sentence in run.output for sentence in figures["reasons"].values())
    assert np.isnan(column(out, "u_sent/joint1")).all()


def test_a_bridge_that_ends_in_order_was_not_disarmed(graph):
    rig, out = Rig(graph, GENTLE), graph.folder / "out"
    reports, run = graph.diagnostics(), rig.run("--composed", "--out", out)
    graph.until(lambda: "/logger" in reports and int(values(reports["/logger"])["samples"]) > 10)
    rig.arm_for_longer_than_the_timeout()
    flags = rig.events("armed")[1].tolist()
    run.interrupt()
    figures = summary(out)
    assert figures["armed_at"] > 0 and np.isfinite(column(out, "u_sent/joint1")).any()
    # A slow machine may make the bridge fall back before that, or commands come late.
    assert ("disarmed" in figures["reasons"]) == (flags.count(True) > 1), figures["reasons"]
    assert "silence" not in figures["reasons"]


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"limits.upper": 0.3}, 1, "UNSAFE: a barrier was crossed"),
        ({"model.joints": ["joint2"], "disturbance.torque": [3.0]}, 0, "'joint1' is locked at 0"),
    ],
)
def test_a_played_bag_gets_its_verdict_without_a_folder(graph, changes, status, words):
    t, *fields, _ = swing(1.0)
    states = [(10**18 + round(s * 1e9), JOINTS, *row) for s, *row in zip(t, *fields, strict=True)]
    bag = write_bag(graph.folder, "mcap", {"/joint_states": states})
    config = write_config(graph.folder / "arm.yaml", changes)
    run = graph.iidob("run", config, "--bag", bag, "--composed")
    assert run.wait() == status and words in run.output and "only watched" in run.output
