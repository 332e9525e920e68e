"""The bridge's decisions on a made-up clock, so that times are exact."""

import math

import numpy as np
import pytest
from support.bench import EFFORT, EFFORT_RATE, NAMES, NAN, PERIOD, POSE, TIMEOUT, Bench
from support.two_link import gravity, mass

from iidob_ros.core.limits import InputLimits
from iidob_ros.hardware.command_limiter import CommandLimiter
from iidob_ros.hardware.interlock import Mode


def test_it_sends_nothing_until_armed_even_at_a_fault_or_at_its_end():
    bench = Bench()
    bench.run(0.5)
    bench.state(position=NAN)
    bench.interlock.disarm(bench.now)
    bench.interlock.stop(bench.now)
    assert bench.interlock.mode is Mode.ENDED and not bench.commands


@pytest.mark.parametrize("adds_gravity", [False, True])
def test_it_can_carry_the_arm_before_arming_and_takes_it_over_without_a_jump(adds_gravity):
    bench = Bench(hardware__before_arming="fallback", hardware__robot_adds_gravity=adds_gravity)
    bench.run(0.1, command=None, effort=[0.0, 0.0])
    first = 0.0 if adds_gravity else EFFORT_RATE * PERIOD
    assert np.abs(bench.commands[0]).max() == pytest.approx(first)
    assert bench.torques[-1] == pytest.approx(gravity(POSE))
    assert bench.commands[-1] == pytest.approx((not adds_gravity) * gravity(POSE))


@pytest.mark.parametrize(
    ("run", "reason"),
    [
        ({"states": False}, "No valid joint state"),
        ({"names": ["finger", "thumb"]}, "No valid joint state"),
        ({"command": None}, "no safe commands"),
        ({"behind": 0.2}, "no safe commands"),
        ({"behind": -0.2}, "after the last state"),
        ({"velocity": []}, "sensor.velocity"),
        ({"effort": NAN}, "sensor.applied_input"),
        ({"position": [1.6, 0.0]}, "joint1_upper is -0.1"),
    ],
)
def test_arming_is_refused_with_the_reason(run, reason):
    bench = Bench()
    bench.run(0.5, **run)
    assert reason in bench.interlock.arm(bench.now)
    assert bench.interlock.mode is Mode.SILENT and not bench.commands


def test_arming_is_refused_past_a_speed_limit():
    bench = Bench()
    bench.x[3] = -2.5
    bench.run(0.5)
    assert "joint2_velocity_lower is -0.5" in bench.interlock.arm(bench.now)


def test_arming_waits_for_a_steady_loop_and_sees_an_obstacle_where_it_was_moved():
    shape = {"type": "sphere", "protects": ["tip"], "centre": [0.0, 0.0, 5.0], "radius": 0.2}
    bench = Bench(**{f"barriers__ball__{key}": value for key, value in shape.items()})
    bench.run(0.1)
    assert "less than 0.25 s" in bench.interlock.objection(bench.now)
    bench.run(0.2)
    assert bench.interlock.objection(bench.now) == ""
    for name, numbers in bench.model.workspace.move("ball", (1.95, 0, 0.4), (0, 0, 0), 0).items():
        bench.interlock.conditions.safe_set.values.set(name, numbers)
    assert "ball/tip" in bench.interlock.arm(bench.now)


def test_the_timeout_counts_from_when_a_state_was_measured_and_not_from_its_arrival():
    bench, age = Bench().arm(), 0.04
    bench.wait(age + PERIOD)
    stamp = bench.stamp - round(age * 1e9)
    bench.state(stamp=stamp)
    bench.interlock.take_command(stamp, (20.0, 5.0), bench.now)
    bench.wait(0.9 * TIMEOUT - age - 0.001)
    assert bench.interlock.mode is Mode.ARMED
    bench.wait(0.002)
    assert bench.interlock.mode is Mode.FALLBACK


def test_one_command_is_no_steady_loop_however_long_the_timeout():
    bench = Bench(hardware__timeout=1.0)
    bench.run(PERIOD)
    bench.run(0.5, command=None)
    assert "less than 0.25 s" in bench.interlock.arm(bench.now)


@pytest.mark.parametrize("checked", [True, False])
def test_stamps_on_another_clock_are_refused_unless_the_config_says_so(checked):
    bench = Bench(hardware__check_stamps=checked)
    for _ in range(100):
        bench.wait(PERIOD)
        bench.state(stamp=bench.stamp - 60 * 10**9)
        bench.interlock.take_command(bench.stamp - 60 * 10**9, (20.0, 5.0), bench.now)
    answer = bench.interlock.arm(bench.now)
    assert "use_sim_time" in answer if checked else answer == ""


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        ({"states": False, "command": None}, "last valid joint state"),
        ({"names": ["finger", "thumb"], "command": None}, "last valid joint state"),
        ({"stamp": 0, "command": None}, "last valid joint state"),
        ({"position": [0.0, 0.0], "command": None}, "last valid joint state"),
        ({"states": False}, "last valid joint state"),
        ({"command": None}, "no safe commands"),
    ],
)
def test_silence_gives_the_fallback_within_the_timeout_and_it_stays(run, cause):
    bench = Bench().arm()
    since = bench.now
    assert bench.commands[-1] == pytest.approx([20.0, 5.0])
    bench.run(TIMEOUT - 3 * PERIOD, **run)
    assert bench.interlock.mode is Mode.ARMED
    bench.run(3 * PERIOD, **run)
    assert bench.times[-1] <= since + TIMEOUT + 1e-9 and cause in bench.interlock.fault
    assert bench.commands[-1] == pytest.approx(gravity(POSE))
    bench.run(1.0)
    assert bench.commands[-1] == pytest.approx(gravity(POSE))
    assert bench.arm().commands[-1] == pytest.approx([20.0, 5.0]) and not bench.interlock.fault


def test_a_loop_that_falls_behind_is_caught_though_its_commands_keep_coming():
    bench = Bench().arm()
    behind = 0.0
    while bench.interlock.mode is Mode.ARMED and behind < 1:
        behind += PERIOD / 4
        bench.run(PERIOD, behind=behind)
    assert 0.75 * TIMEOUT < behind < TIMEOUT and "no safe commands" in bench.interlock.fault


def test_commands_that_queued_while_the_bridge_stood_still_are_not_sent():
    bench = Bench(hardware__check_stamps=False).arm()
    bench.now += 0.5
    bench.state()
    assert not bench.interlock.take_command(bench.stamp, (20.0, 5.0), bench.now)
    assert bench.commands[-1] == pytest.approx(gravity(POSE))
    assert "bridge itself was held up" in bench.interlock.fault


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        ({"position": NAN}, "position is not finite"),
        ({"velocity": [0.0]}, "1 numbers for 2 names"),
        ({"effort": [math.inf, 0.0]}, "effort is not finite"),
        ({"stamp": 102 * 10**9}, "after its arrival"),
        ({"command": (0.0, -40.1)}, "past limits.effort"),
        ({"command": NAN}, "past limits.effort"),
        ({"behind": PERIOD}, "second publisher"),
    ],
)
def test_one_bad_message_gives_the_fallback_at_once(run, cause):
    bench = Bench().arm()
    bench.run(PERIOD, **run)
    assert cause in bench.interlock.fault and bench.commands[-1] == pytest.approx(gravity(POSE))
    bench.run(0.1)
    assert bench.interlock.arm(bench.now)


def test_a_jump_of_the_stamps_gives_the_fallback():
    bench = Bench(hardware__check_stamps=False).arm()
    bench.run(PERIOD, stamp=bench.stamp + 5 * 10**9, command=None)
    assert "jumped" in bench.interlock.fault


@pytest.mark.parametrize(
    ("run", "seconds", "left"),
    [({}, 0.8, 1e-4), ({"velocity": NAN}, 0.8, 1e-4), ({"states": False}, 0.25, 0.3)],
)
def test_the_fallback_stops_a_moving_arm_by_whatever_states_it_has(run, seconds, left):
    bench = Bench().arm()
    bench.x[2:], bench.moves = (1.0, -1.5), True
    bench.run(PERIOD)
    bench.interlock.disarm(bench.now)
    bench.run(seconds, command=None, **run)
    assert np.abs(bench.x[2:]).max() < left
    bench.assert_within_limits()


@pytest.mark.parametrize(("speed", "believed"), [(1.0, 1.0), (1e6, 2.0)])
def test_a_stale_velocity_gives_no_more_impulse_than_its_momentum(speed, believed):
    bench = Bench().arm()
    bench.interlock.disarm(bench.now)
    before = len(bench.times)
    bench.run(PERIOD, velocity=[speed, 0.0], command=None)
    bench.run(2.0, states=False, command=None)
    impulse = np.diff(bench.times[before:]) @ (gravity(POSE) - bench.commands[before:-1])
    assert impulse == pytest.approx(mass(POSE) @ [believed, 0.0], rel=1e-3)
    assert bench.commands[-1] == pytest.approx(gravity(POSE), abs=1e-9)


@pytest.mark.parametrize("states", [True, False])
def test_stopping_brakes_and_leaves_gravity_alone_in_time(states):
    bench = Bench().arm()
    bench.x[2:] = 1.0  # Something keeps it moving, so the damping never fades by itself.
    bench.run(0.1, command=(-80.0, 40.0))
    bench.interlock.stop(since := bench.now)
    bench.run(1.0, states=states)
    assert "stopping" in bench.interlock.arm(bench.now)
    bench.run(4.0, states=states)
    assert bench.interlock.mode is Mode.ENDED and bench.times[-1] < since + 3.6
    assert bench.commands[-1] == pytest.approx(gravity(POSE))
    bench.assert_within_limits()


@pytest.mark.parametrize("adds_gravity", [False, True])
def test_no_order_of_events_gives_a_command_past_a_limit(adds_gravity):
    bench, random = Bench(hardware__robot_adds_gravity=adds_gravity), np.random.default_rng(0)
    odd = [NAN, [], [1.0], [1e11, -1e11], [math.inf, 0.0], [0.0, 0.0]]
    for _ in range(15):
        bench.x[2:] = 0
        bench.run(0.3)
        bench.arm()
        for _ in range(4):
            bench.run(0.12, command=random.choice([-1, 1], 2) * EFFORT)
        for _ in range(100):
            bench.wait(random.choice([1e-5, PERIOD, 0.02]))
            bench.x[2:] = random.normal(0, 3, 2)
            field = random.choice(["velocity", "effort"])
            bench.state(**({field: odd[random.integers(6)]} if random.random() < 0.03 else {}))
            bench.interlock.take_command(bench.stamp, random.uniform(-EFFORT, EFFORT), bench.now)
    assert bench.interlock.faults > 5 and bench.interlock.limited > 100
    assert np.abs(bench.commands).max(axis=0) == pytest.approx(EFFORT)
    bench.assert_within_limits()


def test_with_the_gravity_that_the_robot_adds_the_whole_torque_keeps_to_the_limit():
    limiter = CommandLimiter(InputLimits(EFFORT), 2, PERIOD)
    offset = np.array([30.0, -15.0])
    assert limiter.step(np.array([200.0, -200.0]), offset, 0.0) == pytest.approx([50.0, -25.0])
    assert limiter.step(np.array([-80.0, 40.0]), offset, 1.0) == pytest.approx([-80.0, 40.0])


def test_a_torque_that_is_not_finite_repeats_the_last_command():
    limiter, none = CommandLimiter(InputLimits(EFFORT), 2, PERIOD), np.zeros(2)
    limiter.step(np.array([3.0, 4.0]), none, 0.0)
    assert limiter.step(np.array([1.0, math.nan]), none, 1.0).tolist() == [3.0, 4.0]


def test_a_last_command_that_is_nearly_too_late_does_not_put_off_the_fallback():
    bench = Bench().arm()
    bench.run(PERIOD, command=None)
    stamp = bench.stamp
    bench.wait(0.85 * TIMEOUT)
    assert bench.interlock.take_command(stamp, (20.0, 5.0), bench.now)
    bench.wait(0.06 * TIMEOUT)
    assert bench.interlock.mode is Mode.FALLBACK


@pytest.mark.parametrize("adds_gravity", [False, True])
def test_the_fallback_and_the_last_command_cancel_a_known_offset_of_the_drives(adds_gravity):
    bench = Bench(model__offset=[1.0, -0.5], hardware__robot_adds_gravity=adds_gravity).arm()
    bench.interlock.stop(bench.now)
    bench.run(1.0)
    holding = (not adds_gravity) * gravity(POSE) - [1.0, -0.5]
    assert np.allclose(bench.commands[-50:], holding) and bench.interlock.mode is Mode.ENDED


def test_frozen_states_are_a_fault_and_their_speed_is_braked_only_once():
    bench, speed = Bench().arm(), [0.5, 0.0]
    bench.run(0.04, velocity=speed)
    assert bench.interlock.mode is Mode.ARMED
    before = len(bench.times)
    bench.run(0.02, velocity=speed, command=gravity(POSE))
    assert "frozen" in bench.interlock.fault
    bench.run(1.0, velocity=speed)
    impulse = np.diff(bench.times[before:]) @ (gravity(POSE) - bench.commands[before:-1])
    assert impulse == pytest.approx(mass(POSE) @ speed, rel=0.02)
    assert bench.commands[-1] == pytest.approx(gravity(POSE), abs=1e-6)
    assert "frozen" in bench.interlock.arm(bench.now)


def test_a_slower_bus_that_repeats_each_state_a_few_times_is_no_fault():
    bench = Bench().arm()
    for step in range(20):
        bench.run(5 * PERIOD, velocity=[0.5 + step / 100, 0.0])
    assert bench.interlock.mode is Mode.ARMED


def test_arming_is_refused_while_the_estimator_flags_the_samples_but_not_for_a_few():
    bench = Bench()
    bench.run(0.3)
    for every, refused in ((1, True), (20, False)):
        for sample in range(100):
            bench.interlock.conditions.note_estimate(sample % every == 0)
        assert ("beyond the disturbance's bounds" in bench.interlock.arm(bench.now)) == refused


def test_arming_is_refused_on_the_states_of_a_slow_republisher():
    bench = Bench()
    for _ in range(40):
        bench.wait(1 / 30 - PERIOD)
        bench.run(PERIOD)
    assert "30 Hz" in bench.interlock.arm(bench.now)


def test_a_locked_joint_that_is_elsewhere_disarms_it_until_it_is_back():
    changes = {"model__joints": ["joint2"], "model__locked__joint1": 0.3, "limits__effort": 40.0}
    bench = Bench(**changes, limits__lower=-1.2, limits__upper=1.0, disturbance__torque=0.4)
    in_place = {"command": (5.0,), "effort": [0.0, 5.0]}
    bench.run(0.3, **in_place)
    assert bench.interlock.arm(bench.now) == ""
    bench.run(PERIOD, position=[0.4, -0.2], **in_place)
    assert "'joint1' is locked at 0.3" in bench.interlock.fault
    bench.run(0.5, position=[0.4, -0.2], **in_place)
    assert "'joint1'" in bench.interlock.arm(bench.now)
    bench.run(0.6, **in_place)
    assert bench.interlock.arm(bench.now) == ""


def test_a_backlog_is_checked_but_only_its_newest_message_is_answered():
    bench = Bench().arm()
    sent, interlock = len(bench.commands), bench.interlock
    assert not interlock.take_command(bench.stamp + 1, (21.0, 5.0), bench.now, newest=False)
    assert len(bench.commands) == sent
    interlock.take_command(bench.stamp + 2, (90.0, 5.0), bench.now, newest=False)
    assert "past limits.effort" in interlock.fault
    reading = bench.gate.read(bench.stamp, bench.stamp + 1, NAMES, POSE, [0.0, 0.0], [0.0, 0.0])
    interlock.take_state(bench.stamp + 1, reading, bench.now, newest=False)
    assert len(bench.commands) == sent + 1


def test_the_last_torque_is_repeated_until_the_fallback_comes():
    bench = Bench().arm()
    sent = len(bench.times)
    bench.run(TIMEOUT - 3 * PERIOD, states=False, command=None)
    assert np.diff([*bench.times[sent - 1 :], bench.now]).max() < 0.021
    assert np.allclose(bench.commands[sent:], [20.0, 5.0])
