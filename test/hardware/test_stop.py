"""The stop behind each command to a trajectory controller, and a bridge that comes back to it."""

import numpy as np
import pytest
from support.bench import EFFORT_RATE, PERIOD, POSE, Bench
from support.controllers import sample
from support.servos import servo_settings
from support.two_link import gravity

WAIT, ACCELERATION = 0.024, np.array([4.0, 10.0])
SERVO = {
    "plant.type": "hardware",
    "rate": 1 / PERIOD,
    "limits.acceleration": ACCELERATION.tolist(),
    "sensor.delay": 0.008,
}


def armed(interface, command, **changes):
    settings = None if interface == "effort" else servo_settings(interface, SERVO)
    bench = Bench(settings, **{"hardware.controller": "trajectory", **changes})
    bench.run(0.3, command=command)
    assert bench.interlock.arm(bench.now) == ""
    bench.run(0.2, command=command)
    return bench


def played(bench, velocity=(0.0, 0.0)):
    """Positions, velocities and efforts at each period of the second after the last command."""
    points = bench.interlock.commands.stop(POSE, np.array(velocity), WAIT)
    assert (np.diff((points.times * 1e9).astype(int)) > 0).all() and points.times[-1] > 1e8
    return np.array([sample(*points, t) for t in np.arange(0, 1, PERIOD)]).swapaxes(0, 1)


@pytest.mark.parametrize("adds_gravity", [False, True])
@pytest.mark.parametrize("command", [(20.0, 5.0), (-60.0, 30.0)])
def test_a_torque_ends_in_a_hold_that_carries_the_arm(command, adds_gravity):
    bench = armed("effort", command, hardware__robot_adds_gravity=adds_gravity)
    positions, velocities, efforts = played(bench, (0.5, -0.2))
    assert efforts[: round(WAIT / PERIOD)] + adds_gravity * gravity(POSE) - command == (
        pytest.approx(0, abs=1e-9)
    )
    assert efforts[-1] == pytest.approx((not adds_gravity) * gravity(POSE))
    assert np.abs(np.diff(efforts, axis=0)).max() <= EFFORT_RATE * PERIOD * (1 + 1e-9)
    assert (np.diff(velocities[:, 0]) < 1e-9).all() and not velocities[-1].any()
    assert positions[-1] - POSE == pytest.approx(np.array([0.5, -0.2]) * (WAIT + 1 / 20))


@pytest.mark.parametrize("command", [(0.6, -0.6), (0.4, 1.0), (0.0, 0.0)])
def test_a_velocity_slows_at_each_joints_limit(command):
    braked = np.maximum(np.arange(0, 1, PERIOD) - WAIT, 0)[:, None] * ACCELERATION
    expected = np.sign(command) * np.maximum(np.abs(command) - braked, 0)
    assert played(armed("velocity", command))[1] == pytest.approx(expected, abs=1e-5)


def test_a_position_stays():
    assert (played(armed("position", (0.32, -0.2)))[0] == [0.32, -0.2]).all()


@pytest.mark.parametrize("stall", [0.06, 1.0])
@pytest.mark.parametrize(
    ("interface", "command", "field", "step"),
    [("effort", (-60.0, 30.0), 2, EFFORT_RATE), ("velocity", (0.6, -0.9), 1, ACCELERATION)],
)
def test_a_bridge_that_was_held_up_goes_on_from_the_stop(interface, command, field, step, stall):
    bench = armed(interface, command)
    commands, count = bench.interlock.commands, len(bench.commands)
    reached = sample(*commands.stop(POSE, np.zeros(2), commands.gap), stall)[field]
    bench.now += stall
    bench.run(PERIOD, command=command)
    assert (np.abs(bench.commands[count] - reached) <= step * PERIOD + 1e-6).all()
