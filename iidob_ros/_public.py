"""Where each name of the package's ``__all__`` lives."""

# ruff: noqa: F401
from iidob_ros.bringup.description import launch_description
from iidob_ros.core.barrier import Barrier
from iidob_ros.core.errors import IidobError, SampleError
from iidob_ros.core.estimation.disturbance_filter import DisturbanceFilter
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.gains import (
    BarrierGains,
    DisturbanceBounds,
    FilterGains,
    ObserverGains,
    TrackingGains,
)
from iidob_ros.core.limits import InputLimits
from iidob_ros.core.safety.decision import Decision, Status
from iidob_ros.core.safety.safety_filter import SafetyFilter
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import System
from iidob_ros.core.tracking import TrackingController
from iidob_ros.policy.lerobot import ShieldedRobot
from iidob_ros.policy.shield import Shield
from iidob_ros.runs.run_log import RunLog
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.stages import Stages
from iidob_ros.simulation.loop import Loop
