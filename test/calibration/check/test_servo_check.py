"""The proof of stability, against the real filter on a simulated servo."""

from dataclasses import replace

import numpy as np
import pytest
from support.servos import servo_settings

from iidob_ros import Stages
from iidob_ros.calibration.check import Level
from iidob_ros.calibration.check.servo import findings, servo_loop, stability
from iidob_ros.calibration.check.servo_loop import Design
from iidob_ros.simulation.loop import Loop

CERTAIN = {
    f"servo.uncertainty.{key}": value for key, value in (("bandwidth", 1), ("lag", 1), ("delay", 0))
}


def verdicts(interface, values=()):
    stages = Stages(servo_settings(interface, values))
    return findings(stages, stages.model.arm)


@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_calm_gains_pass_and_guessed_servos_are_warned_of(interface):
    found = verdicts(interface)
    assert "stable for every servo" in found[0].text
    assert "before a limit" in found[1].text
    assert ["guess" in f.text for f in found if f.level is not Level.OK] == [True]


@pytest.mark.parametrize(
    ("interface", "values", "words"),
    [
        ("position", {"safety.lambdas": 45, "observer.max_bandwidth": 90}, "is unstable if"),
        ("position", {"servo.uncertainty.delay": 0.1}, "a delay of"),
        ("velocity", {"safety.lambdas": 30, "observer.max_bandwidth": 30}, "is unstable if"),
        ("position", {"observer.max_bandwidth": np.inf}, "constant gain"),
        ("position", {"safety.braking_rate": 200}, "above limits.acceleration"),
        (
            "velocity",
            {
                "disturbance.deflection_rate": 1e-3,
                "servo.uncertainty.lag": 3.5,
                "safety.lambdas": [4, 4],
                "observer.max_bandwidth": 1,
            },
            "past a limit",
        ),
    ],
)
def test_careless_settings_fail_with_the_cause(interface, values, words):
    assert any(words in f.text for f in verdicts(interface, values) if f.level is Level.FAIL)


def test_gains_that_are_calm_at_the_limit_but_shake_the_arm_on_the_way_there_fail():
    """Nearly a pure delay. The model's damping cancels the chain's, but only at the full gain."""
    servo = {"servo.bandwidth": 400, "servo.damping": 1.2, "sensor.delay": 0.06, "rate": 250}
    design = {"servo.predicted_delay": 0, "servo.max_bandwidth": 28.9, "servo.braking_share": 0.15}
    design |= {"safety.lambdas": [28, 28, 84], "observer.max_bandwidth": 1.2}
    bounds = {"disturbance.deflection": 0.01, "disturbance.deflection_rate": 0.01}
    values = servo | design | bounds | CERTAIN | {"reference.offset": 1.2, "reference.amplitude": 0}
    assert verdicts("position", values | {"limits.acceleration": np.inf})[0].level is Level.OK
    assert "is unstable if" in verdicts("position", values)[0].text
    run = Loop(servo_settings("position", values)).run(2)
    accelerations = np.diff([step.command[0] for step in run], 2) * 250**2
    saturated = np.sign(accelerations[np.abs(accelerations) > 19.9])  # the limit is 20
    assert np.count_nonzero(np.diff(saturated)) > 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("interface", "values"),
    [
        ("position", {"safety.lambdas": 25, "limits.acceleration": np.inf}),
        (
            "position",
            {"safety.lambdas": 25, "limits.acceleration": np.inf, "sensor.velocity": "estimated"},
        ),
        ("velocity", {"safety.lambdas": 7, "limits.acceleration": np.inf}),
    ],
)
def test_the_real_filter_loses_stability_within_a_sample_of_the_predicted_delay(interface, values):
    settings = servo_settings(interface, {**values, **CERTAIN, "reference.offset": 1.2})
    stages = Stages(settings)
    arm, lambdas = stages.model.arm, settings["safety.lambdas"] * 3
    design = Design(arm.inertia, arm.viscosity, 2, settings["observer.max_bandwidth"], lambdas)
    known = arm.servo

    def is_unstable(steps):
        arm.servo = replace(known, delay=np.full(2, steps / 100))
        return not servo_loop(stages, arm, 1).margins(design)[0].any()

    def keeps_swinging(steps):
        run = Loop(settings.changed({"plant.delay": steps / 100})).run(12)
        path = np.array([step.state[0] for step in run])
        return np.ptp(path[1000:]) > 0.8 * np.ptp(path[600:800]) + 1e-6

    first = next(steps for steps in range(2, 40) if is_unstable(steps))
    assert keeps_swinging(first + 1)
    assert not keeps_swinging(first - 2)
    assert stability(stages, arm).level is Level.FAIL
