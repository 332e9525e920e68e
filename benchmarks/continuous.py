"""The paper's two examples in continuous time, beside the sampled form and the paper's bounds.

python benchmarks/continuous.py
"""

import time

import casadi as ca
import numpy as np

from iidob_ros.core import continuous
from iidob_ros.core.estimation.paper_bounds import ErrorBounds
from iidob_ros.core.gains import TrackingGains
from iidob_ros.core.system import Vector
from iidob_ros.runs.run_log import RunLog
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.stages import Stages
from iidob_ros.simulation.loop import Loop

DURATION = 10.0
SETTLED = 0.5
RATES = (100, 250, 500, 1000, 2000)
TIMES = np.linspace(0, DURATION, 10_001)
EXAMPLES = {"planar": (0, np.pi / 2), "manipulator": (0, 0)}  # the phases of 2 sin t


def oracle(stages: Stages, phases: tuple[float, float]) -> continuous.Trajectory:
    model, t = stages.model, stages.model.system.time
    observer = continuous.ContinuousObserver(model.system, stages.observer.gains)
    lowpass = continuous.ContinuousFilter(observer, stages.disturbance_filter.gains)
    gains = TrackingGains(alpha1=50, alpha2=50, surface_time=0.001)
    w = 5 * ca.sin(t) + 2 * ca.cos(2 * t) + 4 * ca.sin(3 * t) + 3 * ca.cos(4 * t)
    return continuous.integrate(
        lowpass,
        continuous.tracking_law(observer, gains, 2 * ca.sin(t + ca.DM(phases))),
        continuous.safety_rows(lowpass, model.barriers, stages.safety_filter.gains, stages.bounds),
        disturbance=ca.repmat(w, model.system.disturbance_size),
        times=TIMES,
        initial_state=model.start,
        initial_input=model.system.holding_input(model.start),
    )


def describe(stages: Stages, t: Vector, least: float, error: Vector) -> str:
    """The least h, and the greatest |d_hat - d| once settled, also as a share of rho_d."""
    size = np.linalg.norm(error, axis=1)
    gains = stages.observer.gains, stages.disturbance_filter.gains
    bounds = ErrorBounds(stages.model.system, *gains, stages.bounds, size[0])
    late = t >= SETTLED
    share = (size[late] / bounds.estimate_error(t[late])).max()
    return f"least h {least:.5f}   |d_hat - d| <= {size[late].max():<7.3g} = {share:.1%} of rho_d"


def start_condition(stages: Stages, exact: continuous.Trajectory) -> str:
    """Both sides of h_(iota-1) > rho~ V_f at t = 0, for a start at rest."""
    safety = stages.safety_filter
    link = exact.barriers[0].min() * np.prod(safety.gains.lambdas[: max(safety.degrees) - 1])
    z = exact.disturbance[0] / exact.scaling[0]
    return f"Theorem 2 needs {link:.3g} > {safety.gains.rho_tilde * z @ z / 2:.3g} at the start"


def greatest_gain(stages: Stages, exact: continuous.Trajectory) -> float:
    """The greatest psi once settled."""
    system = stages.model.system
    psi = continuous.ContinuousObserver(system, stages.observer.gains).psi
    late = exact.time >= SETTLED
    at = ca.Function("psi", [system.state, system.input], [psi])
    return at(exact.state[late].T, exact.input[late].T).full().max()


def main() -> None:
    for config, phases in EXAMPLES.items():
        stages = Stages(load_settings(config))
        started = time.process_time()
        exact = oracle(stages, phases)
        seconds = time.process_time() - started
        figures = describe(stages, TIMES, exact.barriers.min(), exact.estimate - exact.disturbance)
        print(f"{config}: {start_condition(stages, exact)}")
        print(f"  psi reaches {greatest_gain(stages, exact):.2g} 1/s")
        print(f"  continuous   {figures}   ({seconds:.1f} s of CPU)")
        for rate in RATES:
            settings = load_settings(config, [f"rate={rate}"])
            loop = Loop(settings)
            log = RunLog(settings, loop.model)
            for step in loop.run(DURATION):
                log.add(step)
            run, least = log.columns(), log.finish()["least_barrier"]
            print(f"  {rate:7} Hz   {describe(stages, run.t[:, 0], least, run.d_hat - run.d)}")


if __name__ == "__main__":
    main()
