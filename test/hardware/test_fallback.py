"""The fallback on a Panda, whose wrist is a thousand times lighter than its shoulder."""

from collections import deque

import casadi as ca
import numpy as np
import pytest
from support.robots import published_urdf

from iidob_ros.hardware.command_limiter import CommandLimiter
from iidob_ros.hardware.fallback import Fallback
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings

POSE = np.array([0.0, -0.5, 0.0, -2.0, 0.0, 1.6, 0.8])
SPEED = np.array([1.5, -1.5, 1.5, 1.0, -2.0, 2.0, -2.0])


@pytest.mark.parametrize(
    ("rate", "assumed", "delay", "gain", "effort_rate"),
    [
        (1000, 1, 1, 20, 1000),
        (250, 3, 3, 1e4, 1000),  # an absurd gain
        (100, 4, 4, 1e4, 1000),
        (250, 3, 9, 20, 1000),  # three times the delay that was declared
        (250, 2, 2, 20, 200),  # torque that is slow to build
    ],
)
def test_every_joint_comes_to_rest(rate, assumed, delay, gain, effort_rate):
    given = {"model.urdf": str(published_urdf("panda")), "limits.effort_rate": effort_rate}
    given |= {"model.joints": [f"panda_joint{i}" for i in range(1, 8)], "model.damping": 0.0}
    model, period = build_model(Settings(given)), 1 / rate
    system = model.system
    flow = ca.Function("flow", [system.state, system.input], [system.dynamics])
    fallback = Fallback(model, model.arm, gain, period, assumed * period)
    limiter, none = CommandLimiter(model.limits, 7, period), np.zeros(7)
    x, holding = np.append(POSE, SPEED), system.holding_input(np.append(POSE, none))
    limiter.start_from(holding, none)
    pending, speeds = deque([holding] * delay), []
    for step in range(round(2.5 * rate)):
        fallback.observe(x, 0.0)
        wanted = fallback.torque(step * period, limiter.command)
        pending.append(limiter.step(wanted, none, step * period))
        u = pending.popleft()
        x = x + period * flow(x + period / 2 * flow(x, u).full().ravel(), u).full().ravel()
        speeds.append(np.abs(x[7:]).max())
    assert max(speeds) < 2 * np.abs(SPEED).max() and max(speeds[-rate // 4 :]) < 1e-3
