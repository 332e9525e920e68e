"""The bridge's decisions for arms that take positions or velocities, on a made-up clock."""

import numpy as np
import pytest
from support.bench import PERIOD, POSE, Bench
from support.servos import servo_settings

from iidob_ros.hardware.interlock import Mode
from iidob_ros.settings.hardware import hardware_problems

SPEED, ACCELERATION = 2.0, 10.0
HARDWARE = {"rate": 1 / PERIOD, "sensor.delay": 0.008, "limits.acceleration": ACCELERATION}
BOTH = pytest.mark.parametrize("interface", ["position", "velocity"])


def bench_for(interface, **changes):
    bench = Bench(servo_settings(interface, HARDWARE), **changes)
    bench.moves, bench.still = True, POSE * (interface == "position")
    bench.run(0.3, command=bench.still)
    return bench


def swing(bench, steps):
    """Commands within the limits, that start at rest and pass 1 rad/s at step 100."""
    phase = 4 * PERIOD * np.arange(1, steps + 1)[:, None] * [1, 1]
    return POSE + 0.25 * (1 - np.cos(phase)) if bench.still.any() else np.sin(phase)


def assert_smooth(bench):
    """Written from the limits' definition: over the commands sent, a period apart."""
    commands = np.array([bench.still, bench.still, *bench.commands])
    speeds = np.diff(commands, axis=0) / PERIOD if bench.still.any() else commands
    assert np.abs(speeds).max() <= SPEED + 1e-6
    assert np.abs(np.diff(speeds, axis=0)).max() <= ACCELERATION * PERIOD + 1e-6
    assert not bench.still.any() or np.abs(commands).max() <= 1
    return speeds


@BOTH
def test_safe_commands_pass_unchanged_and_their_end_is_braked_to_a_hold_at_once(interface):
    bench = bench_for(interface)
    assert bench.interlock.arm(bench.now) == ""
    for command in (wanted := swing(bench, 100)):
        bench.run(PERIOD, command=command)
    assert bench.commands == pytest.approx(wanted, abs=1e-12)
    bench.run(1.0, command=None)
    speeds = assert_smooth(bench)
    assert "no safe commands" in bench.interlock.fault and np.abs(bench.x[2:]).max() < 1e-3
    assert np.diff(bench.times).max() < 1.6 * PERIOD and not speeds[130:].any()


def test_it_starts_where_the_servo_holds_the_measured_pose():
    bench = bench_for("position", servo__sag=0.02, hardware__before_arming="fallback")
    assert bench.commands[0] == pytest.approx(POSE + 0.02)
    assert bench.commands[-1] == pytest.approx(bench.commands[0])


@BOTH
def test_late_commands_make_no_jump_and_do_not_run_ahead(interface):
    bench = bench_for(interface)
    bench.interlock.arm(bench.now)
    wanted, late = swing(bench, 180), []
    for step, command in enumerate(wanted):
        bench.run(PERIOD, command=None)
        late.append((bench.stamp, command))
        while late and not 60 <= step < 64:
            bench.interlock.take_command(*late.pop(0), bench.now)
    assert_smooth(bench)
    assert bench.interlock.mode is Mode.ARMED and len(bench.commands) == len(wanted)
    assert (bench.commands <= wanted + 1e-9).all() and bench.commands[-1] == pytest.approx(
        wanted[-1]
    )


@BOTH
def test_the_commands_of_a_simulator_that_runs_slowly_still_pass(interface):
    bench = bench_for(interface, hardware__check_stamps=False)
    bench.interlock.arm(bench.now)
    stamp = bench.stamp
    for command in [*[bench.still] * 40, *(wanted := swing(bench, 50))]:
        bench.wait(3 * PERIOD)
        bench.state(stamp=(stamp := stamp + round(PERIOD * 1e9)))
        bench.interlock.take_command(stamp, command, bench.now)
    assert bench.commands[-50:] == pytest.approx(wanted)


@BOTH
def test_no_order_of_events_gives_a_jump_and_stopping_leaves_a_hold(interface):
    bench, random = bench_for(interface), np.random.default_rng(0)
    for _ in range(4):
        bench.run(0.4, command=bench.commands[-1] if bench.commands else bench.still)
        assert bench.interlock.arm(bench.now) == ""
        drift, bench.moves = random.choice([-0.3, 0.3], 2), True
        for _ in range(150):
            bench.wait(random.choice([0.0, 0.0, 0.02]))
            near = bench.x[:2] + drift + random.uniform(-0.1, 0.1, 2)
            wish = np.clip(near, -1.04, 1.04) if bench.still.any() else random.uniform(-2, 2, 2)
            bench.run(PERIOD, command=wish)
        bench.interlock.disarm(bench.now)
        bench.run(0.4, command=None)
        bench.x[:2] = np.clip(bench.x[:2], -0.99, 0.99)
        bench.moves = False
        bench.run(0.3, command=bench.commands[-1])
    bench.interlock.arm(bench.now)
    bench.run(0.1, command=0.8 * bench.commands[-1] + 0.1)
    bench.interlock.stop(bench.now)
    bench.run(1.0, states=False, command=None)
    assert bench.interlock.mode is Mode.ENDED and not assert_smooth(bench)[-1].any()


@pytest.mark.parametrize(
    ("interface", "command", "cause"),
    [
        ("position", (1.2, -0.2), "past limits.lower or limits.upper"),
        ("position", (-0.8, -0.2), "far from the arm"),
        ("velocity", (0.0, 2.1), "past limits.velocity"),
    ],
)
def test_a_command_that_the_filter_cannot_have_made_disarms_it(interface, command, cause):
    bench = bench_for(interface)
    bench.interlock.arm(bench.now)
    bench.run(PERIOD, command=command)
    assert cause in bench.interlock.fault and bench.commands[-1] == pytest.approx(bench.still)


@BOTH
@pytest.mark.parametrize("obeys", [True, False])
def test_the_response_test_arms_only_an_arm_that_follows(interface, obeys):
    bench = bench_for(interface)
    bench.obeys = obeys
    bench.interlock.take_controller("", active=False)
    bench.interlock.arm(bench.now)
    while bench.interlock.mode is Mode.TESTING:
        bench.run(PERIOD, command=bench.still)
        assert np.abs(bench.x[:2] - POSE).max() < 0.01
    assert (bench.interlock.mode is Mode.ARMED) == obeys
    assert_smooth(bench)


def test_a_position_is_not_left_waiting_for_an_arm_that_does_not_follow():
    bench = bench_for("position", hardware__test_response=False)
    bench.interlock.take_controller("", active=False)
    bench.interlock.arm(bench.now)
    bench.obeys = False
    for command in swing(bench, 120):
        bench.interlock.conditions.note_estimate(True)
        bench.run(PERIOD, command=command)
    assert "does not respond" in bench.interlock.fault
    bench.run(1.0, command=POSE)
    assert bench.commands[-1] == pytest.approx(POSE) and bench.interlock.mode is Mode.SILENT
    assert_smooth(bench)


def test_an_arm_that_has_passed_its_test_is_not_armed_again_by_it_and_keeps_its_fallback():
    bench = bench_for("position")
    bench.interlock.take_controller("", active=False)
    bench.interlock.arm(bench.now)
    bench.run(1.0, command=bench.still)
    assert bench.interlock.mode is Mode.ARMED
    bench.interlock.disarm(bench.now)
    bench.run(1.0, command=bench.still)
    assert bench.interlock.mode is Mode.FALLBACK and not bench.interlock.ignored


def test_a_velocity_that_was_ignored_is_forgotten_when_it_is_armed_again():
    bench = bench_for("velocity")
    bench.obeys = False
    for command, mode in (((0.5, 0.0), Mode.FALLBACK), ((0.0, 0.0), Mode.ARMED)):
        assert bench.interlock.arm(bench.now) == ""
        for step in range(200):
            bench.interlock.conditions.note_estimate(step < 100)
            bench.run(PERIOD, command=command)
        assert bench.interlock.mode is mode


def test_a_servo_arm_needs_no_gravity_setting_but_must_be_able_to_stop_before_the_bridge_ends():
    assert not hardware_problems(servo_settings("velocity"))
    (problem,) = hardware_problems(servo_settings("velocity", {"limits.acceleration": 0.5}))
    assert problem.startswith("limits.acceleration")
