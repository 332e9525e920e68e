"""Whether the gains suit the rate and the delay."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from iidob_ros.calibration.check.finding import Finding, Level, from_condition
from iidob_ros.calibration.check.loop import LinearLoop
from iidob_ros.core.conditions import stiffness_condition
from iidob_ros.core.errors import ConditionError
from iidob_ros.core.gains import BarrierGains
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.settings.stages import Stages, gains_from
from iidob_ros.simulation.assumptions import broken_assumptions

_TEST_STATES = 16
_NOISY = 0.5  # of the disturbance's size


def findings(stages: Stages) -> list[Finding]:
    model, system, sampling = stages.model, stages.model.system, stages.sampling
    states = system.at_rest(np.vstack([model.start, system.test_states(_TEST_STATES)]))
    found = [from_condition(stiffness_condition(system, sampling, states))]
    try:
        controller = stages.controller
    except ConditionError:  # the conditions' own findings say why
        return found
    bandwidth = stages.observer.bandwidth_at(states[0])
    keys = "controller.alpha1 and alpha2"
    found += [
        filter_settling(stages),
        _settling("The nominal controller", keys, controller.poles, sampling, bandwidth),
        *_noise(stages),
    ]
    if stages.settings["plant.type"] in ("sim", "mujoco"):
        found += [Finding(Level.WARNING, text) for text in broken_assumptions(stages)]
    return found


def filter_settling(stages: Stages) -> Finding:
    """Whether the loop at an active barrier settles, at every delay that the jitter allows."""
    gains = gains_from(stages.settings, BarrierGains, "safety")
    poles = [gains.level(i) for i in range(max(stages.degrees))]
    bandwidth = stages.observer.bandwidth_at(stages.model.system.at_rest(stages.model.start))
    return _settling("The safety filter", "safety.lambdas", poles, stages.sampling, bandwidth)


def _settling(
    who: str, keys: str, poles: Sequence[float], sampling: Sampling, bandwidth: float
) -> Finding:
    assumed, off = sampling.delay_steps, round(sampling.jitter * sampling.rate)

    def settles(actual: int) -> bool:
        return LinearLoop(poles, sampling.period, assumed, actual, bandwidth).settles

    for actual in range(max(assumed - off, 0), assumed + off + 1):
        if not settles(actual):
            text = (
                f"{who} rings at {sampling.rate:g} Hz with a delay of {actual} samples, "
                f"{assumed} of them predicted. Lower {keys} or observer.max_bandwidth, or raise "
                "the rate."
            )
            return Finding(Level.FAIL, text)
    spare = 0
    while spare < 50 and settles(assumed + spare + 1):
        spare += 1
    text = f"{who} settles, with {1e3 * spare * sampling.period:.3g} ms of delay to spare"
    return Finding(Level.OK, text)


def _noise(stages: Stages) -> Iterator[Finding]:
    if not stages.sampling.noisy:
        return
    start, rows = stages.model.system.at_rest(stages.model.start), stages.model.system.disturbed
    size, error = (
        np.linalg.norm(stages.observer.estimate_at(start, settled).error_bound[rows])
        for settled in (False, True)
    )
    text = f"Noise and lag leave the estimate within {error / size:.0%} of the largest disturbance"
    if error < _NOISY * size:
        yield Finding(Level.OK, text)
    else:
        best = math.sqrt(
            np.linalg.norm(stages.observer.estimate_at(start, True).rate_bound)
            / (2 * np.linalg.norm(np.asarray(stages.sampling.noise)[rows]) + 1e-12)
        )
        yield Finding(Level.WARNING, f"{text}. Try observer.max_bandwidth: {best:.0f}.")
