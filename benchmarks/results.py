"""The paper's two examples under each method and fault: docs/results.md has a part of it."""

from typing import Any

from iidob_ros.core.errors import DivergenceError
from iidob_ros.runs.run_log import RunLog
from iidob_ros.settings.files import load_settings
from iidob_ros.simulation.loop import Loop

TRACKED = "safety.margin=tracked observer.eta=0.01"
NOISE = "sensor.velocity_noise=0.01732 plant.velocity_noise=0.01732"  # 0.01 RMS
CASES = {
    "No filter": "safety.method=none",
    "The paper's margin": "",
    "The paper's margin, 100 Hz": "rate=100",
    "The paper's margin, 1000 Hz": "rate=1000",
    "The paper's margin, noise": NOISE,
    "The paper's margin, trimmed": "safety.margin=trimmed",
    "Robust CBF": "safety.method=robust",
    "Tracked": TRACKED,
    "Tracked, noise, 50 rad/s cap": f"{TRACKED} {NOISE} observer.max_bandwidth=50",
    "Tracked, 250 Hz, 12 ms delay": f"{TRACKED} rate=250 sensor.delay=0.012 plant.delay=0.012",
    "Tracked, 250 Hz, 12 ms delay, none declared": f"{TRACKED} rate=250 plant.delay=0.012",
    "Tracked, 250 Hz, 4 ms delay, 12 ms declared": (
        f"{TRACKED} rate=250 sensor.delay=0.012 plant.delay=0.004"
    ),
    "Tracked, effort 40, B = 6": f"{TRACKED} limits.effort=40 safety.braking_rate=6",
    "Tracked, effort 40, B derived": f"{TRACKED} limits.effort=40",
    "Tracked, effort 40, no braking": f"{TRACKED} limits.effort=40 safety.braking_rate=.inf",
    "Tracked, effort 40, 1000 N m/s": f"{TRACKED} limits.effort=40 limits.effort_rate=1000",
}


def summary(config: str, overrides: str) -> dict[str, Any]:
    settings = load_settings(config, overrides.split())
    loop = Loop(settings)
    log = RunLog(settings, loop.model)
    for step in loop.run(10.0):
        log.add(step)
    return log.finish()


def main() -> None:
    for config in ("planar", "manipulator"):
        print(f"\n| `{config}` | Least h | Estimate | Tracking | Variation | Infeasible |")
        print("|---" * 6 + "|")
        for name, overrides in CASES.items():
            if config == "planar" and "effort" in name:
                continue
            try:
                run = summary(config, overrides)
            except DivergenceError:
                print(f"| {name} | Diverges | | | | |")
                continue
            print(
                f"| {name} | {run['least_barrier']:.2g} | {run['estimate_error']:.2%} "
                f"| {run['tracking_error']:.2g} | {max(run['input_variation'].values()):.0f} "
                f"| {run['status_counts']['infeasible']} |"
            )


if __name__ == "__main__":
    main()
