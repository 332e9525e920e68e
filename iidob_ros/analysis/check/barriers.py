"""Whether the start is safe, and how much of each limit the margin takes."""

import numpy as np

from iidob_ros.analysis.check.finding import Finding, Level, from_condition
from iidob_ros.core.conditions import Condition
from iidob_ros.core.safety.safety_filter import SafetyFilter
from iidob_ros.settings.stages import Stages

_TEST_STATES = 32
_LISTED = 40
_COSTLY = 0.25  # of the range between two limits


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


def cost(stages: Stages, safety: SafetyFilter) -> list[Finding]:
    """The standoff at the start, and the greatest among safe test states."""
    model, system = stages.model, stages.model.system
    states = system.at_rest(np.clip(system.test_states(_TEST_STATES), model.lower, model.upper))
    at_start = safety.evaluate_at(system.at_rest(model.start)).standoff
    worst = np.fmax.reduce([at_start, *(safety.evaluate_at(state).standoff for state in states)])
    units = [barrier.unit for barrier in model.barriers for _ in barrier.names]
    spans = {
        f"{name}_{side}": span
        for name, span in zip(system.state_names, model.upper - model.lower, strict=True)
        for side in ("lower", "upper")
    }
    found = []
    listed = np.sort(np.argsort(-worst)[:_LISTED])
    width = max(len(safety.names[i]) for i in listed)
    for i in listed:
        name = safety.names[i]
        share = worst[i] / spans.get(name, np.inf)
        amount = f"{at_start[i]:.2g} {units[i]}".strip()
        text = f"{name:{width}}  {amount} at the start, up to {worst[i]:.2g}"
        text += f" ({share:.2%} of the range)" if share else ""
        if share > _COSTLY:
            text += ". Lower the disturbance bounds, the noise or the delay, or raise the lambdas."
        found.append(Finding(Level.WARNING if share > _COSTLY else Level.OK, text))
    if hidden := len(worst) - len(listed):
        found.append(Finding(Level.OK, f"and {hidden} more, of at most {worst[listed].min():.2g}"))
    return found
