"""What the settings say of an arm's gears, and of the state estimate that keeps them calm."""

import casadi as ca
import numpy as np

from iidob_ros.core.disturbance import DisturbanceBounds
from iidob_ros.core.errors import SettingsError
from iidob_ros.core.estimation.blend import Blend
from iidob_ros.core.estimation.ringing import calm_swing
from iidob_ros.core.estimation.state_estimate import StateEstimation
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.models.model import Model
from iidob_ros.settings.declarations.method import USUAL_RESONANCE
from iidob_ros.settings.values import Settings

_NEVER = 1e20


def resonance_range(settings: Settings) -> tuple[float, float]:
    """The least and the greatest that the lowest resonance may be, in Hz; infinite if rigid."""
    given = settings["model.resonance"] or USUAL_RESONANCE
    if len(given) > 2 or given[0] > given[-1] or (given[0] < given[-1] == np.inf):
        raise SettingsError(
            "model.resonance must be a frequency, the least and the greatest of a finite range, "
            f"or .inf for an arm without gears, but is {list(given)}."
        )
    return given[0], given[-1]


def describe_gears(resonance: tuple[float, float], encoder: str) -> str:
    least, most = resonance
    if least == np.inf:
        return "an arm without gears"
    side = "either side" if encoder == "either" else f"the {encoder}'s side"
    return f"gears that resonate at {least:g} to {most:g} Hz, with encoders on {side}"


def state_estimation(
    settings: Settings, model: Model, bounds: DisturbanceBounds, sampling: Sampling
) -> StateEstimation | None:
    """None unless the settings have a blend."""
    weights, arm = settings["observer.blend"], model.arm
    if weights is None:
        if settings["model.gear_stiffness"] is not None:
            raise SettingsError(
                "model.gear_stiffness does nothing without observer.blend, which `iidob calibrate` "
                "writes."
            )
        return None
    if arm is None:
        raise SettingsError("observer.blend is for a URDF arm.")
    stiffness = settings.vector("model.gear_stiffness", len(arm.joints), np.inf)
    load = ca.fabs(arm.body.gravity_torque(arm.q)) + bounds.worst(arm.disturbance_torques)
    blend = Blend(weights, settings["observer.blend_pole"], sampling)
    swing = calm_swing(model.limits, len(arm.joints))
    watched = tuple(np.minimum(swing, _NEVER).tolist()) if np.isfinite(swing).any() else ()
    return StateEstimation(blend, load * (1 / stiffness), watched)
