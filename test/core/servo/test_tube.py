"""The filter in closed loop, on servos that have what its model lacks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.servos import HobbyServos, servo_settings

from iidob_ros import Barrier, Shield, Stages, Status
from iidob_ros.calibration.check import Level
from iidob_ros.calibration.check.servo import calmness
from iidob_ros.core.servo.design import responses
from iidob_ros.settings.model import build_model

PERIOD = 0.01
INTERFACES = ["position", "velocity"]
RADIUS = {"disturbance.deflection_radius": 0.03, "safety.lambdas": [12, 24]}
FLOOR = {
    "spheres.tool.link": "tip",
    "spheres.tool.radius": 0.05,
    "barriers.floor.type": "half_space",
    "barriers.floor.normal": [0, 0, 1],
    "barriers.floor.point": [0, 0, -0.5],
}


def run(shield, plant, wish, seconds):
    """The true positions, the least barrier values and the statuses."""
    rows = []
    for time in np.arange(0, seconds, PERIOD):
        plant.step(shield.step(plant.reading, wish(time)), PERIOD)
        rows.append((plant.position.copy(), shield.decision.barriers.min(), shield.decision.status))
    return [np.array(column) for column in zip(*rows, strict=True)]


def swing(path):
    steps = np.diff(path, axis=0)
    return (np.abs(steps).sum(axis=0) - np.abs(steps.sum(axis=0))).max() / 2


@pytest.mark.parametrize("interface", INTERFACES)
def test_the_observers_model_against_scipy_under_uneven_samples(interface):
    values = {"servo.bandwidth": [9, 40], "servo.damping": [0.4, 2.5], "servo.delay": [0.013, 0.03]}
    observer = Stages(servo_settings(interface, values)).observer
    bandwidth, lag, delay = np.array([9, 40]), np.array([0.8 / 9, 5 / 40]), np.array([0.013, 0.03])
    stamps = np.cumsum(np.random.default_rng(0).uniform(0.7, 1.6, 60) * PERIOD)
    commands = np.sin(9 * (stamps - stamps[0]))

    def rate(t, x):
        held = commands[np.searchsorted(stamps, t - delay).clip(1) - 1]
        goal = held if interface == "position" else x[4:]
        return [*x[2:4], *(bandwidth**2 * (goal - x[:2] - lag * x[2:4])), *held]

    path = solve_ivp(rate, stamps[[0, -1]], np.zeros(6), t_eval=stamps, max_step=1e-3).y.T
    worst = 0
    for index, dt in enumerate(np.diff(stamps, prepend=stamps[0])):
        observer.step(dt, path[index, :4], [commands[max(index - 1, 0)]] * 2)
        worst = max(worst, np.abs(observer.deviation[:2]).max())
    assert worst < 2e-3 * np.abs(path[:, :2]).max()


@pytest.mark.parametrize("delay", [-0.015, 0.0, 0.027])
def test_calibration_fits_the_model_that_the_observer_runs(delay):
    observer = Stages(servo_settings("position", {"servo.delay": delay})).observer
    commands = np.append(0, np.random.default_rng(0).normal(size=40))
    model = responses(observer.servo, PERIOD, commands[:, None])[:, 0]
    for index, position in enumerate(model):
        observer.step(PERIOD, [position, position, 0, 0], [commands[max(index - 1, 0)]] * 2)
        assert observer.deviation[0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("factor", [0.5, 1, 2])
def test_a_hobby_servo_whose_lag_is_wrong_rests_calmly_inside(interface, factor):
    gentle = {"safety.lambdas": [2.7, 12], "observer.max_bandwidth": 10}  # as calibration would
    gentle = gentle if interface == "velocity" else {}
    shield = Shield(servo_settings(interface, RADIUS | gentle))
    plant = HobbyServos(interface, delay=0.02 * factor, bandwidth=15 / factor)
    path, least, statuses = run(shield, plant, lambda t: [1.5, -1.5], 5)
    assert least.min() > 0 and Status.INFEASIBLE not in statuses
    assert 1 - np.abs(path[-1]) == pytest.approx(0.03, abs=0.015)
    assert swing(path[300:]) < 0.01  # its backlash and its dead band


def test_a_clamp_with_the_same_clearance_crosses_under_a_load_that_the_filter_makes_up_for():
    def loaded(protect):
        plant, furthest = HobbyServos("position"), 0
        for time in np.arange(0, 5, PERIOD):
            plant.load = 0.05 * np.clip(time - 2, 0, 1)
            plant.step(protect(plant.reading, np.full(2, 1.5)), PERIOD)
            furthest = max(furthest, plant.position.max())
        return furthest

    shield = Shield(servo_settings("position", RADIUS))
    assert loaded(shield.step) < 1 < loaded(lambda position, wish: np.minimum(wish, 0.97))
    assert shield.verdict.outcome == "protected"


def test_a_blow_that_leaves_the_tube_is_reported():
    shield, plant = Shield(servo_settings("position", RADIUS)), HobbyServos("position")
    run(shield, plant, lambda t: [0, 0], 1)
    assert shield.verdict.outcome == "protected"
    plant.load = 0.1
    run(shield, plant, lambda t: [0, 0], 0.5)
    assert list(shield.verdict.reasons) == ["beyond_bounds"]


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("parked", [0.99, 1.0, 1.01])
def test_a_parked_arm_may_stay_or_leave_but_not_go_deeper_or_come_back(interface, parked):
    shield = Shield(servo_settings(interface, RADIUS))
    plant = HobbyServos(interface, start=[parked, 0.0], faults=0)
    stay, deeper, away = ([parked, 0], [2, 0.5], [0.5, 0])
    if interface == "velocity":
        stay, deeper, away = [0, 0], [1, 0.2], [-0.5, 0]
    path, _, statuses = run(shield, plant, lambda t: stay, 0.5)
    assert set(statuses) == {Status.NOMINAL} and path[-1] == pytest.approx([parked, 0])
    path, _, statuses = run(shield, plant, lambda t: deeper, 1)
    assert set(statuses) == {Status.FILTERED} and path[-1, 1] > 0.1
    assert path[:, 0] == pytest.approx(parked, abs=1e-6)
    assert run(shield, plant, lambda t: away, 1)[0][-1, 0] < 0.6
    assert run(shield, plant, lambda t: deeper, 2.5)[0][-1, 0] == pytest.approx(0.97, abs=2e-3)


@pytest.mark.slow
def test_at_a_floor_a_parked_arm_slides_and_one_that_is_let_go_does_not_spring_through():
    values = RADIUS | FLOOR | {"disturbance.deflection": 0.3, "limits.lower": -2}
    shield = Shield(servo_settings("position", values))

    def height(pose):
        return shield.stages.safety_filter.evaluate_at([*pose, 0, 0]).values[-1]

    angles = np.linspace(0, -1, 2000)
    parked = [next(angle for angle in angles[::5] if height([angle, 0]) < 0.02), 0.0]
    plant = HobbyServos("position", start=parked, faults=0)
    path, least, statuses = run(shield, plant, lambda t: [-1.0, 0.3 * min(t, 1)], 2)
    assert Status.INFEASIBLE not in statuses and np.abs(path[-1] - parked).max() > 0.05
    assert height(parked) - 2e-3 < least.min() and least[-1] < height(parked) + 5e-3

    shield.reset()
    plant = HobbyServos("position", faults=0)
    plant.lowest = np.array([parked[0] + 0.2, 0.0])  # something holds it up
    run(shield, plant, lambda t: [-1.0, 0.0], 3)
    plant.lowest = -np.inf
    assert run(shield, plant, lambda t: [-1.0, 0.0], 1)[1].min() > -0.01


def test_the_check_warns_of_the_gains_that_ring_once_the_lag_is_doubled():
    def outcome(values):
        settings = servo_settings("position", RADIUS | values)
        plant = HobbyServos("position", delay=0.12, bandwidth=7.5, faults=0)
        path = run(Shield(settings), plant, lambda t: [1.5, 1.5], 8)[0]
        return calmness(Stages(settings)).level, swing(path[600:]) > 1e-3

    late = {"sensor.delay": 0.06, "disturbance.deflection": 0.2}
    eager = {"observer.max_bandwidth": 60, "servo.inversion": 1}
    assert outcome(late | {"observer.max_bandwidth": 3}) == (Level.OK, False)
    assert outcome(late | eager) == (Level.WARNING, True)


def test_leads_that_would_ring_on_another_servo_give_way_to_a_wider_margin():
    values = {"sensor.delay": 0.06, "disturbance.deflection": 0.2, "servo.lead": 0.2}
    settings = servo_settings("position", RADIUS | values)
    assert calmness(Stages(settings)).level == Level.WARNING

    def lean(slower):
        shield = Shield(settings)
        plant = HobbyServos("position", delay=0.06 * slower, bandwidth=15 / slower, faults=0)
        path, least, _ = run(shield, plant, lambda t: [1.5, 1.5], 8)
        assert least.min() > 0 and swing(path[600:]) < 1e-3
        return least[-1], shield.verdict.outcome

    assert lean(1) == (pytest.approx(0.03, abs=0.002), "protected")
    assert lean(2) == (pytest.approx(0.08, abs=0.01), "unprotected")


def test_an_inversion_stands_for_the_leads_that_undo_the_models_lag():
    def estimates(values):
        observer = Stages(servo_settings("position", values)).observer
        pushed = 0.01 * np.sin(5 * PERIOD * np.arange(100)) ** 2
        return [observer.step(PERIOD, [x, x, 0, 0], [0, 0]).disturbance[0] for x in pushed]

    leads = {"servo.lead": 2 * 0.8 / 15, "servo.second_lead": 15**-2}
    assert estimates({"servo.inversion": 1}) == pytest.approx(estimates(leads))
    assert estimates(leads | {"servo.inversion": 0}) == estimates({}) != estimates(leads)


def test_a_replayed_command_that_rushes_at_a_limit_is_feasible_while_it_can_still_stop():
    def status(position):
        unshifted = {"safety.lambdas": 15, "disturbance.deflection": 1e-9}
        stages = Stages(servo_settings("position", RADIUS | unshifted))
        for command in position + 1.9 * PERIOD * np.arange(-4, 1):
            estimate = stages.observer.step(PERIOD, [command, 0, 0, 0], [command, 0])
            decision = stages.safety_filter.step(stages.disturbance_filter.step(estimate), [2, 0])
            stages.safety_filter.note_sent([command, 0])
        return decision.status

    assert status(0.83) == Status.FILTERED  # From 1.9 rad/s, 20 rad/s^2 stop it in 0.09 rad.
    assert status(0.97) == Status.INFEASIBLE


def test_a_servo_that_overshoots_gets_that_much_more_room():
    settings = servo_settings("position", RADIUS | {"servo.damping": 0.3, "safety.lambdas": 30})
    shield, plant = Shield(settings), HobbyServos("position", damping=0.3, faults=0)
    least = run(shield, plant, lambda t: [1.5, 1.5], 3)[1]
    assert least[-1] > 0.035 and least.min() == pytest.approx(0.03, abs=0.005)


def test_joints_that_trail_by_different_times_slide_along_a_barrier_without_crossing_it():
    """Their set points keep the sum, but the quicker joint gets there first."""
    settings = servo_settings("position", {**RADIUS, "servo.delay": [0.0, 0.1]})
    settings = settings.changed({"disturbance.deflection_radius": 0.005})
    model = build_model(settings)
    slanted = Barrier("sum", 0.1 - model.system.state[0] - model.system.state[1])
    stages = Stages(settings, replace(model, barriers=(*model.barriers, slanted)))
    plants = [HobbyServos("position", delay, start=[0.0], faults=0) for delay in (0.0, 0.1)]
    command, sums = np.zeros(2), []
    for time in np.arange(0, 3, PERIOD):
        position = [plant.position[0] for plant in plants]
        estimate = stages.observer.step(PERIOD, [*position, 0, 0], command)
        wish = 0.2 + 0.25 * (1 - np.cos(np.pi * np.clip(time - 1, 0, 1))) * np.array([1, -1])
        command = stages.safety_filter.step(stages.disturbance_filter.step(estimate), wish).command
        for plant, own in zip(plants, command.copy(), strict=True):
            plant.step(np.array([own]), PERIOD)
        sums.append(sum(position))
    assert 0.085 < max(sums) < 0.1


def test_an_arm_that_starts_in_slow_motion_keeps_its_standoff():
    stages = Stages(servo_settings("velocity", RADIUS | {"safety.lambdas": [3, 6]}))
    plant = HobbyServos("velocity", start=[0.7, 0], faults=0)
    plant.step(command := np.array([0.2, 0.0]), 0.5)
    for _ in range(400):
        estimate = stages.observer.step(PERIOD, [*plant.position, 0, 0], command)
        decision = stages.safety_filter.step(stages.disturbance_filter.step(estimate), [0.2, 0])
        plant.step(command := decision.command.copy(), PERIOD)
    assert plant.position[0] == pytest.approx(0.97, abs=1e-3)
