"""``ros2 launch iidob_ros replay.launch.py`` beside a player outside its namespace."""

import pytest
from support.bags import write_bag
from support.ros import values

pytestmark = pytest.mark.usefixtures("needs_launch")

LAUNCH = ("ros2", "launch", "iidob_ros", "replay.launch.py", "config:=manipulator")
STILL = [
    (10**12 + 2_000_000 * k, ["joint1", "joint2"], [0.1, 0.2], [0, 0], [20, 5]) for k in range(600)
]


def test_only_the_joint_states_of_a_looping_bag_reach_the_shadow(graph, tmp_path):
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Float64MultiArray

    reports, commands = graph.diagnostics(), graph.listen(JointState, "/shadow/safe_command")
    launch = graph.start(*LAUNCH, "topic:=/arm/joint_states", "composed:=true")
    graph.until(lambda: "/shadow/safety_filter" in reports)
    # The player needs nodes to answer it. Their results stand for those that a bag holds.
    bag = write_bag(tmp_path, "mcap", {"/joint_states": STILL})
    playing = ("--bag", bag, "--use-sim-time", "--set", "bag.loop=true", "--namespace", "arm")
    graph.iidob("run", "manipulator", "--composed", *playing)
    others = graph.listen(Float64MultiArray, "/arm/estimate")

    graph.until(lambda: int(values(reports["/shadow/estimator"])["restarts"]) >= 2, limit=70)
    commands.clear()
    graph.until(lambda: commands and others)
    for node in ("disturbance_filter", "safety_filter"):
        assert "publishers" not in reports[f"/shadow/{node}"].message
    assert graph.node.count_publishers("/arm/safe_command") == 1
    assert launch.interrupt() == 0


def test_hardware_is_refused(graph):
    launch = graph.start(*LAUNCH, "plant:=hardware")
    assert launch.wait() != 0
    assert "plant:= must be none" in launch.output
