"""Goals in closed loop, for an arm that a box or a limit holds back."""

import numpy as np
import pytest
from support.ros import ROOT
from support.servos import servo_settings

from iidob_ros.settings.files import load_settings
from iidob_ros.simulation.goals import Goals
from iidob_ros.simulation.loop import Loop
from iidob_ros.simulation.waypoints import Waypoint

pytestmark = pytest.mark.slow

_ROOM_FOR_A_BOX = {
    "spheres.tool.link": "tip",
    "spheres.tool.radius": 0.05,
    "obstacles.capacity": 1,
    "obstacles.timeout": np.inf,
    "start": [0.0, 0.0],
}


class Arm:
    """The two-link arm, stretched out. The box stops its first joint at about 0.45 rad."""

    def __init__(self, interface):
        if interface == "effort":
            settings = load_settings(str(ROOT / "config/hardware.yaml"))
            settings = settings.changed({"plant.type": "sim", "limits.upper": 1.0})
        else:
            settings = servo_settings(interface)
        self.loop = loop = Loop(settings.changed(_ROOM_FOR_A_BOX))
        self.goals = loop.reference = Goals(loop.stages.settings, loop.model)
        self.news, self.time, self._lead = [], 0.0, loop.stages.controller.lead
        observe = loop.stages.observer.step

        def observe_and_advance(*sample):
            self.news += filter(
                None, [self.goals.advance(estimate := observe(*sample), self._lead)]
            )
            return estimate

        loop.stages.observer.step, self._steps = observe_and_advance, loop.run(1e3)
        self.run(0.3)

    def box(self, there):
        obstacles = self.loop.model.workspace.obstacles
        if there:
            obstacles.put("box", self.time, [1.5, 0, 1.5], size=[2.0, 1.0, 1.0])
        else:
            obstacles.remove("box")

    def follow(self, points):
        self.goals.follow(self.time, [], points)

    def run(self, seconds):
        """The states meanwhile."""
        states, end = [], self.time + seconds
        while self.time < end - 1e-9:
            step = next(self._steps)
            self.time = step.time + self._lead
            self.goals.note_change(self.goals.at(self.time)[0], step.nominal - step.command)
            states.append(step.state.copy())
        return np.array(states)

    def stream(self, positions, period=0.02):
        """Send one point a period for the first joint, as a teleoperation node does."""
        states = []
        for position in positions:
            self.follow([Waypoint(2 * period, [position, 0.0])])
            states.append(self.run(period)[-1])
        return np.array(states)


@pytest.fixture
def arm(request):
    return Arm(getattr(request, "param", "position"))


def line(speed, end=(0.8, -0.2)):
    shares = np.linspace(0, 1, 9)[1:]
    return [Waypoint(share * end[0] / speed, share * np.array(end)) for share in shares]


def fastest(states):
    return np.abs(states[:, 2]).max()


@pytest.mark.parametrize("arm", ["effort", "position", "velocity"], indirect=True)
def test_a_free_trajectory_keeps_its_time(arm):
    arm.follow([Waypoint(1.6, [0.6, -0.2], [0.0, 0.0])])
    arm.run(0.8)
    assert arm.goals.at(arm.time)[0] == pytest.approx([0.3, -0.1], abs=1e-6)


@pytest.mark.parametrize(
    ("arm", "speed", "blocked_until"),
    [("position", 0.3, 3.0), ("effort", 0.6, 1.4), ("velocity", 0.3, 2.5)],
    indirect=["arm"],
)
def test_a_blocked_trajectory_waits_and_goes_on_along_its_path_at_its_speed(
    arm, speed, blocked_until
):
    arm.box(True)
    arm.follow(line(speed))
    assert arm.run(blocked_until)[-1, 0] < speed * blocked_until - 0.1
    arm.box(False)
    states = arm.run(0.5 / speed + 2)
    assert fastest(states) < 1.25 * speed
    assert np.abs(states[states[:, 0] > 0.7, :2] @ [0.25, 1]).max() < 0.02
    assert states[-1, :2] == pytest.approx([0.8, -0.2], abs=0.01) and not arm.news


@pytest.mark.parametrize("kind", ["trajectory", "target"])
def test_a_goal_that_stays_blocked_is_given_up(arm, kind):
    arm.box(True)
    if kind == "target":
        arm.goals.go_to(arm.time, [], [0.8, 0.0])
    else:
        arm.follow(line(0.4, (0.8, 0.0)))
    blocked = arm.run(8)[-1, :2]
    (sentence,) = arm.news
    assert "blocked joint1" in sentence and f"the {kind} was given up" in sentence
    arm.box(False)
    assert np.abs(arm.run(1)[:, :2] - blocked).max() < 0.05


def test_a_free_joint_reaches_its_target_while_another_is_at_its_limit(arm):
    arm.goals.go_to(arm.time, [], [3.0, -0.7])
    assert arm.run(7)[-1, :2] == pytest.approx([0.9, -0.7], abs=0.1)
    assert arm.goals.at(arm.time)[0, 1] == pytest.approx(-0.7)


def test_a_trajectory_that_starts_elsewhere_is_joined_at_its_speed(arm):
    arm.follow([Waypoint(0.0, [0.4, 0.0]), Waypoint(1.0, [0.7, 0.0])])
    states = arm.run(4)
    assert fastest(states) < 1.25 * 0.3 and states[-1, 0] == pytest.approx(0.7, abs=0.01)


def test_velocities_do_not_make_up_for_the_time_that_they_were_blocked(arm):
    arm.box(True)
    arm.follow([Waypoint(time, [], [0.3, 0.0]) for time in (0.0, 4.5)])
    arm.run(3.5)
    arm.box(False)
    assert 0.25 < fastest(arm.run(2)) < 1.25 * 0.3


def test_a_stream_that_has_wound_up_against_a_limit_reverses_at_once_and_is_rejoined(arm):
    at_the_wall = arm.stream(np.arange(0, 1.6, 0.01))[-1, 0]
    back = arm.stream(np.arange(1.6, -0.8, -0.01))
    assert back[25, 0] < at_the_wall - 0.08  # after 0.5 s, with the stream still past the limit
    assert fastest(back) < 1.25 * 0.5
    assert arm.stream([-0.8] * 60)[-1, 0] == pytest.approx(-0.8, abs=0.01)


def test_a_stream_that_jumps_in_free_space_is_followed_to_its_positions(arm):
    states = arm.stream([0.0] * 5 + [*(0.5 + 1e-4 * np.arange(120))])
    assert states[-1, 0] == pytest.approx(0.512, abs=0.01) and not arm.news


def test_a_stream_that_starts_afresh_from_the_arm_has_no_slip(arm):
    arm.stream(np.arange(0, 1.6, 0.01))
    here = arm.stream(np.arange(1.6, 1.4, -0.01))[-1, 0]
    assert arm.stream([here] * 60)[-1, 0] == pytest.approx(here, abs=0.01)
