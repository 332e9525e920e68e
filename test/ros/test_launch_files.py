"""A launch test to copy: the demo's launch file under launch_testing.

Run it with ``launch_test test_launch_files.py``, or with ``colcon test``.
"""

import atexit
import json
import os
import shutil
import tempfile
import time
import unittest
from pathlib import Path

import launch_testing
import pytest
import rclpy
from ament_index_python.packages import get_package_share_path
from launch.actions import IncludeLaunchDescription, SetEnvironmentVariable
from launch.launch_description import LaunchDescription
from launch_testing.actions import ReadyToTest
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import JointState

LAUNCH_FILE = get_package_share_path("iidob_ros") / "launch" / "manipulator.launch.py"
UPPER_LIMIT = 1.5  # of the first joint, in rad
TIME_LIMIT = 90.0

# A domain and a namespace of the test's own, so that it meets no robot and no other test.
DOMAIN = 20 + os.getpid() % 60
NAMESPACE = f"test_{os.getpid()}"


@pytest.mark.launch_test
def generate_test_description():
    out = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, out, ignore_errors=True)
    # The simulated plant waits for each command, so a slow machine changes no number.
    arguments = {"namespace": NAMESPACE, "duration": "5", "out": str(out)}
    actions = [
        SetEnvironmentVariable("ROS_DOMAIN_ID", str(DOMAIN)),
        SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),
        IncludeLaunchDescription(str(LAUNCH_FILE), launch_arguments=arguments.items()),
        ReadyToTest(),
    ]
    return LaunchDescription(actions), {"out": out}


class TestWhileRunning(unittest.TestCase):
    def test_the_arm_is_held_at_its_limit(self, proc_info):
        states = []
        context = rclpy.Context()
        context.init(args=[], domain_id=DOMAIN)
        self.addCleanup(context.shutdown)
        node = rclpy.create_node("observer", namespace=NAMESPACE, context=context)
        self.addCleanup(node.destroy_node)
        node.create_subscription(JointState, "joint_states", states.append, 1000)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)

        # launch_testing stops the launch when this test returns, so stay until a node has ended.
        deadline = time.monotonic() + TIME_LIMIT
        while not any(hasattr(event, "returncode") for event in list(proc_info)):
            self.assertLess(time.monotonic(), deadline, "The run did not end.")
            executor.spin_once(timeout_sec=0.1)

        self.assertGreater(len(states), 100)
        self.assertLess(max(state.position[0] for state in states), UPPER_LIMIT)


@launch_testing.post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_every_node_ended_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)

    def test_the_verdict(self, out):
        summary = json.loads((out / "summary.json").read_text())
        self.assertTrue(summary["safe"])
