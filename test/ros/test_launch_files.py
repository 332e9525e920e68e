"""The manipulator's launch file under launch_testing, with the checks that `iidob run` gets."""

import atexit
import contextlib
import tempfile
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="needs launch_ros, which only a ROS install has")
pytest.importorskip("launch_testing", reason="needs launch_testing, which only a ROS install has")

import launch_testing
from ament_index_python.packages import PackageNotFoundError, get_package_share_path
from launch.actions import IncludeLaunchDescription, SetEnvironmentVariable
from launch.launch_description import LaunchDescription
from launch_testing.actions import ReadyToTest
from support import run_checks
from support.ros import Graph

try:
    SHARE = get_package_share_path("iidob_ros")
except PackageNotFoundError:
    pytest.skip("needs iidob_ros built with colcon, and sourced", allow_module_level=True)


@pytest.mark.launch_test
def generate_test_description():
    cleanup = contextlib.ExitStack()
    atexit.register(cleanup.close)
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    graph = cleanup.enter_context(Graph(folder))
    arguments = {"namespace": "arm", "duration": str(run_checks.DURATION), "out": f"{folder}/out"}
    actions = [
        *(SetEnvironmentVariable(name, value) for name, value in graph.variables.items()),
        IncludeLaunchDescription(
            str(SHARE / "launch/manipulator.launch.py"), launch_arguments=arguments.items()
        ),
        ReadyToTest(),
    ]
    return LaunchDescription(actions), {"graph": graph, "out": folder / "out"}


class TestWhileRunning(unittest.TestCase):
    def test_the_five_nodes_talk(self, graph, proc_output):
        run_checks.assert_live_graph(graph, "/arm")
        graph.until(lambda: any(b"plot.png" in line.text for line in proc_output), limit=60)


@launch_testing.post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_every_node_ended_cleanly(self, proc_info):
        assert len(proc_info.processes()) == len(run_checks.NODES)
        launch_testing.asserts.assertExitCodes(proc_info)

    def test_the_arm_was_held_as_in_simulation(self, out):
        run_checks.assert_held_at_the_limits(out)
        run_checks.assert_equals_simulate(out)
