"""How runs and single nodes start and end, as far as that needs no launch system."""

import os
import signal
import sys

import pytest
import yaml
from support.bags import write_bag
from support.ros import alive

from iidob_ros import load_settings
from iidob_ros.nodes import LAUNCHED_VARIABLE
from iidob_ros.settings.files import dump_settings
from iidob_ros.settings.hardware import left_behind

# Starts its arguments as a launch file does, interrupts them at once if told to, and waits.
LAUNCHER = f"""
import os, signal, subprocess, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
os.environ["{LAUNCHED_VARIABLE}"] = str(os.getpid())
node = subprocess.Popen(sys.argv[2:])
print(node.pid, flush=True)
if sys.argv[1] == "interrupt":
    node.send_signal(signal.SIGINT)
sys.exit(node.wait())
"""


def by_hand(path):
    return [sys.executable, "-m", "iidob_ros.nodes.estimator", "--ros-args", "--params-file", path]


@pytest.fixture
def config(tmp_path):
    (tmp_path / "planar.yaml").write_text(dump_settings(load_settings("planar")))
    return tmp_path / "planar.yaml"


def test_a_launched_node_ends_quietly_at_an_interrupt_before_python_is_up(graph, config):
    launcher = graph.start(sys.executable, "-c", LAUNCHER, "interrupt", *by_hand(config))
    assert launcher.wait() == 0
    assert launcher.output.strip().isdigit()


def test_a_launched_node_does_not_outlive_its_launch(graph, config):
    reports = graph.diagnostics()
    launcher = graph.start(sys.executable, "-c", LAUNCHER, "wait", *by_hand(config))
    graph.until(lambda: reports)
    node = int(launcher.output.split()[0])
    launcher.process.kill()
    try:
        graph.until(lambda: not alive(node), limit=10)
    finally:
        if alive(node):
            os.kill(node, signal.SIGKILL)


def test_a_node_starts_from_a_dump_of_its_parameters(graph, config, tmp_path):
    from rcl_interfaces.srv import GetParameters, ListParameters
    from rclpy.parameter import parameter_value_to_python

    def dump():
        request = ListParameters.Request()
        names = graph.call(ListParameters, "/estimator/list_parameters", request).result.names
        request = GetParameters.Request(names=names)
        values = graph.call(GetParameters, "/estimator/get_parameters", request).values
        return dict(zip(names, map(parameter_value_to_python, values), strict=True))

    first = graph.start(*by_hand(config))
    values = dump()
    assert first.interrupt() == 0
    assert None in values.values()
    (tmp_path / "dump.yaml").write_text(yaml.dump({"/estimator": {"ros__parameters": values}}))
    assert load_settings(tmp_path / "dump.yaml")["observer.eta"] == 1000
    graph.until(lambda: "estimator" not in graph.node.get_node_names())
    graph.start(*by_hand(tmp_path / "dump.yaml"))
    assert dump() == values


def test_a_node_started_by_hand_refuses_a_file_in_which_shared_values_differ(graph, config):
    own = "safety_filter:\n  ros__parameters:\n    observer.gamma: 500.0\n"
    config.write_text(config.read_text() + own)
    node = graph.start(*by_hand(config))
    assert node.wait() == 2
    assert "observer.gamma is both 100.0 and 500.0" in node.output


def test_a_remapped_run_closes_its_loop(graph):
    from sensor_msgs.msg import JointState

    commands = graph.listen(JointState, "/out")
    rules = ("--remap", "joint_states:=/arm/states", "--ros-args", "-r", "safe_command:=out")
    graph.iidob("run", "planar", "--composed", "--duration", "inf", *rules)
    graph.until(lambda: len(commands) > 20)
    counts = [graph.node.count_publishers(name) for name in ("/arm/states", "/joint_states")]
    assert counts == [1, 0]


@pytest.mark.slow
def test_a_bag_that_crosses_fails_the_run_without_a_folder(graph, tmp_path):
    joints = ["joint1", "joint2"]
    beyond = [(10**12 + 2_000_000 * k, joints, [1.6, 0.2], [0, 0], [20, 5]) for k in range(50)]
    bag = write_bag(tmp_path, "mcap", {"/joint_states": beyond})
    run = graph.iidob("run", "manipulator", "--composed", "--plant", "none", "--bag", bag)
    assert run.wait() == 1
    assert "joint1_upper" in run.output


@pytest.mark.slow
@pytest.mark.parametrize("dies", [True, False])
def test_a_bridge_that_is_gone_says_what_it_leaves(graph, dies):
    reports = graph.diagnostics()
    run = graph.iidob("run", "hardware", "--nodes", "bridge")
    graph.until(lambda: reports)
    os.kill(run.nodes()["bridge"], signal.SIGKILL) if dies else run.process.terminate()
    assert run.wait() == (1 if dies else 130)
    assert f"COMMANDS NOW.\n{left_behind(load_settings('hardware'))}\n!!!" in run.output
