"""The verdict that the logger gives on a run of the nodes without a simulated plant."""

import sys

import numpy as np
import pytest
from support.bags import write_bag
from support.rig import GENTLE, Rig
from support.ros import values
from support.run_checks import column, summary
from support.swings import JOINTS, swing, write_config

from iidob_ros.settings.files import dump_settings, load_settings
from iidob_ros.settings.model import build_model

pytestmark = pytest.mark.slow


def test_a_run_that_was_never_armed_and_whose_states_stopped_says_so(graph):
    rig, out = Rig(graph, GENTLE, limit=240), graph.folder / "out"
    reports, run = graph.diagnostics(), rig.run("--composed", "--out", out)
    graph.until(lambda: "/logger" in reports, limit=120)
    graph.until(lambda: int(values(reports["/logger"])["samples"]) > 10, limit=120)
    rig.order("mute")
    graph.spin(1.0)
    run.interrupt()
    figures = summary(out)
    assert (figures["verdict"], figures["safe"], figures["armed_at"]) == ("unprotected", True, None)
    assert "never armed" in figures["reasons"]["disarmed"] and "silence" in figures["reasons"]
    assert all(sentence in run.output for sentence in figures["reasons"].values())
    assert np.isnan(column(out, "u_sent/joint1")).all()


@pytest.mark.parametrize(("cause", "reason"), [("", ""), ("A fault.", "A fault."), (None, "died")])
def test_only_a_bridge_that_ends_in_order_leaves_a_run_protected(graph, cause, reason):
    """The test speaks for the loop and the bridge, so that no sample depends on the clock."""
    from std_msgs.msg import Bool, Float64MultiArray, String

    from iidob_ros.nodes.common.topics import DELIVERIES, LATCHED, RELIABLE
    from iidob_ros.nodes.messages.packets import DecisionPacket

    out, config = graph.folder / "out", graph.folder / "config.yaml"
    settings = load_settings("hardware").changed({**GENTLE, "run.out": str(out)})
    config.write_text(dump_settings(settings))
    armed = graph.node.create_publisher(Bool, "armed", LATCHED)
    causes = graph.node.create_publisher(String, "disarm_cause", LATCHED)
    decisions = graph.node.create_publisher(Float64MultiArray, "decision", RELIABLE)
    told = graph.node.create_publisher(Float64MultiArray, DELIVERIES, RELIABLE)
    reports, words = graph.diagnostics(), ["--ros-args", "--params-file", config]
    logger = graph.start(sys.executable, "-m", "iidob_ros.nodes.logger", *words)
    graph.until(lambda: "/logger" in reports, limit=120)
    graph.until(lambda: all(p.get_subscription_count() for p in (armed, causes, decisions, told)))
    packet, sent = DecisionPacket(build_model(settings)), []
    packet.barriers[:] = 1.0

    def send(size_ratio):
        for _ in range(10):
            parts = packet.estimate.layout.parts(packet.estimate.data)
            parts.time[:], parts.size_ratio[:] = len(sent) / GENTLE["rate"], size_ratio
            sent.append(packet.pack(10**18 + round(packet.estimate.time * 1e9), packet.data))
            decisions.publish(sent[-1])
        graph.until(lambda: int(values(reports["/logger"])["samples"]) == len(sent))

    send(2.0)  # Beyond the bounds, but before the arming.
    armed.publish(Bool(data=True))
    graph.spin(1.0)
    send(0.0)
    # In time; then late and lost, but while disarmed; and in one run, twice late and once lost.
    rows = [(0.2, 0.01, 1, 0), (0.22, 0.2, 0, 1)]
    rows += [(0.3, 0.05, 1, 0), (0.32, 0.04, 1, 1)] * bool(cause)
    numbers = np.ravel([(1e9, t * 1e9, *rest) for t, *rest in rows])
    told.publish(Float64MultiArray(data=numbers.tolist()))
    if cause is not None:
        causes.publish(String(data=cause))
        armed.publish(Bool(data=False))
        graph.spin(1.0)
    logger.interrupt()
    figures = summary(out)
    assert figures["armed_at"] == pytest.approx(0.18) and "beyond_bounds" not in figures["reasons"]
    assert figures["verdict"] == ("unprotected" if reason else "protected")
    assert reason in figures["reasons"].get("disarmed", "")
    assert figures["latency"]["max"] == pytest.approx(0.2, rel=0.01)
    for kind, words in (("late", "2 samples, first at 0.300"), ("lost", "one sample, at 0.320")):
        assert (words in figures["reasons"].get(kind, "")) == bool(cause)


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
