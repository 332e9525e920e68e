"""Speed limits that depend on the position, against the formula in Franka's manual."""

import numpy as np
import pytest

from iidob_ros.core.errors import SettingsError
from iidob_ros.models.safe_set import SafeSet
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.model import build_model
from iidob_ros.simulation.loop import Loop

LOWER, UPPER = np.array([-1.0, -1.2]), np.array([1.5, 1.0])
DECELERATION, OFFSET = np.array([1.0, 0.8]), np.array([0.3, 0.2])
TAPER = {"limits.taper.deceleration": DECELERATION, "limits.taper.offset": OFFSET}


def spare_speed(states, offset=OFFSET):
    """How far the speeds are inside the limits, at least."""
    q, v = states[..., :2], states[..., 2:]
    up, down = (
        np.clip(np.sqrt(np.maximum(2 * DECELERATION * gap, 0)) - offset, 0, 2)
        for gap in (UPPER - q, q - LOWER)
    )
    return np.minimum(up - v, down + v).min(axis=-1)


@pytest.mark.parametrize("offset", [OFFSET, 0.0])
def test_the_safe_set_lies_inside_the_limits_and_fills_most_of_them(offset):
    settings = load_settings("hardware").changed({**TAPER, "limits.taper.offset": offset})
    safe_set = SafeSet(build_model(settings))
    states = np.random.default_rng(0).uniform([*LOWER, -2, -2], [*UPPER, 2, 2], (400, 4))
    inside = np.array([safe_set.least(state)[1] >= 0 for state in states])
    allowed = spare_speed(states, offset) >= 0
    assert allowed[inside].all() and 0.85 * allowed.sum() < inside.sum() < 300


def test_a_pushed_arm_that_would_break_the_limits_keeps_them():
    swing = {"reference.offset": [2.0, -2.0], "plant.type": "sim"}
    swing |= {"plant.push.torque": [1.0, 0.4], "plant.push.frequencies": 2.0, "plant.push.sin": 2.0}
    runs = [
        np.array([step.state.copy() for step in Loop(settings.changed(swing)).run(3.0)])
        for settings in (load_settings("hardware"), load_settings("hardware").changed(TAPER))
    ]
    assert spare_speed(runs[0]).min() < -0.2
    assert 0 <= spare_speed(runs[1]).min() < 0.25 and runs[1][:, 0].max() > 1.3


def test_ends_without_a_deceleration_are_refused():
    with pytest.raises(SettingsError, match=r"limits\.taper\.deceleration is not set"):
        build_model(load_settings("hardware").changed({"limits.taper.upper": 1.0}))
