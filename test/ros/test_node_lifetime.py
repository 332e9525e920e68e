"""How a run ends: by Ctrl-C, by a death, or before it starts."""

import os
import signal
import sys

import pytest
from support.ros import ROOT, alive
from support.run_checks import NODES, summary

pytestmark = pytest.mark.slow


def running(graph, *arguments):
    """An endless run, once commands flow, and the ids of its nodes."""
    from sensor_msgs.msg import JointState

    commands = graph.listen(JointState, "safe_command", 1)
    run = graph.iidob("run", "planar", "--duration", "inf", "--set", "rate=100", *arguments)
    graph.until(lambda: len(commands) > 5)
    return run, run.nodes()


def test_ctrl_c_leaves_the_log_but_no_traceback_and_no_process(graph, tmp_path):
    run, nodes = running(graph, "--out", "out")
    assert set(nodes) == set(NODES)
    assert run.interrupt() == 130
    assert "Traceback" not in run.output
    assert "iidob:" not in run.output
    assert not any(map(alive, nodes.values()))
    assert summary(tmp_path / "out")["stopped"] == "Interrupted."
    assert summary(tmp_path / "out")["verdict"] == "protected"


def test_ctrl_c_while_the_nodes_start_is_as_quiet(graph):
    run = graph.iidob("run", "planar")
    nodes = graph.until(run.nodes)
    assert run.interrupt() == 130
    assert "Traceback" not in run.output
    assert not any(map(alive, nodes.values()))


@pytest.mark.parametrize(
    ("victim", "number", "arguments"),
    [("estimator", signal.SIGKILL, []), ("composed", signal.SIGTERM, ["--composed"])],
)
def test_a_dead_node_stops_the_run_and_is_named(graph, victim, number, arguments):
    run, nodes = running(graph, *arguments)
    os.kill(nodes[victim], number)
    assert run.wait() == 1
    assert f"The {victim} node was ended by signal {number.value}" in run.output
    assert not any(map(alive, nodes.values()))


def test_a_killed_supervisor_leaves_no_process(graph):
    run, nodes = running(graph, "--composed")
    run.process.kill()
    graph.until(lambda: not alive(nodes["composed"]), limit=10)
    assert "Traceback" not in run.output


def test_a_users_file_in_the_folder_is_bad_input_and_stays(graph, tmp_path):
    (tmp_path / "plot.png").write_text("mine")
    run = graph.iidob("run", "planar", "--composed", "--out", tmp_path)
    assert run.wait() == 2
    assert "plot.png is not from an earlier run" in run.output
    assert (tmp_path / "plot.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-p", "observer.eat:=1.0"], "Did you mean 'observer.eta'?"),
        (["-p", "rate:=-5"], "rate must be >= 1"),
        (["-r", "__node:=estimater"], "check that the file's first key"),
    ],
)
def test_a_node_started_by_hand_refuses_bad_parameters(graph, tmp_path, arguments, words):
    config = tmp_path / "config.yaml"
    config.write_text((ROOT / "config/planar.yaml").read_text().replace("/**:", "estimator:"))
    command = [sys.executable, "-m", "iidob_ros.nodes.estimator", "--ros-args"]
    node = graph.start(*command, "--params-file", config, *arguments)
    assert node.wait() == 2
    assert words in node.output
    assert "Traceback" not in node.output
