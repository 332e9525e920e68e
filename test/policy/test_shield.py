"""`Shield` on arms that are written out here, and that share nothing with its model."""

from collections import deque
from pathlib import Path

import numpy as np
import pytest

import iidob_ros as iidob

CONFIGS = Path(__file__).parents[1] / "compatibility/release_5b57772"
LIMIT, JOINTS = 2.5, ("joint1", "joint2")


class Servos:
    """A first-order lag behind a delay, with a sag, read to a tick of 4,096 a turn."""

    def __init__(self, period, takes_positions, start=(0.3, -0.2)):
        self.period, self.takes_positions = period, takes_positions
        self.q, self.v = np.array(start), np.zeros(2)
        self.goal = self.q.copy()
        self.queue = deque([self.q * takes_positions] * 2)

    def measure(self):
        return np.round(self.q * 652) / 652, None

    def wish(self):
        return np.array([3.0, -3.0])

    def send(self, command):
        self.queue.append(np.array(command))
        due = self.queue.popleft()
        self.goal = due if self.takes_positions else self.goal + self.period * due
        self.q = self.q + (self.goal + 0.005 - self.q) * self.period / 0.08


class Motors:
    """Pinocchio's dynamics of the two-link arm, with a push."""

    def __init__(self, period):
        self.pinocchio = pytest.importorskip("pinocchio")
        self.model = self.pinocchio.buildModelFromUrdf(str(CONFIGS / "two_link.urdf"))
        self.data, self.period, self.time = self.model.createData(), period, 0.0
        self.q, self.v = np.array([0.3, -0.2]), np.zeros(2)

    def measure(self):
        return self.q, self.v

    def gravity(self):
        return self.pinocchio.computeGeneralizedGravity(self.model, self.data, self.q).copy()

    def wish(self):
        return self.gravity() + [60, 20] * ([3.0, -3.0] - self.q) - [30, 6] * self.v

    def send(self, command):
        for _ in range(10):
            torque = command + 0.5 * np.sin(3 * self.time)
            change = self.pinocchio.aba(self.model, self.data, self.q, self.v, torque)
            change = change * self.period / 10
            self.q, self.v = self.q + (self.v + change / 2) * self.period / 10, self.v + change
            self.time += self.period / 10


@pytest.fixture(scope="module")
def shields():
    built = {}

    def get(interface, *overrides):
        if (key := (interface, *overrides)) not in built:
            settings = iidob.load_settings(CONFIGS / f"init_{interface}.yaml", overrides)
            built[key] = iidob.Shield(settings)
        built[key].reset()
        return built[key]

    return get


def arm_for(shield, interface):
    if interface == "effort":
        return Motors(shield.period)
    return Servos(shield.period, interface == "position")


def lean(shield, arm, seconds, spoil=lambda command: None):
    commands, furthest = [], 0.0
    for _ in range(round(seconds / shield.period)):
        position, velocity = arm.measure()
        command = shield.step(position, arm.wish(), velocity)
        commands.append(command.copy())
        arm.send(command)
        spoil(command)
        furthest = max(furthest, np.abs(arm.q).max())
    return np.array(commands), furthest


@pytest.mark.parametrize("interface", ["effort", "position", "velocity"])
def test_an_arm_that_is_sent_past_its_limits_stops_at_them(shields, interface):
    shield = shields(interface)
    arm = arm_for(shield, interface)
    _, furthest = lean(shield, arm, 4)
    assert furthest < LIMIT and np.abs(arm.q).min() > LIMIT - 0.15
    assert shield.verdict.least == pytest.approx(LIMIT - furthest, abs=2e-3)


def test_a_torque_arm_within_its_bounds_is_protected(shields):
    shield = shields("effort")
    lean(shield, Motors(shield.period), 4)
    assert shield.decision.active == ["joint1_upper", "joint2_lower"]
    assert shield.verdict.outcome == "protected", shield.verdict


@pytest.mark.parametrize("interface", ["effort", "position", "velocity"])
def test_a_reset_repeats_a_run_even_if_the_caller_changes_the_results(shields, interface):
    first, second = (
        lean(shield := shields(interface), arm_for(shield, interface), 1.5, spoil)[0]
        for spoil in (lambda command: None, lambda command: command.fill(1e3))
    )
    np.testing.assert_allclose(second, first, atol=1e-9)


def test_the_first_command_starts_from_what_holds_the_arm(shields):
    pose, wild = np.array([0.3, -0.2]), [90.0, 90.0]
    assert shields("position").step(pose, wild) == pytest.approx(pose, abs=40 / 250**2 + 1e-9)
    assert shields("velocity").step(pose, wild) == pytest.approx([0, 0], abs=40 / 250 + 1e-9)
    torque = shields("effort", "limits.effort_rate=1000").step(pose, wild, [0, 0])
    assert torque == pytest.approx(Motors(0.002).gravity(), abs=1000 / 500 + 1e-6)


def test_dicts_go_by_name_and_their_other_keys_pass_through(shields):
    expected = shields("position").step([0.3, -0.2], [1.0, -1.0])
    nominal = {"gripper": "open", "joint2": -1.0, "joint1": 1.0}
    command = shields("position").step({"joint2": -0.2, "camera": None, "joint1": 0.3}, nominal)
    assert command == {"gripper": "open", **dict(zip(JOINTS, expected, strict=True))}
    assert nominal["joint1"] == 1.0


@pytest.mark.parametrize(
    ("positions", "nominal", "cause"),
    [
        ([0.3, np.nan], [0, 0], "positions are not finite"),
        ([0.3, -0.2], [np.inf, 0], "nominal commands are not finite"),
        ([0.3], [0, 0], "a number for each of"),
        ([0.3, -0.2], [[0, 0]], r"shape \(1, 2\)"),
        ({"joint1": 0.3, "joint2.pos": 0.0}, [0, 0], r"lack \['joint2'\]"),
        ([0.3, "a"], [0, 0], "must be numbers"),
    ],
)
def test_a_bad_sample_is_refused_and_counted_and_the_loop_goes_on(
    shields, positions, nominal, cause
):
    shield = shields("position")
    arm = arm_for(shield, "position")
    commands, _ = lean(shield, arm, 0.2)
    with pytest.raises(iidob.SampleError, match=cause):
        shield.step(positions, nominal)
    arm.send(commands[-1])
    assert lean(shield, arm, 2)[1] < LIMIT
    assert shield.verdict.outcome == "unprotected" and "lost" in shield.verdict.reasons


def test_a_crossing_is_logged_once_and_a_parked_start_is_told_with_its_depth(shields, caplog):
    shield = shields("position")
    for position in (2.53, 2.53, 2.56, 2.57):
        shield.step([position, 0], [position, 0])
    errors = [record.getMessage() for record in caplog.records if record.levelname == "ERROR"]
    assert errors == ["At 0.008 s the arm is past the barrier joint1_upper, by 0.06."]
    assert "started 0.03 past the barrier joint1_upper" in shield.verdict.reasons["parked"]


def test_degrees_are_refused_by_name(shields):
    with pytest.raises(iidob.SampleError, match="not in degrees"):
        shields("position").step([17.0, -11.0], [17.0, -11.0])


@pytest.mark.parametrize("dt", [-0.004, 0.0, np.nan, np.inf])
def test_a_bad_dt_is_refused(shields, dt):
    shield = shields("position")
    shield.step([0, 0], [0, 0])
    with pytest.raises(iidob.SampleError, match="dt must be"):
        shield.step([0, 0], [0, 0], dt=dt)


@pytest.mark.parametrize(("dt", "reason"), [(0.1, "late"), (5.0, "restarted")])
def test_a_pause_is_a_reason_and_is_logged(shields, caplog, dt, reason):
    shield = shields("position")
    assert shield.verdict.outcome == "unprotected"  # nothing has been measured
    shield.step([0, 0], [0, 0])
    assert shield.verdict.outcome == "protected"
    shield.step([0, 0], [0, 0], dt=dt)
    assert list(shield.verdict.reasons) == [reason] and "not protected" in caplog.text


def test_after_a_long_pause_the_command_starts_from_where_the_arm_is_now(shields):
    shield = shields("position")
    shield.step([0, 0], [0, 0])
    assert shield.step([1, 1], [0, 0], dt=5.0) == pytest.approx([1, 1], abs=1e-3)


def test_an_arm_that_ignores_its_commands_is_not_called_protected(shields):
    shield = shields("position")
    for _ in range(200):
        shield.step([0, 0], [1, 1])
    assert "beyond_bounds" in shield.verdict.reasons


def test_a_crossing_by_a_hair_shows(shields, caplog):
    shield = shields("position")
    shield.step([LIMIT - 1e-6, 0], [0, 0])
    shield.step([LIMIT + 1e-6, 0], [0, 0])
    assert shield.verdict.outcome == "crossed" and "joint1_upper" in caplog.text


@pytest.mark.parametrize(
    ("beyond", "outcome"),
    [
        ([0.02, 0.021, 0.01, -0.01], "unprotected"),
        ([0.02, 0.03], "crossed"),
        ([0.02, -0.001, 0.001], "crossed"),
    ],
)
def test_an_arm_that_starts_past_a_limit_crosses_only_by_going_deeper(shields, beyond, outcome):
    shield = shields("position")
    for depth in beyond:
        shield.step([LIMIT + depth, 0], [LIMIT + 0.02, 0])
    assert shield.verdict.outcome == outcome
    assert "0.02 past the barrier joint1_upper" in shield.verdict.reasons["parked"]


def test_torques_without_velocities_are_filtered_but_not_called_protected(shields):
    shield = shields("effort")
    arm = Motors(shield.period)
    arm.measure = lambda: (arm.q, None)
    assert lean(shield, arm, 3)[1] < LIMIT
    assert "sensor.velocity=estimated" in shield.verdict.reasons["velocities"]


def test_the_next_command_goes_on_from_one_that_was_sent_instead(shields):
    shield = shields("position")
    for _ in range(50):
        command = shield.step([0, 0], [1, 1])
        shield.note_sent([0, 0])
    assert np.abs(command).max() < 0.01
    assert list(shield.verdict.reasons) == ["replaced"]


def test_a_tracker_that_falls_silent_is_a_reason(shields):
    scene = "spheres.tip.link=tip", "spheres.tip.radius=0.05", "obstacles.capacity=1"
    shield, still = shields("position", *scene, "obstacles.timeout=0.1"), np.zeros(2)
    shield.obstacles.heard(0.0)
    for reports in (True, False):
        for _ in range(round(0.3 / shield.period)):
            shield.step(still, still)
            if reports:
                shield.obstacles.put("cup", shield.estimate.time, [0.0, 0.0, 1.5], radius=0.05)
        assert ("obstacles" in shield.verdict.reasons) != reports
