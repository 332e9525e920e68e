"""A user's program, written against release 5b57772 as its docs and examples showed. Prints JSON."""

import json
from pathlib import Path

import numpy as np

import iidob_ros as iidob

HERE = Path(__file__).parent


def lean_on_a_servo(config):
    """Ask for a place beyond the upper limits, of servos that are not quite the config's."""
    stages = iidob.Stages(iidob.load_settings(HERE / config))
    model, period = stages.model, stages.sampling.period
    n, takes_positions = len(model.arm.joints), model.interface == "position"
    q, v, least = model.start[:n].copy(), np.zeros(n), np.inf
    command = q.copy() if takes_positions else np.zeros(n)
    for _ in range(round(6 / period)):
        estimate = stages.disturbance_filter.step(stages.observer.step(period, [*q, *v], command))
        decision = stages.safety_filter.step(estimate, np.full(n, 3.0))
        command, least = decision.command.copy(), min(least, decision.barriers.min())
        v = (command - q) / 0.09 if takes_positions else v + (command - v) * period / 0.09
        q = q + period * v
    return {
        "least": float(least),
        "lost": float((model.upper[:n] - q).max()),
        "status": decision.status.value,
        "active": decision.active,
        "sizes": [len(part) for part in (estimate.disturbance, estimate.error_bound, estimate.filtered)],
        "standoffs": len(decision.standoff),
    }


def simulate(config):
    settings = iidob.load_settings(HERE / config, ["sensor.jitter=0.001"])
    loop = iidob.Loop(settings)
    log = iidob.RunLog(settings, loop.model)
    for step in loop.run(2.0):
        log.add(step)
    run, summary = log.columns(), log.finish()
    return {"x": run.x[-1].tolist(), "d_hat": run.d_hat[-1].tolist(), "safe": summary["safe"]}


results = {kind: lean_on_a_servo(f"init_{kind}.yaml") for kind in ("position", "velocity")}
print(json.dumps(results | {"effort": simulate("calibrated_effort.yaml")}, indent=2))
