"""The paper as written, in continuous time: the oracle that the sampled core is tested against.

It shares only the model, the gains and their conditions with the sampled core. Each part is a set
of CasADi expressions, and `integrate` joins them into one differential equation.
"""

from iidob_ros.core.continuous.loop import Trajectory, integrate
from iidob_ros.core.continuous.observer import ContinuousFilter, ContinuousObserver
from iidob_ros.core.continuous.safety import SafetyRow, safety_rows
from iidob_ros.core.continuous.tracking import NominalLaw, tracking_law

__all__ = [
    "ContinuousFilter",
    "ContinuousObserver",
    "NominalLaw",
    "SafetyRow",
    "Trajectory",
    "integrate",
    "safety_rows",
    "tracking_law",
]
