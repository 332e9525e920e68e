"""Whether the barriers can bind, whether the start is safe, and what the margins cost."""

import numpy as np

from iidob_ros.calibration.check.finding import Finding, Level, from_condition
from iidob_ros.core.conditions import Condition
from iidob_ros.core.safety.safety_filter import SafetyFilter
from iidob_ros.core.system import Vector
from iidob_ros.settings.arm.loopholes import idle_barriers, loopholes
from iidob_ros.settings.margin_cost import COSTLY, best_change, resting_states, spans, standoffs
from iidob_ros.settings.stages import Stages

_LISTED = 40


def units(stages: Stages) -> list[Finding]:
    """Limits and barriers that do not protect the arm as they seem to."""
    settings, model = stages.settings, stages.model
    found = [
        Finding(Level.FAIL if loophole.wrong_unit else Level.WARNING, loophole.sentence)
        for loophole in loopholes(settings, model)
        if settings["plant.type"] != "hardware"  # The bridge's findings have them.
    ]
    return found + [Finding(Level.WARNING, text) for text in idle_barriers(settings, model)]


def start(stages: Stages, safety: SafetyFilter) -> list[Finding]:
    model, names = stages.model, safety.names
    first = safety.evaluate_at(model.start, settled=False)
    if first.values[i := int(np.argmin(first.values))] < 0:
        text = f"The start is outside '{names[i]}': h = {first.values[i]:.4g}. Move `start`."
        return [Finding(Level.FAIL, text)]
    found = [Finding(Level.OK, f"The start is inside every barrier: h >= {first.values[i]:.4g}")]
    if first.lowest[i := int(np.argmin(first.lowest))] < 0:
        text = f"The start moves towards '{names[i]}' too fast for the chain. Start more slowly."
        return [*found, Finding(Level.FAIL, text)]
    if safety.method == "iidob" and safety.margin != "tracked":
        error = stages.bounds.size * np.linalg.norm(model.system.terms(model.start)[2].full())
        worst = (error / safety.observer.gains.initial_scaling) ** 2 / 2
        remedy = (
            "So the proof does not cover the worst disturbance at the start. Start further "
            "inside, or use safety.margin: tracked, which does."
        )
        for inequality, greater, weight in (
            ("h_(iota-1)(0) > rho_tilde |z(0)|^2 / 2", first.last.min(), safety.gains.rho_tilde),
            ("h_iota(0) > rho |z(0)|^2 / 2", first.top.min(), safety.gains.rho),
        ):
            condition = Condition("Theorem 2", inequality, greater, weight * worst, remedy)
            found.append(from_condition(condition, Level.WARNING))
    elif first.top[i := int(np.argmin(first.top))] < 0:
        text = (
            f"Until the estimate settles, the margin of '{names[i]}' exceeds what the start has: "
            "the first commands push away from it, and may be flagged infeasible."
        )
        found.append(Finding(Level.WARNING, text))
    return found


def cost(stages: Stages, safety: SafetyFilter, remedies: bool) -> list[Finding]:
    """The standoff at the start, and the greatest among safe test states."""
    model, states = stages.model, resting_states(stages.model)
    table = standoffs(stages, states)
    worst = np.fmax.reduce(table)
    shares = worst / spans(model)
    units = [barrier.unit for barrier in model.barriers for _ in barrier.names]
    found = []
    listed = np.sort(np.lexsort((-worst, shares <= COSTLY))[:_LISTED])
    width = max(len(safety.names[i]) for i in listed)
    for i in listed:
        amount = f"{table[0, i]:.2g} {units[i]}".strip()
        text = f"{safety.names[i]:{width}}  {amount} at the start, up to {worst[i]:.2g}"
        text += f" ({shares[i]:.2%} of the range)" if shares[i] else ""
        if shares[i] > COSTLY:
            text += ". Lower the disturbance bounds, the noise or the delay, or raise the lambdas."
        found.append(Finding(Level.WARNING if shares[i] > COSTLY else Level.OK, text))
    if hidden := len(worst) - len(listed):
        found.append(
            Finding(Level.OK, f"and {hidden} more, of at most {np.delete(worst, listed).max():.2g}")
        )
    if shares[i := int(np.nan_to_num(shares).argmax())] >= 0.5:  # the other limit takes as much
        text = (
            f"The margin of '{safety.names[i]}' takes up to {shares[i]:.0%} of its range, so there "
            "no command keeps both limits."
        )
        if remedies:
            state = states[np.nanargmax(table[:, i])]
            text += _remedy(stages, safety.names[i], state, shares[i] / worst[i])
        found.append(Finding(Level.FAIL, text))
    return found


def _remedy(stages: Stages, name: str, state: Vector, share_per_standoff: float) -> str:
    barrier = next(barrier for barrier in stages.model.barriers if name in barrier.names)
    if change := best_change(stages, barrier, state):
        return f" {change[0]} helps most, and brings it to {share_per_standoff * change[1]:.0%}."
    return ""
