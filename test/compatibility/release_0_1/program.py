"""A user's program, written against release 0.1.0 as its docs and examples showed. Prints JSON."""

import json
from pathlib import Path

import casadi as ca
import numpy as np

import iidob_ros as iidob
from iidob_ros.analysis.run_log import RunLog
from iidob_ros.core import continuous
from iidob_ros.core.barrier import Barrier
from iidob_ros.core.gains import BarrierGains, DisturbanceBounds, FilterGains, ObserverGains
from iidob_ros.core.system import System
from iidob_ros.settings.files import load_settings
from iidob_ros.simulation.loop import Loop

HERE = Path(__file__).parent
x = ca.SX.sym("x", 2)
cart = System(x, drift=ca.vertcat(x[1], 0), input_matrix=[0, 1], disturbance_matrix=[0, 1])
wall, bounds = Barrier("wall", 1 - x[0]), DisturbanceBounds(size=2, rate=6)


def own_loop():
    sampling = iidob.Sampling(rate=500)
    observer = iidob.Observer(cart, bounds, sampling, ObserverGains())
    smoother = iidob.DisturbanceFilter(observer, FilterGains())
    safety = iidob.SafetyFilter(
        smoother, [wall], BarrierGains(), limits=iidob.InputLimits(effort=10), braking_rate=6
    )
    dt, state, applied = sampling.period, np.zeros(2), np.zeros(1)
    for _ in range(1500):
        estimate = smoother.step(observer.step(dt, state, applied))
        decision = safety.step(estimate, nominal=[10.0])
        applied = decision.command.copy()
        state += dt * np.array([state[1] + (applied[0] + 1.5) * dt / 2, applied[0] + 1.5])
    results = {
        "position": state[0],
        "push": estimate.disturbance[1],
        "filtered push": estimate.filtered[1],
        "covered": abs(estimate.disturbance[1] - 1.5) <= estimate.error_bound[1],
        "beyond bounds": estimate.beyond_bounds,
        "filtered": decision.status == iidob.Status.FILTERED,
        "barrier": decision.barriers[0],
        "intervention": decision.intervention,
    }
    safety.resynchronise()
    try:
        observer.step(dt, [np.nan, 0], applied)
    except iidob.SampleError as error:
        results["refused"] = isinstance(error, iidob.IidobError)
    return results


def simulator():
    settings = load_settings(HERE / "planar.yaml", ["reference.frequency=2"])
    loop = Loop(settings)
    log = RunLog(settings, loop.model)
    for step in loop.run(1.5):
        log.add(step)
    run, summary = log.columns(), log.finish()
    return {
        "x1": run.x[-1, 0],
        "x2": run.x[-1, 1],
        "d_hat": run.d_hat[-1, 0],
        "d": run.d[-1, 0],
        "target": run.target[-1, 0],
        "rows": len(run.t),
        "least": run.h_least.min(),
        "upper": loop.model.upper[1],
        "safe": summary["safe"],
        "rate": iidob.Stages(settings).sampling.rate,
    }


def continuous_form():
    observer = continuous.ContinuousObserver(cart, ObserverGains(eta=100))
    lowpass, t = continuous.ContinuousFilter(observer, FilterGains()), cart.time
    run = continuous.integrate(
        lowpass,
        continuous.tracking_law(observer, iidob.TrackingGains(surface_time=0.001), reference=2 * t),
        continuous.safety_rows(lowpass, [wall], BarrierGains(), bounds),
        disturbance=2 * ca.sin(3 * t),
        times=np.linspace(0, 1, 11),
        initial_state=[0, 0],
    )
    return {"least continuous": run.barriers.min()}


results = own_loop() | simulator() | continuous_form()
print(json.dumps({name: float(value) for name, value in results.items()}, indent=2))
