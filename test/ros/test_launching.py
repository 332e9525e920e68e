"""The launch files under the real ``ros2 launch``."""

import json
import os
import signal
from pathlib import Path

import pytest
from support.bags import write_bag
from support.ros import ROOT, alive

pytestmark = pytest.mark.usefixtures("needs_launch")

LAUNCH = ("ros2", "launch", "iidob_ros")
TWO_RUNS = """
<launch>
  <include file="$(find-pkg-share iidob_ros)/launch/manipulator.launch.py">
    <arg name="namespace" value="left"/>
    <arg name="set" value="rate=400"/>
    <arg name="duration" value="0.1"/>
    <arg name="out" value="left"/>
  </include>
  <include file="$(find-pkg-share iidob_ros)/launch/planar.launch.py">
    <arg name="duration" value="2"/>
    <arg name="out" value="right"/>
  </include>
</launch>
"""


def test_two_runs_keep_their_own_arguments_and_both_finish(graph, tmp_path):
    (tmp_path / "two.launch.xml").write_text(TWO_RUNS)
    launch = graph.start("ros2", "launch", "two.launch.xml", "composed:=true")
    assert launch.wait() == 0
    left, right = (
        json.loads((tmp_path / n / "summary.json").read_text()) for n in ("left", "right")
    )
    assert (left["samples"], right["samples"]) == (41, 1001)
    assert "joint1_upper" in left["least_barriers"]
    assert "x2_upper" in right["least_barriers"]
    assert "Not inherited from an earlier run: namespace:=left set:=rate=400\n" in launch.output
    assert launch.output.count("[composed-") > launch.output.count("[plant-") == 0


def test_an_early_interrupt_is_quiet(graph):
    launch = graph.start(*LAUNCH, "planar.launch.py")
    graph.until(lambda: launch.output.count("process started") == 5)
    assert launch.interrupt() == 0
    assert "Traceback" not in launch.output


def test_a_terminated_launch_gives_the_verdict(graph):
    launch = graph.start(*LAUNCH, "planar.launch.py", "composed:=true")
    graph.until(lambda: "The simulation is running" in launch.output)
    graph.spin(1)
    launch.process.terminate()
    assert launch.wait() == -signal.SIGTERM
    assert "least barrier value" in launch.output


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["launch terminated", "bridge killed", "other killed"])
def test_the_end_of_a_hardware_run(graph, ending):
    reports = graph.diagnostics()
    launch = graph.start(*LAUNCH, "arm.launch.py", "config:=hardware", "nodes:=bridge,logger")
    graph.until(lambda: {"/bridge", "/logger"} <= reports.keys(), limit=70)
    nodes = launch.nodes()
    if ending == "launch terminated":
        launch.process.terminate()
    elif ending == "bridge killed":
        os.kill(nodes["bridge"], signal.SIGKILL)
    else:
        os.kill(nodes["logger"], signal.SIGKILL)
        graph.until(lambda: "The bridge stays" in launch.output)
        graph.spin(2)
        assert alive(nodes["bridge"])
        launch.interrupt()
    assert launch.wait() != 0
    assert not any(map(alive, nodes.values()))
    assert launch.output.count("THE BRIDGE HAS ENDED") == 1


@pytest.mark.slow
def test_a_bag_that_crosses_fails_the_launch(graph, tmp_path):
    joints = ["joint1", "joint2"]
    beyond = [(10**12 + 2_000_000 * k, joints, [1.6, 0.2], [0, 0], [20, 5]) for k in range(50)]
    bag = write_bag(tmp_path, "mcap", {"/joint_states": beyond})
    arguments = ("config:=manipulator", f"bag:={bag}", "composed:=true")
    launch = graph.start(*LAUNCH, "replay.launch.py", *arguments)
    assert launch.wait() == 1
    assert "A barrier was crossed" in launch.output


@pytest.mark.slow
def test_launch_files_that_were_copied_from_an_earlier_release(graph):
    folder = Path(ROOT, "test/compatibility/release_0_1")
    demo = ("ros2", "launch", folder / "manipulator.launch.py", "composed:=True", "namespace:=arm")
    graph.start(*demo)
    arguments = ("config:=manipulator", "topic:=/arm/joint_states", "composed:=true")
    graph.start("ros2", "launch", folder / "replay.launch.py", *arguments)
    from sensor_msgs.msg import JointState

    commands = graph.listen(JointState, "/shadow/safe_command")
    graph.until(lambda: commands, limit=60)
