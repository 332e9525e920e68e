"""The simulated plant and its faults."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import two_link

from iidob_ros import load_settings
from iidob_ros.settings.model import build_model
from iidob_ros.simulation.simulator import Simulator


def started(config, *overrides):
    settings = load_settings(config, overrides)
    simulator = Simulator(settings, build_model(settings))
    simulator.start()
    return simulator


def signal(t):
    return 5 * np.sin(t) + 2 * np.cos(2 * t) + 4 * np.sin(3 * t) + 3 * np.cos(4 * t)


def test_example_1_against_scipy_with_a_dip_between_samples():
    simulator = started("planar", "rate=20", "start=[-0.99, -10]")
    simulator.apply([11.0, 200.0])
    simulator.advance()

    def rate(t, x):
        return np.array([x[1] + 11, x[0] * x[1] + 200 * (1 + np.sin(x[0]) ** 2)]) + x * signal(t)

    path = solve_ivp(rate, (0, 0.05), [-0.99, -10], t_eval=np.arange(1, 5) / 80, rtol=1e-10).y
    assert simulator.state == pytest.approx(path[:, -1], rel=1e-4)
    assert simulator.truth.disturbance == pytest.approx(simulator.state * signal(0.05))
    assert simulator.truth.least[0] == pytest.approx(path[0].min() + 1, abs=1e-5)
    assert simulator.truth.least[0] < 0 < simulator.truth.barriers[0]


def test_example_2s_disturbance_is_the_tip_force_and_the_model_error():
    q = np.array([0.3, 0.8])
    simulator = started("manipulator", "start=[0.3, 0.8]", "plant.mass_scale=1.25")
    outer = np.array([-np.sin(q.sum()), np.cos(q.sum())])
    jacobian = np.column_stack([outer + np.array([-np.sin(q[0]), np.cos(q[0])]), outer])
    torque = jacobian.T @ np.full(2, signal(0)) - 0.25 * two_link.gravity(q)
    expected = np.linalg.solve(1.25 * two_link.mass(q), torque)
    assert simulator.truth.disturbance == pytest.approx([0, 0, *expected])


def test_delay_saturation_and_a_held_command():
    simulator, applied = started("planar", "plant.delay=0.003", "plant.effort_limit=5"), []
    for command in ([1, 1], [9, -9], None, [2, 2], None, None):
        simulator.apply(command)
        applied.append(simulator.applied[0])
        simulator.advance()
    assert applied == pytest.approx([0.5, 0.5, 1, 5, 5, 2])


def test_noise_jitter_drops_and_stalls_follow_their_settings_and_the_seed():
    def record(*overrides):
        simulator, rows = started("manipulator", "plant.push.direction=0", *overrides), []
        for _ in range(4000):
            simulator.advance()
            simulator.state[:] = 0
            seen = simulator.measured
            rows.append([simulator.time, *(np.full(4, np.nan) if seen is None else seen)])
        return np.array(rows)

    faults = ["plant.velocity_noise=0.1", "plant.jitter=0.001", "plant.drop_probability=0.2"]
    rows = record(*faults)
    late = rows[:, 0] - np.arange(1, 4001) / 500
    assert (late.min(), late.max()) == pytest.approx((0, 0.001), abs=1e-5)
    assert np.nanmax(np.abs(rows[:, 1:]), axis=0) == pytest.approx([1e-3, 1e-3, 0.1, 0.1], rel=0.01)
    assert np.isnan(rows[:, 1]).mean() == pytest.approx(0.2, abs=0.02)
    np.testing.assert_array_equal(rows, record(*faults))
    assert not np.array_equal(rows, record(*faults, "plant.seed=1"), equal_nan=True)

    lost = np.isnan(record("plant.stall_rate=3", "plant.stall_time=0.019")[:, 1])
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2)
    assert 12 < len(edges) < 40
    assert np.median(np.diff(edges)) == 10
