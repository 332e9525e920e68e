"""Arms that take positions or velocities, in closed loop with both plants."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.robots import TWO_LINK
from support.servos import servo_settings

from iidob_ros import IidobError, Stages, Status
from iidob_ros.settings.model import build_model
from iidob_ros.simulation.assumptions import broken_assumptions
from iidob_ros.simulation.loop import Loop
from iidob_ros.simulation.simulator import Simulator

pytestmark = pytest.mark.slow

INTERFACES = ["position", "velocity"]
LEANING = {
    "reference.offset": [1.4, -1.4],
    "plant.servo.stiffness": 1000,
    "plant.push.torque": [40, -40],
    "plant.push.sin": 1,
    "plant.push.frequencies": 3,
}


def leaned(interface, values=()):
    loop = Loop(servo_settings(interface, {**LEANING, **dict(values)}))
    rows = [(s.least.min(), s.status is Status.INFEASIBLE, *s.applied) for s in loop.run(6)]
    return np.array(rows)


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_pushed_servo_that_differs_from_its_model_stays_inside(interface):
    wrong = {"plant.servo.bandwidth": [12, 20], "plant.servo.damping": [0.7, 1.1]}
    rows = leaned(interface, {**wrong, "plant.servo.sag": [-0.005, 0.005]})
    assert 0 < rows[:, 0].min() < (0.06 if interface == "position" else 0.2)
    assert not rows[:, 1].any()
    order = int(interface == "position")
    assert np.abs(np.diff(rows[:, 2:], order, axis=0)).max() <= 2 * 0.01**order + 1e-9
    assert np.abs(np.diff(rows[:, 2:], order + 1, axis=0)).max() <= 20 * 0.01 ** (order + 1) + 1e-9


def test_a_command_kept_inside_the_limits_does_not_keep_the_arm_inside():
    rows = leaned("position", {"safety.method": "none"})
    assert np.abs(rows[:, 2:]).max() == 1
    assert rows[:, 0].min() < -0.035


def started(interface, values):
    settings = servo_settings(interface, values)
    simulator = Simulator(settings, build_model(settings))
    simulator.start()
    return simulator


def stepped(simulator, command, count=30):
    for _ in range(count):
        simulator.apply(command)
        simulator.advance()
    return simulator.state


@pytest.mark.parametrize("interface", INTERFACES)
def test_the_ideal_servos_against_scipy(interface):
    values = {"plant.servo.bandwidth": [9, 400], "plant.servo.stiffness": 50}
    simulator = started(
        interface, {**values, "plant.push.torque": [1, -2], "plant.push.constant": 1}
    )
    bandwidth, command = np.array([9.0, 400.0]), np.array([0.3, -0.2])

    def rate(t, x):
        goal = command * (t > 0.02 if interface == "position" else max(t - 0.02, 0))
        pull = goal + np.array([1, -2]) / 50 - x[:2]
        return [*x[2:], *(bandwidth**2 * pull - 1.6 * bandwidth * x[2:])]

    expected = solve_ivp(rate, (0, 0.3), np.zeros(4), rtol=1e-9, atol=1e-11).y[:, -1]
    assert stepped(simulator, command) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("interface", INTERFACES)
def test_mujocos_servos_move_as_the_ideal_ones_where_the_joints_are_not_coupled(interface):
    pytest.importorskip("mujoco")
    values = {"plant.push.direction": [0, 0, 0.05, 0, 0, 0], "plant.push.constant": 1}
    ideal = stepped(started(interface, values), [0.1, -0.05]).copy()
    theirs = stepped(started(interface, {**values, "plant.type": "mujoco"}), [0.1, -0.05])
    assert theirs == pytest.approx(ideal, abs=3e-3)


def test_mujocos_servos_sag_by_the_weight_over_the_stiffness():
    pytest.importorskip("mujoco")
    from support import two_link

    values = {"robot_description": TWO_LINK.read_text(), "plant.type": "mujoco"}
    values |= {"plant.servo.bears_gravity": True, "plant.servo.stiffness": 2000}
    q = stepped(started("position", values), [0.0, 0.0], 200)[:2]
    assert q == pytest.approx(-two_link.gravity(q) / 2000, rel=1e-3)


def test_an_encoder_reports_whole_steps():
    simulator = started("position", {"plant.encoder_step": [0.01, 0]})
    state = stepped(simulator, [0.123, 0.123])
    assert simulator.measured[:2] == pytest.approx([round(state[0], 2), state[1]])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"plant.servo.damping": 0.4}, "trail their commands"),
        ({"plant.delay": 0.04}, "trail their commands"),
        ({"plant.encoder_step": 0.001}, "noise"),
    ],
)
def test_a_servo_beyond_its_range_is_named(values, words):
    [sentence] = broken_assumptions(Stages(servo_settings("position", values)))
    assert words in sentence


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"disturbance.force": 30}, "disturbance.deflection"),
        ({"limits.effort": 30}, "limits.acceleration"),
        ({"model.interface": "effort"}, "model.interface is position or velocity"),
        ({"limits.velocity": np.inf}, "could jump"),
        ({"servo.bandwidth": None}, "servo.bandwidth is not set"),
        ({"plant.friction": 1}, "needs plant.type mujoco"),
    ],
)
def test_a_setting_that_would_do_nothing_or_is_missing_is_refused(values, words):
    with pytest.raises(IidobError, match=words):
        started("position", values)
