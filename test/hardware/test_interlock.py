"""The bridge's decisions on a made-up clock, so that times are exact."""

import math

import numpy as np
import pytest
from support.two_link import advance, gravity, mass

from iidob_ros.hardware.interlock import Interlock, Mode
from iidob_ros.hardware.state_gate import StateGate
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.model import build_model

PERIOD, TIMEOUT, EFFORT, EFFORT_RATE = 0.004, 0.1, np.array([80.0, 40.0]), 1000.0
POSE, NAMES, NAN = np.array([0.3, -0.2]), ["joint1", "joint2"], [math.nan, math.nan]


class Bench:
    """An interlock, its gate, and what it has sent. The arm moves only if ``moves``."""

    def __init__(self, **changes):
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        settings = load_settings("hardware").changed(changes)
        self.model = build_model(settings)
        self.gate = StateGate(settings, self.model)
        self.interlock = Interlock(settings, self.model, self._note)
        self.now, self.x, self.moves = 100.0, np.append(POSE, [0.0, 0.0]), False
        self.times, self.commands, self.torques = [], [], []

    def _note(self, stamp, command, torque):
        self.times.append(self.now)
        self.commands.append(command.copy())
        self.torques.append(torque.copy())

    @property
    def stamp(self):
        return round(self.now * 1e9)

    def wait(self, seconds):
        end = self.now + seconds
        if self.moves:
            self.x = advance(self.x, lambda q, v: self.torques[-1], seconds)
        while self.interlock.due <= end:
            self.now = max(self.now, self.interlock.due)
            self.interlock.tick(self.now)
        self.now = end

    def state(self, **fields):
        q, v = self.x[:2], self.x[2:]
        usual = {"stamp": self.stamp, "names": NAMES, "position": q, "velocity": v}
        fields = {**usual, "effort": gravity(q), **fields}
        self.interlock.take_state(fields["stamp"], self.gate.read(self.stamp, **fields), self.now)

    def run(self, seconds, *, states=True, command=(20.0, 5.0), behind=0.0, **fields):
        for _ in range(round(seconds / PERIOD)):
            self.wait(PERIOD)
            if states:
                self.state(**fields)
            if command is not None:
                self.interlock.take_command(self.stamp - round(behind * 1e9), command, self.now)

    def arm(self):
        self.run(0.3)
        assert self.interlock.arm(self.now) == ""
        self.run(0.1)
        return self

    def assert_within_limits(self):
        commands, times = np.array(self.commands), np.array(self.times)
        assert (np.abs(commands) <= EFFORT).all() and (np.abs(self.torques) <= EFFORT + 1e-9).all()
        for span in (1, 2, 3, 10):
            allowed = np.minimum(span * PERIOD, times[span:] - times[:-span] + 2 * PERIOD)
            change = np.abs(commands[span:] - commands[:-span]).max(axis=1)
            assert (change <= EFFORT_RATE * allowed + 1e-9).all()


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
        ({"velocity": [0.0, -2.5]}, "joint2_velocity_lower is -0.5"),
    ],
)
def test_arming_is_refused_with_the_reason(run, reason):
    bench = Bench()
    bench.run(0.5, **run)
    assert reason in bench.interlock.arm(bench.now)
    assert bench.interlock.mode is Mode.SILENT and not bench.commands


def test_arming_waits_for_a_steady_loop_and_sees_an_obstacle_where_it_was_moved():
    shape = {"type": "sphere", "protects": ["tip"], "centre": [0.0, 0.0, 5.0], "radius": 0.2}
    bench = Bench(**{f"barriers__ball__{key}": value for key, value in shape.items()})
    bench.run(0.1)
    assert "less than 0.25 s" in bench.interlock.objection(bench.now)
    bench.run(0.2)
    assert bench.interlock.objection(bench.now) == ""
    for name, numbers in bench.model.workspace.move("ball", (1.95, 0, 0.4), (0, 0, 0), 0).items():
        bench.interlock.safe_set.values.set(name, numbers)
    assert "ball/tip" in bench.interlock.arm(bench.now)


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
