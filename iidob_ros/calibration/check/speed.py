"""Whether this host computes a step in time."""

import time

import numpy as np

from iidob_ros.core.codegen import compiler
from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.system import Vector
from iidob_ros.settings.stages import Stages

_STATES, _STEPS, _REPEATS = 40, 3, 3
_USUAL_SHARE = 0.5  # of a period; the rest is for the messages
_WILD = 100.0  # in the unit of a command


def too_slow(stages: Stages) -> str:
    """Why a step takes too long for the rate, or "". It runs ``stages``, so give unused ones.

    The steps start from safe states at up to full speed, under commands that are far from safe.
    """
    kernels = stages.safety_filter.kernel, stages.observer.kernel, stages.disturbance_filter.kernel
    load(*kernels)
    model, period, random = stages.model, stages.sampling.period, np.random.default_rng(0)
    states = model.system.test_states(_STATES)
    times: list[float] = []
    for state in (model.start, *(model.start + 0.9 * (states - model.start))):
        change = _WILD * random.normal(size=model.system.input_size)
        taken = np.min([_times(stages, state, change) for _ in range(_REPEATS)], axis=0)
        if not times or not stages.safety_filter.decision.outside:
            times += taken.tolist()
    usual, longest = float(np.median(times)), max(times)
    if usual <= _USUAL_SHARE * period and longest <= period:
        return ""

    advice = "Lower the rate, use fewer spheres, or run the filter as C with `iidob export`."
    if not all(kernel.compiled for kernel in kernels):
        advice = f"Its kernels are not compiled: {compiler.why_interpreted()}."
    elif stages.settings["safety.solver"] == "osqp":
        advice = "Set safety.solver to daqp, which is several times as fast."
    return (
        f"On this host a step near a barrier takes {usual * 1e3:.3g} ms, and up to "
        f"{longest * 1e3:.3g} ms, which is too slow for a period of {period * 1e3:.3g} ms. {advice}"
    )


def _times(stages: Stages, state: Vector, change: Vector) -> list[float]:
    """The processor's time, which a busy host does not add to."""
    applied, times = stages.model.holding_command(state), []
    for index in range(_STEPS):
        start = time.thread_time()
        estimate = stages.observer.step(stages.sampling.period * (index > 0), state, applied)
        stages.safety_filter.step(stages.disturbance_filter.step(estimate), applied + change)
        times.append(time.thread_time() - start)
    return times
