"""A replay's measurements as settings to paste, as warnings and as text."""

import logging
import math
from typing import Any

from iidob_ros.analysis.replay.offline import Replay
from iidob_ros.analysis.runs.verdict import Verdict
from iidob_ros.core.errors import IidobError
from iidob_ros.models.model import Model
from iidob_ros.settings.stages import Stages

#: The next run will not be the recorded one, so the disturbance bounds are this much wider.
HEADROOM = 1.25

_SMALLEST_BOUND = 1e-6  # The bounds must be above zero.
_BOUNDS = {
    "disturbance.bound": ("disturbance_size", "|w|"),
    "disturbance.rate_bound": ("disturbance_rate", "|w'|"),
}


def suggested_settings(model: Model, measured: dict[str, Any]) -> dict[str, Any]:
    """The parameters that the measurements call for, by dotted key."""
    values = {
        "rate": float(f"{measured['rate']:.3g}"),
        "sensor.jitter": _round_up(measured["jitter"]),
    }
    lists = {}
    if measured["noise_bound"] is not None:
        noise = [_round_up(bound) for bound in measured["noise_bound"]]
        joints = len(model.arm.joints) if model.arm else 0
        if joints:
            lists["sensor.position_noise"] = noise[:joints]
        lists["sensor.velocity_noise"] = noise[joints:]
    # One bound for all joints would give a light wrist as much to withstand as a touched shoulder.
    if per_joint := measured["per_joint"]:
        lists["disturbance.torque"] = [_round_up(torque) for torque in per_joint["torque"]]
    bounds = {
        key: _round_up(max(HEADROOM * (per_joint or measured)[name], _SMALLEST_BOUND))
        for key, (name, _) in _BOUNDS.items()
        if measured[name] is not None
    }
    return {**values, **lists, **bounds}


def settings_text(values: dict[str, Any]) -> list[str]:
    """Lines of YAML for ``ros__parameters``, which every YAML reader takes as floats."""

    def number(value: float) -> str:
        digits, _, exponent = repr(float(value)).partition("e")
        return f"{float(digits)}e{exponent}" if exponent else digits

    return [
        f"{key}: [{', '.join(map(number, value))}]"
        if isinstance(value, list)
        else f"{key}: {number(value)}"
        for key, value in values.items()
    ]


def warnings_about(replay: Replay, measured: dict[str, Any]) -> list[str]:
    """What was wrong with the samples, or does not fit the config."""
    validator, rate, found = replay.validator, replay.settings["rate"], []
    if validator.rejected:
        causes = ", ".join(
            f"{count} for {cause.value}" for cause, count in validator.rejected.items()
        )
        found.append(f"Samples were left out: {causes}. The last one: {validator.problem}")
    if replay.refused:
        found.append(f"{replay.refused} samples could not be used. The last one: {replay.problem}")
    if validator.restarts:
        found.append(f"The stamps jumped, and the estimator restarted, {validator.restarts} times.")
    if not 0.8 < measured["rate"] / rate < 1.25:
        found.append(
            f"The recording is at {measured['rate']:.3g} Hz, but the config's rate is {rate:g}. "
            "The estimate follows the stamps; the filter's margins follow the config."
        )
    if measured["repeat_fraction"] > 0.05:
        found.append(
            f"{measured['repeat_fraction']:.0%} of the samples repeat the one before. If the arm "
            "was moving, it is logged faster than it is measured."
        )
    if measured["speed_ratio"] is not None:
        found.append(
            "The velocities are not the slope of the positions, which is "
            f"{measured['speed_ratio']:.3g} times as large. Check the columns, the signs and the "
            "units (rad, rad/s, s); the estimate is wrong until they agree."
        )
    for key, (name, symbol) in _BOUNDS.items():
        if (measured[name] or 0) > replay.settings[key]:
            found.append(
                f"{symbol} reached {measured[name]:.3g}, but {key} is {replay.settings[key]:g}. "
                "Unless that is sensor noise, the config's guarantee does not cover this recording."
            )
    if (measured["unexplained_fraction"] or 0) > 0.2:
        found.append(
            f"{measured['unexplained_fraction']:.0%} of the estimate lies outside the declared "
            "disturbance, so no bound covers it. For an arm, set disturbance.torque."
        )
    if refusal := _refusal(replay, suggested_settings(replay.model, measured)):
        found.append(
            f"The measured settings will not run with the rest of this config. {refusal} A higher "
            "observer.max_bandwidth, or an arm's model.rotor_inertia, also narrows the margin."
        )
    return found


def describe_replay(summary: dict[str, Any]) -> str:
    """A replay's summary in a few lines, the verdict first."""
    measured, samples = summary["measured"], summary["samples"]
    stepped_in = "never"
    if summary["intervention_samples"]:
        stepped_in = (
            f"at {summary['intervention_samples']} of {samples} samples, "
            f"first at {summary['first_intervention']:.3f} s"
        )
    facts = {
        "read": summary["source"],
        "length": f"{summary['duration']:.4g} s, {samples} samples",
        "least barrier value": f"{summary['least_barrier']:.4g} ({summary['least_barrier_name']})",
        "filter would step in": stepped_in,
    }
    if left_out := sum(summary["rejected_samples"].values()):
        facts["not checked"] = f"{left_out} samples that were left out"
    if peaks := summary["peak_tau_ext"]:
        joint = max(peaks, key=peaks.get)
        facts["largest tau_ext"] = f"{peaks[joint]:.4g} ({joint})"
    facts["rate"] = (
        f"{measured['rate']:.4g} Hz, jitter {measured['jitter'] * 1e3:.2g} ms, "
        f"longest step {measured['longest_step'] * 1e3:.3g} ms"
    )
    if noise := measured["noise_rms"]:
        facts["noise"] = f"at most {max(noise):.2g} RMS"
    facts["disturbance"] = "not measured: the recording is too short, or stays near a singularity"
    if measured["disturbance_size"] is not None:
        facts["disturbance"] = (
            f"|w| up to {measured['disturbance_size']:.3g}, "
            f"|w'| up to {measured['disturbance_rate']:.3g} a second"
        )
    return "\n".join(
        [
            str(Verdict.of(summary)),
            *(f"  {label:<22}{text}" for label, text in facts.items()),
            "",
            "Measured settings, to paste under ros__parameters in place of the config's own:",
            *(f"    {line}" for line in settings_text(summary["suggested_settings"])),
        ]
    )


def _refusal(replay: Replay, values: dict[str, Any]) -> str:
    """Why no safety filter can be built with ``values``, or ""."""
    logging.disable(logging.WARNING)  # What these stages would say is not about the config in use.
    try:
        _ = Stages(replay.settings.changed(values)).safety_filter
    except IidobError as error:
        return str(error)
    finally:
        logging.disable(logging.NOTSET)
    return ""


def _round_up(value: float) -> float:
    """To two digits."""
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
