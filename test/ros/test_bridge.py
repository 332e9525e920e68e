"""The bridge over real DDS, against a driver process. test_interlock.py has the exact timing."""

import math
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from support.rig import GENTLE, LOOP, SLACK, TIMEOUT, Rig
from support.ros import alive, overrides, values
from support.two_link import gravity

pytestmark = pytest.mark.slow


def assert_falls_back(rig, since):
    assert rig.fallback_time(since) < TIMEOUT + SLACK
    rig.until_fallback(since)


def assert_latched(rig, statuses, cause):
    """The fault is over, yet the bridge stays in its fallback and still names the cause."""
    statuses.clear()
    rig.graph.until(lambda: "/bridge" in statuses)
    rig.graph.until(lambda: "It can be armed" in statuses["/bridge"].message)
    status = statuses["/bridge"]
    assert status.level == status.ERROR and cause in values(status)["fault"]
    rig.until_fallback(time.monotonic())
    assert not rig.armed


def test_the_death_of_each_node_gives_the_fallback_until_it_is_armed_again(graph):
    from std_msgs.msg import Float64MultiArray

    from iidob_ros.nodes.common.topics import DELIVERIES
    from iidob_ros.nodes.ros2_control.deliveries import read_deliveries

    rig, statuses = Rig(graph, GENTLE, "best_effort", "swapped", limit=180), graph.diagnostics()
    bridge = rig.start_node("bridge")
    assert not rig.until_answer("no safe commands").success
    nodes = {name: rig.start_node(name) for name in LOOP}
    graph.until(lambda: "/bridge" in statuses and "can be armed" in statuses["/bridge"].message)
    assert not len(rig.events("command")[0]) and not rig.armed

    for name in LOOP:
        rig.arm_for_longer_than_the_timeout()
        since = time.monotonic()
        nodes[name].process.kill()
        assert_falls_back(rig, since)
        assert not rig.request(True).success
        nodes[name] = rig.start_node(name)
        assert_latched(rig, statuses, "no safe commands")

    told = graph.listen(Float64MultiArray, DELIVERIES)
    rig.arm_for_longer_than_the_timeout()
    graph.until(lambda: told)
    late = int(values(statuses["/bridge"])["late commands"])
    bridge.process.send_signal(signal.SIGSTOP)  # Any other node would skip what it had missed.
    graph.spin(0.15)
    bridge.process.send_signal(signal.SIGCONT)
    graph.until(lambda: int(values(statuses["/bridge"])["late commands"]) > late)
    assert "sensor.delay + sensor.jitter" in statuses["/bridge"].message
    graph.until(lambda: any(d.lost for message in told for d in read_deliveries(message)))
    assert any(d.armed and d.age > 0.1 for message in told for d in read_deliveries(message))
    assert bridge.interrupt() == 0 and "Traceback" not in bridge.output
    rig.assert_commands_within_limits()


def test_bad_states_and_commands_give_the_fallback_and_the_bridge_outlives_the_loop(graph):
    from sensor_msgs.msg import JointState

    rig = Rig(graph, {**GENTLE, "hardware.robot_adds_gravity": True}, "adds_gravity", limit=180)
    run, statuses = rig.run("--composed"), graph.diagnostics()
    intruder = graph.node.create_publisher(JointState, "safe_command", 10)

    faults = {"mute": "last valid joint state", "velocity": "velocity is not", "freeze": "frozen"}
    for order, cause in faults.items():
        rig.arm()
        assert_falls_back(rig, rig.order(order))
        assert cause in rig.request(True).message
        rig.order("")
        assert_latched(rig, statuses, cause)

    rig.arm()
    rig.order("ring")
    graph.until(lambda: not rig.armed)
    rig.order("")
    assert_latched(rig, statuses, "ringing")

    for effort, cause in (
        ([math.nan, 0.0], "not finite"),
        ([1.0], "1 numbers"),
        ([81.0, 0.0], "past"),
    ):
        rig.arm()
        graph.until(intruder.get_subscription_count)
        since = time.monotonic()
        intruder.publish(JointState(effort=effort))
        assert_falls_back(rig, since)
        assert cause in rig.request(False).message

    rig.arm()
    nodes, since = run.nodes(), time.monotonic()
    for pid in nodes.values():  # Or the kill may block the driver and the bridge.
        assert b"PROFILES_FILE=" in Path(f"/proc/{pid}/environ").read_bytes()
    os.kill(nodes["composed"], signal.SIGKILL)
    assert_falls_back(rig, since)
    graph.until(lambda: "The bridge stays" in run.output)
    rig.until_fallback(time.monotonic())
    assert run.interrupt() == 1 and not alive(nodes["bridge"])
    assert "Traceback" not in run.output
    rig.assert_commands_within_limits()


@pytest.mark.parametrize("applied", ["effort", "command"])
def test_the_armed_loop_holds_a_pushed_arm_inside_its_limits_and_ctrl_c_stops_it(graph, applied):
    changes = {**GENTLE, "hardware.arm_at_start": True, "sensor.applied_input": applied}
    changes["reference.amplitude"] = 2.0  # The demonstration's sine, which must not be followed.
    rig = Rig(graph, changes, *["no_effort"] * (applied == "command"))
    run = rig.run(*["--composed"] * (applied == "command"))
    graph.until(lambda: rig.armed)
    graph.spin(0.7)
    assert np.abs(rig.state[:2] - [0.3, -0.2]).max() < 0.05

    rig.go_to([2.0, -2.0])
    rig.order("push")
    graph.until(lambda: rig.state[0] > 0.7 and rig.state[1] < -0.5)
    graph.spin(2.0)
    _, states = rig.events("state")
    assert rig.armed and 0.7 < states[:, 0].max() < 0.9 and -0.8 < states[:, 1].min() < -0.5

    rig.order("")
    graph.spin(1.5)
    rig.go_to([-0.8, 0.5])
    graph.until(lambda: np.abs(rig.state[2:]).max() > 0.5)
    nodes = run.nodes()
    assert run.interrupt() == 130 and "Traceback" not in run.output
    assert not any(map(alive, nodes.values()))
    (times, states), (sent, commands) = rig.events("state"), rig.events("command")
    before = states[times <= sent[-1]][-25:]
    assert np.abs(before[-1, 2:]).max() < 0.1
    assert min(np.abs(commands[-1] - gravity(state[:2])).max() for state in before) < 1e-9
    rig.assert_commands_within_limits()


def test_an_obstacle_tracker_that_falls_silent_gives_the_fallback(graph):
    from geometry_msgs.msg import Transform, Vector3
    from sensor_msgs.msg import MultiDOFJointState

    scene = {"spheres.hand.link": "tip", "spheres.hand.radius": 0.05, "barriers.ball.timeout": 1.0}
    scene |= {"barriers.ball.type": "sphere", "barriers.ball.radius": 0.1}
    rig = Rig(graph, {**GENTLE, **scene, "barriers.ball.centre": [9.0, 0.0, 0.0]})
    place = Transform(translation=Vector3(x=9.0))
    report = MultiDOFJointState(joint_names=["ball"], transforms=[place])
    tracker = graph.node.create_publisher(MultiDOFJointState, "obstacles", 10)
    timer = graph.node.create_timer(0.05, lambda: tracker.publish(report))
    rig.run("--composed")
    rig.arm_for_longer_than_the_timeout()
    timer.cancel()
    since = time.monotonic()
    assert rig.fallback_time(since) < 1.0 + SLACK
    rig.until_fallback(since)
    assert "ball" in rig.request(False).message and not rig.request(True).success


def test_under_a_ros_clock_that_stands_it_refuses_to_arm_and_names_use_sim_time(graph):
    rig = Rig(graph, {**GENTLE, "hardware.before_arming": "fallback"})
    rig.start_node("bridge", "-p", "use_sim_time:=true")
    assert not rig.until_answer("use_sim_time").success
    assert not len(rig.events("command")[0])


def test_it_refuses_to_arm_a_filter_that_is_too_slow_for_the_rate(graph):
    from std_srvs.srv import SetBool

    fast = ("rate=100000", "sensor.delay=0", "sensor.jitter=0")
    bridge = graph.iidob("run", "hardware", "--nodes", "bridge", *overrides(*fast))
    answer = graph.call(SetBool, "bridge/arm", SetBool.Request(data=True))
    assert not answer.success and "too slow for a period of 0.01 ms" in answer.message
    assert "hardware.check_speed" in bridge.output
