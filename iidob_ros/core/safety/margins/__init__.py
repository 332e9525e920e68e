"""The margins, and the choice among them."""

import math

from iidob_ros.core.errors import ConditionError, SettingsError, suggest
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.safety.margins.base import Margin, NoBarriers, RobustMargin
from iidob_ros.core.safety.margins.estimated import EstimatedMargin
from iidob_ros.core.safety.margins.paper import PaperMargin
from iidob_ros.core.safety.margins.tracked import TrackedMargin

__all__ = ["MARGINS", "METHODS", "choose"]

METHODS = ("iidob", "robust", "none")
MARGINS = ("tracked", "paper", "trimmed")


def choose(method: str, margin: str, observer: Observer) -> Margin:
    """The margin with these names, for the estimates of ``observer``."""
    for kind, choice, known in (("method", method, METHODS), ("margin", margin, MARGINS)):
        if choice not in known:
            raise SettingsError(f"There is no {kind} '{choice}'. {suggest(choice, known)}")
    if method == "none":
        return NoBarriers(observer.system)
    if method == "robust":
        return RobustMargin(observer.system, observer.bounds)
    if observer.estimation is not None:
        if margin != "tracked":
            raise ConditionError(
                f"The {margin} margin knows nothing of an estimated state. Use the tracked margin."
            )
        return EstimatedMargin(observer.system, observer.estimation.blend.chatter)
    if margin == "tracked":
        return TrackedMargin(observer.system, observer.sampling.noisy)
    if (cap := observer.gains.max_bandwidth) < math.inf:
        raise ConditionError(
            f"The {margin} margin needs the full gain psi, and max_bandwidth = {cap:g} voids its "
            "proof. Use the tracked margin, or remove the cap."
        )
    if observer.bounds.jumps:
        raise ConditionError(
            f"The {margin} margin needs a rate bound on the whole disturbance, and a jump has "
            "none. Use the tracked margin."
        )
    return PaperMargin(observer.system, trimmed=margin == "trimmed")
