"""A continuous joint that wraps is followed through the wrap, either way."""

import math

import numpy as np
import pytest
from support.robots import TWO_LINK

from iidob_ros import Stages
from iidob_ros.policy.intake import Intake
from iidob_ros.settings.values import Settings


@pytest.mark.parametrize("speed", [-4.0, 0.0, 4.0])
def test_positions_are_unwrapped_before_they_are_differenced(speed):
    text = TWO_LINK.read_text().replace("revolute", "continuous", 1)
    values = {"robot_description": text, "rate": 10, "disturbance.joint_torque": 1}
    kernel = Intake(Stages(Settings(values))).kernel
    for index in range(20):
        angle = 3.0 + speed * index / 10
        kernel.inputs["dt"][0] = 0.1 * bool(index)
        kernel.inputs["positions"][:] = math.remainder(angle, math.tau), 0.5
        kernel.run()
        kernel.inputs["last"][:] = kernel.outputs["next"]
        expected = [angle, 0.5, speed * bool(index), 0]
        np.testing.assert_allclose(kernel.outputs["state"], expected, atol=1e-9)
