"""The loop's nodes for arms that take positions or velocities."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS: a sourced one, or the `ros` extra")

from sensor_msgs.msg import JointState
from support.run_checks import assert_equals_simulate, column
from support.servos import servo_settings

from iidob_ros.nodes.common import topics
from iidob_ros.nodes.messages.serialisation import from_time
from iidob_ros.settings.files import dump_settings


def run(graph, interface, values, *arguments):
    config = graph.folder / "arm.yaml"
    config.write_text(dump_settings(servo_settings(interface, values)))
    return graph.iidob("run", config, "--composed", *arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("interface", "velocity"), [("position", "estimated"), ("velocity", "measured")]
)
def test_lockstep_equals_simulate_and_holds_the_limit(graph, tmp_path, interface, velocity):
    values = {"sensor.velocity": velocity, "servo.sag": 0.01, "plant.drop_probability": 0.03}
    values |= {"reference.amplitude": 1.5, "run.speed": np.inf}
    out = tmp_path / "out"
    assert run(graph, interface, values, "--duration", 2, "--out", out).wait() == 0
    assert 0.7 < column(out, "x/joint1").max() < 1
    assert_equals_simulate(out)


def test_on_hardware_gains_that_may_ring_on_another_servo_are_named(graph):
    alone = {"plant.type": "hardware", "run.nodes": ["safety_filter"]}
    gains = {"observer.max_bandwidth": 90.0, "servo.inversion": 1.0}
    careless = run(graph, "position", alone | gains)
    graph.until(lambda: "the arm may then ring at a barrier" in careless.output)
    assert "Lower observer.max_bandwidth and the servo's leads" in careless.output


def test_a_policy_at_10_hz_is_followed_without_a_jump_and_stopped_at_the_limit(graph):
    states, safe = (
        graph.listen(JointState, "joint_states", 1),
        graph.listen(JointState, "safe_command"),
    )
    shown = graph.listen(JointState, "filtered_disturbance", 1)
    policy = graph.node.create_publisher(JointState, "nominal_command", topics.SENSOR)
    run(graph, "position", {"nominal.source": "topic"}, "--duration", "inf")
    sent = [0]

    def publish():
        """At every tenth sample, so that a slow machine does not make the policy any faster."""
        if states and (now := from_time(states[-1].header.stamp)) - sent[-1] >= 10**8:
            sent.append(now)
            policy.publish(JointState(name=["joint2", "joint1"], position=[-0.5, 1.4]))

    def arrived():
        return states and states[-1].position[0] > 0.9 and abs(states[-1].position[1] + 0.5) < 1e-3

    graph.until(lambda: arrived() and shown, meanwhile=publish)
    assert max(state.position[0] for state in states) < 1
    assert safe[-1].position[1] == pytest.approx(-0.5, abs=1e-6)
    assert not (safe[-1].effort or safe[-1].velocity or states[-1].effort)
    assert list(shown[-1].position) == pytest.approx([0, 0], abs=0.05)
    times = np.array([from_time(command.header.stamp) for command in safe])
    steps = np.abs(np.diff([command.position for command in safe], axis=0)).max(axis=1)
    assert (steps <= 2 * np.diff(times) * 1e-9 + 1e-9).all()
