"""The inequalities of the theorems that the settings rely on."""

import math

from iidob_ros.calibration.check.finding import Finding, Level, from_condition
from iidob_ros.core import conditions
from iidob_ros.core.estimation.paper_bounds import ErrorBounds
from iidob_ros.core.gains import BarrierGains, FilterGains, ObserverGains
from iidob_ros.settings.stages import Stages, gains_from


def findings(stages: Stages) -> list[Finding]:
    settings, system = stages.settings, stages.model.system
    observer = gains_from(settings, ObserverGains, "observer")
    smoothing = gains_from(settings, FilterGains, "filter")
    gains = gains_from(settings, BarrierGains, "safety")
    method, margin = settings["safety.method"], settings["safety.margin"]
    paper = method == "iidob" and margin != "tracked"

    needed = conditions.observer_conditions(observer, system.state_size)
    if (kappa := observer.kappa(system.state_size)) > 0:
        needed += conditions.filter_conditions(smoothing, kappa)
        needed += conditions.tracking_conditions(kappa)
        needed += conditions.margin_conditions(
            method, margin, gains, stages.degrees, kappa, smoothing.zeta(kappa), stages.sampling
        )
    found = [from_condition(condition) for condition in needed]

    if paper and observer.max_bandwidth == math.inf and all(c.holds for c in needed):
        ultimate = ErrorBounds(system, observer, smoothing, stages.bounds, 0.0).ultimate
        found.append(Finding(Level.OK, f"Theorem 1: in the end, |d_hat - d| <= {ultimate:.3g}"))
        rest = system.at_rest(stages.model.start)
        lag = math.hypot(*stages.observer.estimate_at(rest, settled=True).error_bound)
        if lag > ultimate:
            text = (
                f"That is in continuous time; sampled, the error can reach {lag:.3g}, which the "
                f"{margin} margin does not cover. Raise the rate, or use safety.margin: tracked."
            )
            found.append(Finding(Level.WARNING, text))
    if paper and (stages.sampling.noisy or stages.sampling.delay or stages.sampling.jitter):
        text = f"The {margin} margin allows for no noise or delay. Use safety.margin: tracked."
        found.append(Finding(Level.WARNING, text))
    if method == "none":
        found.append(Finding(Level.FAIL, "safety.method is none: no barrier is kept. Use iidob."))
    elif method == "iidob" and not settings["safety.use_estimate"]:
        text = "safety.use_estimate is false, which voids the margins. Remove it."
        found.append(Finding(Level.FAIL, text))
    return found
