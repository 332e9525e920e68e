"""A real drive's faults, in both plants: against closed forms, and against each other."""

import numpy as np
import pytest
from support import two_link

from iidob_ros import Stages, load_settings
from iidob_ros.settings.model import build_model
from iidob_ros.simulation.assumptions import broken_assumptions
from iidob_ros.simulation.simulator import Simulator

START = np.array([0.3, 0.8])
QUIET = ["plant.push.direction=0", "start=[0.3, 0.8]"]
STICKS = ["plant.friction=[3, 1.5]", "plant.friction_sticks=true"]


def started(*overrides, plant="sim"):
    if plant == "mujoco":
        pytest.importorskip("mujoco")
    settings = load_settings("manipulator", [*QUIET, f"plant.type={plant}", *overrides])
    simulator = Simulator(settings, build_model(settings))
    simulator.start()
    return simulator


def driven(simulator, extra, steps):
    """The states and efforts under gravity's torque plus ``extra(t)``."""
    rows = []
    for _ in range(steps):
        simulator.apply(two_link.gravity(simulator.state[:2]) + extra(simulator.time))
        simulator.advance()
        rows.append([*simulator.state, *simulator.effort])
    return np.array(rows)


def test_friction_holds_a_joint_exactly_until_it_breaks_away():
    held = driven(started(*STICKS), lambda t: [2.9, -1.4], 250)
    assert np.abs(held[:, :2] - START).max() < 1e-9
    # The elbow stays stuck, so the shoulder turns one rigid body.
    sliding = driven(started(*STICKS), lambda t: [4.0, 0.0], 100)[-1]
    assert sliding[2] == pytest.approx(0.2 * (4 - 3) / two_link.mass(START)[0, 0], rel=0.01)
    assert abs(sliding[1] - START[1]) < 1e-7


def test_the_smooth_curve_creeps():
    crept = driven(started("plant.friction=[3, 1.5]"), lambda t: [2.9, -1.4], 250)
    assert np.abs(crept[-1, :2] - START).max() > 0.01


def test_both_plants_move_alike_through_reversals_with_every_fault():
    faults = ["plant.drive_lag=[0.02, 0.005]", "plant.drive_offset=[1, -0.4]"]

    def path(*overrides, plant="sim"):
        simulator = started(*overrides, plant=plant)
        return driven(simulator, lambda t: [9 * np.cos(5 * t), 4 * np.cos(8 * t)], 600)[:, :2]

    theirs = path(*STICKS, *faults, plant="mujoco")
    miss = np.abs(path(*STICKS, *faults) - theirs).max()
    assert miss < 0.02 * np.abs(theirs - START).max()
    for one in faults:
        assert np.abs(path(*STICKS, one) - theirs).max() > 5 * miss


@pytest.mark.parametrize("plant", ["sim", "mujoco"])
def test_the_effort_shows_the_offset_and_the_lag_but_not_the_gain(plant):
    faults = ["plant.drive_lag=[0.01, 0]", "plant.drive_offset=[2, -1]", "plant.input_gain=1.5"]
    simulator = started(*faults, "model.gravity=[0, 0, 0]", "plant.rotor_inertia=0.5", plant=plant)
    simulator.apply([1.0, 1.0])
    for _ in range(10):
        simulator.advance()
    assert simulator.applied == pytest.approx([1, 1])
    assert simulator.effort == pytest.approx([3 - np.exp(-2), 0])
    impulse = 1.5 * np.array([3 * 0.02 - 0.01 * (1 - np.exp(-2)), 0])
    mass = two_link.mass(START) + 0.5 * np.eye(2)
    assert simulator.state[2:] == pytest.approx(np.linalg.solve(mass, impulse), rel=1e-3)


def test_gaussian_noise_has_its_deviation_and_its_tails():
    simulator = started("plant.noise=gaussian", "plant.velocity_noise=0.1", "plant.effort_noise=2")
    errors = []
    for _ in range(4000):
        simulator.advance()
        errors.append(
            [*(simulator.measured - simulator.state), *(simulator.effort - simulator.applied)]
        )
    scaled = np.array(errors) / [1e-3, 1e-3, 0.1, 0.1, 2, 2]
    assert scaled.std(axis=0) == pytest.approx(1, rel=0.05)
    assert (np.abs(scaled) > 2).mean() == pytest.approx(0.0455, abs=0.005)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (
            ["plant.noise=gaussian", "plant.velocity_noise=0.01", "sensor.velocity_noise=0.03"],
            "0.27%",
        ),
        (["plant.drive_lag=0.002"], "drive lags"),
        (STICKS, "sticks"),
        (["plant.friction=1", "plant.type=mujoco"], "sticks"),
    ],
)
def test_a_fault_beyond_the_assumptions_is_named(overrides, words):
    [sentence] = broken_assumptions(Stages(load_settings("manipulator", overrides)))
    assert words in sentence
