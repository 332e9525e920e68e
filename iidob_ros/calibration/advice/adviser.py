"""What a replay found: its measurements, its warnings, the settings to paste, and all as text."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from iidob_ros.calibration.advice.disturbance_meter import DisturbanceMeter
from iidob_ros.calibration.advice.input_check import InputCheck
from iidob_ros.calibration.advice.sensor_meter import SensorMeter
from iidob_ros.calibration.advice.suggestion import suggest_settings
from iidob_ros.runs.replay.offline import Replay
from iidob_ros.runs.verdict import Verdict
from iidob_ros.settings.samples import uses_effort
from iidob_ros.settings.text.yaml_text import settings_text

_SETTLING = 5.0  # time constants of the observer
_BOUNDS = {
    "disturbance.bound": ("disturbance_size", "|w|"),
    "disturbance.rate_bound": ("disturbance_rate", "|w'|"),
}


class Adviser:
    """Takes a replay's blocks."""

    def __init__(self, replay: Replay) -> None:
        self._replay, model, gains = replay, replay.model, replay.stages.observer.gains
        self._sensor = SensorMeter(model.system.state_size)
        self._disturbance = DisturbanceMeter(
            model, _SETTLING / min(gains.gamma, gains.max_bandwidth)
        )
        self._checks: dict[str, InputCheck] = {}
        if arm := model.torque_arm:
            given = {
                "efforts": uses_effort(replay.settings),
                "commands": replay.stream.has_commands,
            }
            self._checks = {kind: InputCheck(arm) for kind in given if given[kind]}
        self._drive_errors = 0

    def add(self, block: SimpleNamespace) -> None:
        self._sensor.add(block.t, block.interval[:, 0], block.state)
        # With the drive's error, the torques are all that lies between command and motion.
        felt = block.torques + block.drive_error if self._checks else block.disturbance
        self._disturbance.add(block.time[:, 0], block.state, felt)
        self._drive_errors += int((block.drive_ratio > 1).sum())
        for kind, check in self._checks.items():
            check.add(
                block.time[:, 0], block.state, block.input if kind == "efforts" else block.due
            )

    def result(self) -> dict[str, Any]:
        """The summary's ``measured``, ``suggested_settings`` and ``warnings``."""
        replay, measured = self._replay, {**self._sensor.result(), **self._disturbance.result()}
        faults, suggested = self._faults(measured)
        warnings = [*faults, *replay.samples.notes, *self._about_samples(measured)]
        if not (faults or replay.validator.moved_joints) and replay.model.interface.is_torque:
            warnings += self._about_bounds(measured)
            suggested, refusal = suggest_settings(replay.settings, replay.model, measured)
            if refusal:
                warnings.append(
                    "The measured settings are not offered, since they will not run with the rest "
                    f"of this config. {refusal}"
                )
        return {"measured": measured, "suggested_settings": suggested, "warnings": warnings}

    def _faults(self, measured: dict[str, Any]) -> tuple[list[str], dict[str, Any]]:
        """What makes the estimate wrong, and the settings that would mend it."""
        if self._replay.samples.doubt:
            return [self._replay.samples.doubt], {}
        if measured["speed_ratio"] is not None:
            sentence = (
                "The velocities are not the slope of the positions, which is "
                f"{measured['speed_ratio']:.3g} times as large. Check the columns, the signs and "
                "the units (rad, rad/s, s); the estimate is wrong until they agree."
            )
            return [sentence], {}
        faults = [fault for kind, check in self._checks.items() if (fault := check.fault(kind))]
        mends = {}
        for scale in (fault.scale for fault in faults if fault.scale is not None):
            scale = scale * self._replay.settings.vector("sensor.effort_scale", len(scale))
            mends["sensor.effort_scale"] = [float(f"{factor:.3g}") for factor in scale]
        return [fault.sentence for fault in faults], mends

    def _about_samples(self, measured: dict[str, Any]) -> list[str]:
        replay, found = self._replay, []
        validator, rate = replay.validator, replay.settings["rate"]
        if replay.refused:
            found.append(f"{replay.refused} samples were of no use. The last: {replay.problem}")
        if restarts := validator.restarts:
            found.append(f"The stamps jumped, and the estimator restarted, {restarts} times.")
        if not 0.8 < measured["rate"] / rate < 1.25:
            found.append(
                f"The recording is at {measured['rate']:.4g} Hz, but the config's rate is "
                f"{rate:g}. The estimate follows the stamps; the margins follow the config."
            )
        if measured["repeat_fraction"] > 0.05:
            found.append(
                f"{measured['repeat_fraction']:.0%} of the samples repeat the one before. If the "
                "arm was moving, it is logged faster than it is measured."
            )
        return found

    def _about_bounds(self, measured: dict[str, Any]) -> list[str]:
        settings, found = self._replay.settings, []
        for key, (name, symbol) in _BOUNDS.items():
            if (measured[name] or 0) > (settings[key] or np.inf):
                found.append(
                    f"{symbol} reached {measured[name]:.3g}, but {key} is {settings[key]:g}. "
                    "Unless that is sensor noise, the config does not cover this recording."
                )
        if (measured["unexplained_fraction"] or 0) > 0.2:
            found.append(
                f"{measured['unexplained_fraction']:.0%} of the estimate lies outside the declared "
                "disturbance, so no bound covers it. For an arm, set disturbance.joint_torque."
            )
        if self._drive_errors:
            found.append(
                f"At {self._drive_errors} samples the effort differs from the command by more than "
                "the disturbance's bounds. Check the drive, sensor.delay and sensor.effort_scale."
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
    for name in ("tau_ext", "deflection"):
        if peaks := summary[f"peak_{name}"]:
            joint = max(peaks, key=peaks.get)
            facts[f"largest {name}"] = f"{peaks[joint]:.4g} ({joint})"
    facts["rate"] = (
        f"{measured['rate']:.4g} Hz, jitter {measured['jitter'] * 1e3:.2g} ms, "
        f"longest step {measured['longest_step'] * 1e3:.3g} ms"
    )
    if noise := measured["noise_rms"]:
        facts["noise"] = f"at most {max(noise):.2g} RMS"
    if measured["disturbance_size"] is not None:
        facts["disturbance"] = (
            f"|w| up to {measured['disturbance_size']:.3g}, "
            f"|w'| up to {measured['disturbance_rate']:.3g} a second"
        )
    lines = [str(Verdict.of(summary)), *(f"  {name:<22}{text}" for name, text in facts.items())]
    if values := summary["suggested_settings"]:
        lines += ["", "Measured settings, to paste under ros__parameters in place of the config's:"]
        lines += [f"    {line}" for line in settings_text(values)]
        if any(key.startswith("disturbance.") for key in values):
            lines.append("They cover the pushes in this recording, and no others.")
    return "\n".join(lines)
