"""How much of each limit the margin takes, and which setting has the most to do with that."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.errors import IidobError
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.settings.stages import Stages

#: The share of the range between two limits above which a margin is worth a warning.
COSTLY = 0.25

_TEST_STATES = 32
_OUT_OF_REACH = 1e6
_HALVED = (
    *(f"disturbance.{key}" for key in ("bound", "rate_bound", "force", "force_rate")),
    *(f"disturbance.joint_{key}" for key in ("torque", "torque_rate", "jump")),
    *(f"sensor.{key}" for key in ("velocity_noise", "position_noise", "delay", "jitter")),
)
_DOUBLED = (("observer.eta",), ("rate",))
#: With noise or a blend, higher gains have a price that only `iidob calibrate` weighs.
_GAINS = (("safety.lambdas",), ("observer.max_bandwidth", "observer.gamma"))


def resting_states(model: Model) -> Vector:
    """The start, and test states inside the limits, all at rest."""
    states = np.clip(model.system.test_states(_TEST_STATES), model.lower, model.upper)
    return model.system.at_rest(np.vstack([model.start, states]))


def standoffs(stages: Stages, states: Vector) -> Vector:
    """By state and barrier."""
    return np.array([stages.safety_filter.evaluate_at(state).standoff for state in states])


def spans(model: Model) -> Vector:
    """For each barrier on a state, the range between that state's limits. Infinite for others."""
    known = {
        f"{name}_{side}": span
        for name, span in zip(model.system.state_names, model.upper - model.lower, strict=True)
        for side in ("lower", "upper")
    }
    return np.array([known.get(name, math.inf) for name in model.barrier_names])


def best_change(stages: Stages, barrier: Barrier, state: Vector) -> tuple[str, float] | None:
    """The halving or doubling that most lowers the standoff of ``barrier``, and to what."""
    settings = stages.settings
    trials: dict[str, dict[str, Any]] = {}
    tuned = stages.sampling.noisy or stages.observer.estimation is not None
    doubled = _DOUBLED if tuned else _GAINS + _DOUBLED
    for verb, factor, groups in (("Halving", 0.5, zip(_HALVED)), ("Doubling", 2.0, doubled)):
        for keys in groups:
            if np.any(settings[keys[0]]) and np.isfinite(settings[keys[0]]).all():
                changes = {key: np.multiply(settings[key], factor).tolist() for key in keys}
                trials[f"{verb} {' and '.join(keys)}"] = changes
    # Moved far off, the barrier has the same standoff, and leaves a safe set whatever that is.
    alone = replace(stages.model, barriers=(Barrier("alone", barrier.value + _OUT_OF_REACH),))
    found = {}
    for words, changes in trials.items():
        try:
            trial = Stages(settings.changed(changes), alone)
            trial.braking = stages.braking
            found[words] = standoffs(trial, state[None]).item()
        except IidobError:  # the change breaks a condition of the method
            continue
    return min(found.items(), key=lambda item: item[1], default=None)
