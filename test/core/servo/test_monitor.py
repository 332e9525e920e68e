"""What the servo's observer lets pass, and how its tube changes with the motion."""

import numpy as np
import pytest
from support.robots import TWO_LINK
from support.servos import HobbyServos, servo_settings

from iidob_ros import Stages

PERIOD = 0.01
TIGHT = {"disturbance.deflection_radius": 0.002, "observer.max_bandwidth": 0.01}


@pytest.mark.parametrize(
    ("periods", "passes"),
    [([-1.4] * 2, True), ([1.4] * 2, True), ([2] * 2, False), ([1, -1], False)],
)
def test_an_arm_may_be_a_period_and_its_jitter_off_time_but_only_as_a_whole(periods, passes):
    observer = Stages(servo_settings("position", TIGHT | {"sensor.jitter": 0.005})).observer
    plant, ratios = HobbyServos("position", faults=0), []
    for command in np.outer(np.sin(2 * PERIOD * np.arange(200)) ** 2, [0.5, 0.4]):
        before = plant.position.copy()
        plant.step(command, PERIOD)
        seen = plant.position + np.multiply(periods, plant.position - before)
        ratios.append(observer.step(PERIOD, [*seen, 0, 0], command).size_ratio)
    assert (max(ratios) < 1) == passes


def test_a_mismatch_at_the_start_widens_the_tube_until_it_has_proved_to_stay():
    observer = Stages(servo_settings("position", {"disturbance.deflection_radius": 0.002})).observer
    plant, tubes = HobbyServos("position", start=(0.04, 0), faults=0), []
    plant.load = np.array([0.04, 0])
    for _ in range(300):
        estimate = observer.step(PERIOD, [*plant.position, 0, 0], [0, 0])
        assert not estimate.beyond_bounds
        tubes.append(estimate.model_spread[0])
        plant.step(np.zeros(2), PERIOD)
    assert (tubes[0], tubes[-1]) == pytest.approx((0.042, 0.002), abs=2e-4)


def test_an_arm_that_is_already_moving_at_its_commanded_velocity_stays_in_the_tube():
    observer, plant = (
        Stages(servo_settings("velocity", TIGHT)).observer,
        HobbyServos("velocity", faults=0),
    )
    command = np.array([0.5, -0.2])
    plant.step(command, 1.0)
    for _ in range(50):
        estimate = observer.step(PERIOD, [*plant.position, 0, 0], command)
        assert np.abs(observer.deviation[:2]).max() < 1e-3
        plant.step(command, PERIOD)
    assert estimate.drive_error == pytest.approx(command * (0.02 + 1.6 / 15), rel=0.02)


def test_a_jolt_widens_the_other_joints_tube_for_as_long_as_the_servos_take_to_settle():
    def left_after_a_stop(bandwidth):
        values = {"robot_description": TWO_LINK.read_text(), "servo.bandwidth": bandwidth}
        observer = Stages(servo_settings("position", TIGHT | values | {"sensor.delay": 0})).observer
        commands = np.minimum(PERIOD * np.arange(80), 0.5)
        tubes = [observer.step(PERIOD, [u, 0, 0, 0], [u, 0]).model_spread[1] for u in commands]
        assert tubes[50] > 0.005
        return tubes[-1] / tubes[50]

    assert left_after_a_stop(100) < 0.25 < left_after_a_stop(15) < 0.6
