"""The wrapper, around a simulated robot with the methods and units that LeRobot documents."""

import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import iidob_ros as iidob
from iidob_ros.policy import lerobot

CONFIGS = Path(__file__).parents[1] / "compatibility/release_5b57772"
KEYS, PERIOD, LIMIT = ("joint1.pos", "joint2.pos"), 1 / 250, 2.5
TICKS = {"range_min": 200, "range_max": 3900, "drive_mode": 0}
PER_RADIAN = {"degrees": 180 / math.pi, "range_m100_100": 200 / (3700 * math.tau / 4095)}


class Robot:
    name = "bench"

    def __init__(self, mode="degrees", largest_step=math.inf):
        motor = SimpleNamespace(norm_mode=SimpleNamespace(value=mode))
        self.bus = SimpleNamespace(motors={"joint1": motor, "joint2": motor})
        self.calibration = {"joint1": TICKS, "joint2": TICKS}
        self.action_features = dict.fromkeys([*KEYS, "gripper.pos"], float)
        self.scale, self.largest_step = PER_RADIAN[mode], largest_step
        self.q, self.got, self.furthest = np.array([0.3, -0.2]), [], 0.0

    def get_observation(self):
        return dict(zip(KEYS, self.q * self.scale, strict=True)) | {"camera": "picture"}

    def send_action(self, action):
        now = self.q * self.scale
        goal = np.clip([action[k] for k in KEYS], now - self.largest_step, now + self.largest_step)
        self.q = self.q + (goal / self.scale - self.q) * PERIOD / 0.09
        self.furthest = max(self.furthest, np.abs(self.q).max())
        self.got.append(action | dict(zip(KEYS, goal.tolist(), strict=True)))
        return self.got[-1]


def wrap(robot, **options):
    return iidob.ShieldedRobot(robot, CONFIGS / "init_position.yaml", **options)


@pytest.mark.parametrize("mode", PER_RADIAN)
def test_a_wild_policy_stops_at_the_limit_and_a_tame_joint_gets_its_wish(mode):
    robot = Robot(mode)
    safe, tame = wrap(robot, real_time=False), -0.5 * robot.scale
    for _ in range(750):
        assert safe.get_observation()["camera"] == "picture"
        sent = safe.send_action({"joint1.pos": 170.0, "joint2.pos": tame, "gripper.pos": 40.0})
        assert sent == robot.got[-1]
    assert LIMIT - 0.1 < robot.q[0] <= robot.furthest < LIMIT
    assert sent["joint2.pos"] == pytest.approx(tame) and sent["gripper.pos"] == 40.0
    assert robot.got[0]["joint1.pos"] == pytest.approx(0.3 * robot.scale, abs=0.1)
    assert "replaced" not in safe.shield.verdict.reasons and safe.name == "bench"


def test_a_joint_that_is_left_out_keeps_its_command_and_a_bad_action_sends_nothing():
    robot = Robot()
    safe = wrap(robot, real_time=False)
    for _ in range(20):
        sent = safe.send_action({"joint1.pos": 60.0})
    assert sent["joint2.pos"] == pytest.approx(math.degrees(-0.2))
    with pytest.raises(iidob.SampleError, match="actions are not finite"):
        safe.send_action({"joint1.pos": math.nan})
    assert len(robot.got) == 20


def test_an_action_that_the_robot_changes_is_returned_and_counted():
    robot = Robot(largest_step=1.0)
    safe = wrap(robot, real_time=False)
    for _ in range(100):
        before = math.degrees(robot.q[0])
        assert safe.send_action({"joint1.pos": 100.0})["joint1.pos"] <= before + 1 + 1e-9
    assert "replaced" in safe.shield.verdict.reasons


def test_a_fast_loop_is_paced_and_a_slow_one_is_a_reason(monkeypatch):
    clock = SimpleNamespace(now=5.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(lerobot, "time", clock)
    safe = wrap(Robot())
    for _ in range(11):
        safe.send_action(safe.get_observation())
    assert clock.now == pytest.approx(5 + 10 * PERIOD)
    assert safe.shield.verdict.outcome == "protected"
    observation = safe.get_observation()
    clock.sleep(0.1)  # a policy that thinks for long
    safe.send_action(observation)
    assert list(safe.shield.verdict.reasons) == ["late"]


def test_a_unit_is_never_guessed():
    robot = Robot()
    with pytest.raises(iidob.IidobError, match="are in deg, and angle_unit is rad"):
        wrap(robot, angle_unit="rad")
    del robot.bus
    with pytest.raises(iidob.IidobError, match="does not tell its unit"):
        wrap(robot)


def test_a_config_for_another_robot_is_refused():
    robot = Robot()
    with pytest.raises(iidob.IidobError, match="--interface position"):
        iidob.ShieldedRobot(robot, CONFIGS / "init_velocity.yaml")
    robot.action_features = {"elbow.pos": float}
    with pytest.raises(iidob.IidobError, match=r"no action \['joint1.pos'"):
        wrap(robot)
