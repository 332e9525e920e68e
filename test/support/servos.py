"""The two-link arm behind servos, without its inertias."""

import re

from support.robots import TWO_LINK

from iidob_ros.settings.values import Settings

KINEMATIC = re.sub(r"<inertial>.*?</inertial>", "", TWO_LINK.read_text(), flags=re.DOTALL)

_SHARED = {
    "robot_description": KINEMATIC,
    "rate": 100,
    "start": [0.0, 0.0],
    "limits.lower": -1,
    "limits.upper": 1,
    "limits.velocity": 2,
    "servo.bandwidth": 15,
    "servo.damping": 0.8,
    "sensor.delay": 0.02,
    "observer.max_bandwidth": 10,
    "safety.solver": "daqp",
}
_BY_INTERFACE = {
    "position": {"safety.lambdas": [15, 15, 30], "disturbance.deflection": 0.05},
    "velocity": {
        "safety.lambdas": [3, 6],
        "disturbance.deflection": 0.2,
        "observer.max_bandwidth": 3,
    },
}


def servo_settings(interface="position", values=()):
    rate = {"disturbance.deflection_rate": 0.2 if interface == "position" else 0.5}
    given = {**_SHARED, "model.interface": interface, **_BY_INTERFACE[interface], **rate}
    return Settings(given).changed(dict(values))
