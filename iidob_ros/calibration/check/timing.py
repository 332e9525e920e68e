"""Whether the gains suit the rate and the delay."""

from collections.abc import Iterator, Sequence

import numpy as np

from iidob_ros.calibration.check.finding import Finding, Level, from_condition
from iidob_ros.calibration.check.geared_loop import GearedArms
from iidob_ros.calibration.check.loop import LinearLoop, delays
from iidob_ros.core.conditions import stiffness_condition
from iidob_ros.core.errors import ConditionError
from iidob_ros.core.gains import BarrierGains
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.settings.stages import Stages, gains_from
from iidob_ros.simulation.assumptions import broken_assumptions

_TEST_STATES = 16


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
    found.append(filter_settling(stages))
    if (
        stages.observer.estimation is None
    ):  # else both act on the estimate, in one and the same loop
        found.append(
            _settling("The nominal controller", keys, controller.poles, sampling, bandwidth)
        )
        found += [*_gears(stages), *_noise(stages)]
    if stages.settings["plant.type"] in ("sim", "mujoco"):
        found += [Finding(Level.WARNING, text) for text in broken_assumptions(stages)]
    return found


def filter_settling(stages: Stages) -> Finding:
    """Whether the loop at an active barrier settles, at every delay that the jitter allows."""
    estimation, arm = stages.observer.estimation, stages.model.arm
    if estimation is None or arm is None:
        poles, bandwidth = _gains(stages, max(stages.degrees))
        return _settling("The safety filter", "safety.lambdas", poles, stages.sampling, bandwidth)
    arms = GearedArms.of(stages, arm)
    if arms.settle_with_blend(estimation.blend):
        return Finding(Level.OK, f"The safety filter settles on {arms}")
    return Finding(
        Level.FAIL,
        f"The safety filter can ring on {arms}: observer.blend was designed for another rate, "
        "delay, jitter or arm. Give the new ones to `iidob calibrate` with --set.",
    )


def _gains(stages: Stages, degree: int) -> tuple[list[float], float]:
    gains = gains_from(stages.settings, BarrierGains, "safety")
    bandwidth = stages.observer.bandwidth_at(stages.model.system.at_rest(stages.model.start))
    return [gains.level(i) for i in range(degree)], bandwidth


def _gears(stages: Stages) -> Iterator[Finding]:
    """Whether a filter that feeds the measured state back would drive a gear's resonance."""
    if (arm := stages.model.arm) is None:
        return
    arms, (poles, bandwidth), sampling = (
        GearedArms.of(stages, arm),
        _gains(stages, 2),
        stages.sampling,
    )
    loop = LinearLoop(poles, sampling.period, sampling.delay_steps, sampling.delay_steps, bandwidth)
    if not loop.settles:  # as the finding before this one says
        return
    if arms.settle_in(loop, stages.settings["sensor.velocity_lag"]):
        yield Finding(Level.OK, f"The safety filter settles on {arms}")
    else:
        yield Finding(
            Level.WARNING,
            f"These gains can make a geared arm ring, and shake it through a limit: they fail on "
            f"{arms}. Before a real arm, run `iidob calibrate` on a recording with commands. For "
            "an arm without gears, set model.resonance: .inf.",
        )


def _settling(
    who: str, keys: str, poles: Sequence[float], sampling: Sampling, bandwidth: float
) -> Finding:
    assumed = sampling.delay_steps

    def settles(actual: int) -> bool:
        return LinearLoop(poles, sampling.period, assumed, actual, bandwidth).settles

    for actual in delays(sampling):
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
    if error < size:
        yield Finding(Level.OK, text)
    else:
        remedy = "`iidob calibrate` chooses the gains that lose the least room."
        yield Finding(Level.WARNING, f"{text}, so the estimate is of no use. {remedy}")
