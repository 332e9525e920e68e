"""The nominal controller against its formulas, written out with NumPy."""

import numpy as np
import pytest
from support import two_link

import iidob_ros as iidob

TARGET = np.array([[0.3, -0.2], [1.0, 0.5], [-2.0, 4.0]])


def stages_with_estimate(config, state, *overrides):
    stages = iidob.Stages(iidob.load_settings(config, overrides))
    return stages, stages.observer.step(0, state, [0, 0])


def test_example_1_is_proposition_1_and_then_its_dynamic_surface():
    stages, estimate = stages_with_estimate("planar", x := np.array([0.4, -0.7]))
    estimate.disturbance[:] = d = [1.5, -2.5]
    f, g = np.array([x[1], x[0] * x[1]]), np.array([1, 1 + np.sin(x[0]) ** 2])

    def desired(target):
        return -(f + (50 + 1.001**2 / 2) * (x - target[0]) + d - target[1]) / g

    assert stages.controller.step(estimate, TARGET) == pytest.approx(desired(TARGET))
    estimate.data[estimate.layout.slices["interval"]] = 0.002  # two of the surface's time constants
    smoothed = desired(-TARGET) + np.exp(-2) * (desired(TARGET) - desired(-TARGET))
    assert stages.controller.step(estimate, -TARGET) == pytest.approx(smoothed)


def test_an_arm_gets_computed_torque():
    q = np.array([0.4, -0.7])
    stages, estimate = stages_with_estimate("manipulator", [*q, 0, 0], "controller.alpha2=30")
    estimate.disturbance[2:] = d = np.array([1.5, -2.5])
    wanted = TARGET[2] + 80 * TARGET[1] + 1500 * (TARGET[0] - q)
    expected = two_link.mass(q) @ (wanted - d) + two_link.gravity(q)
    assert stages.controller.step(estimate, TARGET) == pytest.approx(expected)


def test_a_target_that_is_not_finite_is_refused():
    stages, estimate = stages_with_estimate("planar", [0, 0])
    with pytest.raises(iidob.SampleError, match="not finite"):
        stages.controller.step(estimate, TARGET * np.nan)
