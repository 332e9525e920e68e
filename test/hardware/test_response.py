"""Whether the commands reach the arm: by what the controller says, and by the arm's response."""

import math

import numpy as np
import pytest
from support.bench import EFFORT_RATE, PERIOD, POSE, Bench
from support.two_link import gravity

from iidob_ros.hardware.interlock import Mode

BOTH_INPUTS = pytest.mark.parametrize("applied", ["effort", "command"])


def untold(applied="effort", **changes):
    """A bench whose controller could not be asked."""
    bench = Bench(sensor__applied_input=applied, **changes)
    bench.interlock.take_controller("", active=False)
    return bench


def arm_by_test(bench, meanwhile=lambda: None):
    for _ in range(100):
        meanwhile()
        bench.run(PERIOD)
    since = bench.now
    assert bench.interlock.arm(since) == ""
    while bench.interlock.mode is Mode.TESTING:
        meanwhile()
        bench.run(PERIOD)
    return bench.now - since


def test_an_inactive_controller_is_sent_nothing_and_activation_makes_no_step():
    bench = Bench().arm()
    bench.run(0.05, command=(60.0, 30.0))
    bench.interlock.take_controller("It is not active.", active=False)
    bench.obeys, sent = False, len(bench.commands)
    bench.run(0.5, command=(60.0, 30.0))
    assert bench.interlock.fault == bench.interlock.arm(bench.now) == "It is not active."
    assert len(bench.commands) == sent

    bench.interlock.take_controller("", active=True)
    bench.run(PERIOD, command=(60.0, 30.0), effort=[0.0, 0.0])
    assert bench.interlock.mode is Mode.FALLBACK
    assert np.abs(bench.commands[sent]).max() == pytest.approx(EFFORT_RATE * PERIOD)


def test_a_deactivation_ends_a_bridge_that_is_stopping():
    bench = Bench().arm()
    bench.interlock.stop(bench.now)
    bench.interlock.take_controller("It is not active.", active=False)
    assert bench.interlock.mode is Mode.ENDED


@BOTH_INPUTS
def test_an_arm_that_follows_the_nudges_is_armed_and_has_hardly_moved(applied):
    bench = untold(applied)
    bench.moves = True
    assert arm_by_test(bench) < 0.3 and bench.interlock.mode is Mode.ARMED
    assert np.abs(bench.x[:2] - POSE).max() < 0.002
    bench.assert_within_limits()


@BOTH_INPUTS
@pytest.mark.parametrize("motion", ["held", "noisy", "swinging", "speeding up"])
def test_an_arm_that_is_held_or_moved_by_others_is_not_armed(applied, motion):
    bench = untold(applied, limits__effort_rate=500.0)
    bench.obeys = False

    def move():
        time = bench.now - 100
        bench.x[2:] = {
            "held": 0.0,
            "noisy": bench.random.normal(0, 0.02, 2),
            "swinging": 0.3 * math.sin(3 * time),
            "speeding up": 0.3 * time,
        }[motion]

    assert arm_by_test(bench, move) < 1.7 and bench.interlock.mode is Mode.FALLBACK
    assert "does not respond" in bench.interlock.refusal and not bench.interlock.fault
    if motion == "held":  # Whenever it had been activated, there would have been no step.
        nudges = np.abs(bench.commands - gravity(POSE)).max(axis=1)
        assert nudges.max() == pytest.approx(500 * PERIOD) and nudges[-1] < 1e-9


def test_the_test_can_be_waived_and_a_fault_or_a_request_ends_it():
    assert untold(hardware__test_response=False).arm().interlock.mode is Mode.ARMED
    bench = untold()
    bench.obeys = False
    bench.arm().run(0.1, command=None)
    assert "no safe commands" in bench.interlock.refusal
    bench.arm().interlock.disarm(bench.now)
    assert bench.interlock.mode is Mode.FALLBACK and "disarmed" in bench.interlock.refusal


@BOTH_INPUTS
def test_an_arm_that_stops_following_disarms_the_bridge(applied):
    bench = Bench(sensor__applied_input=applied).arm()
    bench.obeys = False
    bench.run(0.5)
    assert bench.interlock.mode is Mode.ARMED
    for _ in range(50):
        bench.interlock.conditions.note_estimate(applied == "command")
        bench.run(PERIOD, command=(40.0, 5.0))
    assert "does not respond" in bench.interlock.fault


def test_neither_a_drive_offset_nor_a_contact_within_the_bounds_disarms_it():
    offset, pressing = Bench().arm(), Bench(sensor__applied_input="command").arm()
    for k in range(300):
        command = (40 * math.sin(k / 40), 5.0)
        offset.run(PERIOD, command=command, effort=offset.torques[-1] + 30)
        pressing.run(PERIOD, command=command)
    assert offset.interlock.mode is pressing.interlock.mode is Mode.ARMED
