"""A disturbance-observer safety filter for ROS 2.

These names are the Python interface; docs/library.md shows their use. Each is imported when first
asked for, so that launch files and ``iidob --help`` need not load the numerical libraries.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from iidob_ros._moved import MovedModules

if TYPE_CHECKING:
    from iidob_ros._public import *  # noqa: F403

__all__ = [  # noqa: F405
    "Barrier",
    "BarrierGains",
    "Decision",
    "DisturbanceBounds",
    "DisturbanceFilter",
    "Estimate",
    "FilterGains",
    "IidobError",
    "InputLimits",
    "Loop",
    "Observer",
    "ObserverGains",
    "RunLog",
    "SafetyFilter",
    "SampleError",
    "Sampling",
    "Shield",
    "ShieldedRobot",
    "Stages",
    "Status",
    "System",
    "TrackingController",
    "TrackingGains",
    "launch_description",
    "load_settings",
]

sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'iidob_ros' has no attribute '{name}'")
    return getattr(importlib.import_module("iidob_ros._public"), name)
