"""Arms that take positions or velocities, over real DDS: each node is killed in turn."""

import time

import numpy as np
import pytest
from support.rig import LOOP, SLACK, TIMEOUT, Rig
from support.servos import servo_settings

pytestmark = pytest.mark.slow

RATE, SPEED, ACCELERATION = 50.0, 0.6, 4.0
HARDWARE = {
    "plant.type": "hardware",
    "rate": RATE,
    "hardware.timeout": TIMEOUT,
    "sensor.delay": 0.04,
    "sensor.jitter": 0.01,
    "sensor.velocity_noise": 0.002,
    "limits.velocity": SPEED,
    "limits.acceleration": ACCELERATION,
    "servo.damping": 1.0,
}


def start_moving(rig):
    rig.arm_for_longer_than_the_timeout()
    start = rig.state[0]
    rig.go_to([start - 0.4 * np.sign(start), -0.2])
    rig.graph.until(lambda: abs(rig.state[0] - start) > 0.1 or not rig.armed)


def assert_comes_to_a_hold(rig):
    rig.graph.until(lambda: np.abs(rig.state[2:]).max() < 0.002, limit=5)
    pose = rig.state[:2]
    rig.graph.spin(0.3)
    assert np.abs(rig.state[:2] - pose).max() < 0.001


@pytest.mark.parametrize(
    ("interface", "controller", "victims"),
    [("position", "forward", LOOP), ("velocity", "trajectory", LOOP[-1:])],
)
def test_the_death_of_each_node_ends_in_a_hold_without_a_jump(
    graph, interface, controller, victims
):
    changes = {**HARDWARE, "hardware.controller": controller}
    settings = servo_settings(interface)
    rig = Rig(graph, changes, interface, controller, "swapped", settings=settings, limit=240)
    nodes = {name: rig.start_node(name) for name in (*LOOP, "bridge")}
    for name in victims:
        start_moving(rig)
        since = time.monotonic()
        nodes[name].process.kill()
        assert rig.fallback_time(since) < TIMEOUT + SLACK
        nodes[name] = rig.start_node(name)
        assert_comes_to_a_hold(rig)
    start_moving(rig)
    nodes["bridge"].process.kill()
    assert_comes_to_a_hold(rig)

    times, commands = rig.events("command")
    if interface == "position":
        assert np.abs(commands).max() <= 1
        commands = np.diff(commands, axis=0, prepend=[[0.3, -0.2]]) * RATE
    assert 0.1 < np.abs(commands).max() <= SPEED + 1e-6
    steps = np.abs(np.diff(commands, axis=0, prepend=0)).max(axis=1)
    for index in np.flatnonzero(steps > ACCELERATION / RATE + 1e-6):
        # While this machine holds the bridge up, a trajectory controller brakes by itself.
        stall = times[index] - times[max(index - 2, 0)]
        assert controller == "trajectory" and stall > 2.5 / RATE
        assert steps[index] <= ACCELERATION * stall
    assert np.abs(rig.events("state")[1][:, :2]).max() < 1
