"""What a replay found: its measurements, its warnings, the settings to paste, and all as text."""

import logging
import textwrap
from collections.abc import Collection
from types import SimpleNamespace
from typing import Any

import numpy as np

from iidob_ros.calibration.advice.disturbance_meter import DisturbanceMeter
from iidob_ros.calibration.faults import FaultFinder
from iidob_ros.calibration.meter import SensorMeter, Sensors
from iidob_ros.calibration.pipeline import calibrate
from iidob_ros.calibration.proposal.draft import rounded
from iidob_ros.core.errors import IidobError
from iidob_ros.recordings import read_recording
from iidob_ros.runs.replay.offline import Replay
from iidob_ros.runs.verdict import Verdict
from iidob_ros.settings.samples import uses_effort
from iidob_ros.settings.text.yaml_text import settings_lines
from iidob_ros.settings.values import Settings

_CALIBRATED = 2**16  # samples, so that a replay's memory and time stay flat
_SETTLING = 5.0  # time constants of the observer
_BOUNDS = {
    "disturbance.bound": ("disturbance_size", "|w|"),
    "disturbance.rate_bound": ("disturbance_rate", "|w'|"),
}


class Adviser:
    """Takes a replay's blocks.

    Attributes:
        to_calibrate: The settings from which `calibrate` makes the suggestions, and the keys that
            it keeps; or None, for no suggestions.
    """

    def __init__(
        self, replay: Replay, to_calibrate: tuple[Settings, Collection[str]] | None = None
    ) -> None:
        self.to_calibrate = to_calibrate
        self._replay, model, gains = replay, replay.model, replay.stages.observer.gains
        self._sensor = SensorMeter(
            model.system.state_size, len(model.arm.joints) if model.arm else 0
        )
        self._disturbance = DisturbanceMeter(
            model, _SETTLING / min(gains.gamma, gains.max_bandwidth)
        )
        self._finder = model.arm and FaultFinder(model)
        self._drive_errors = 0

    def add(self, block: SimpleNamespace) -> None:
        self._sensor.add(block.interval[:, 0], block.state)
        # With the drive's error, the torques are all that lies between command and motion.
        felt = block.torques + block.drive_error if block.torques.size else block.disturbance
        self._disturbance.add(block.time[:, 0], block.state, felt)
        self._drive_errors += int((block.drive_ratio > 1).sum())
        if self._finder:
            efforts = block.input if uses_effort(self._replay.settings) else None
            self._finder.add(block.interval[:, 0], block.state, efforts, block.due)

    def result(self) -> dict[str, Any]:
        """The summary's ``measured``, ``suggested_settings`` and ``warnings``."""
        replay, sensors = self._replay, self._sensor.result()
        measured = {**_figures(sensors), **self._disturbance.result()}
        faults, suggested = self._faults()
        measured["speed_ratio"] = self._finder and self._finder.speed_ratio
        left_out = replay.stream.left_out.counts.total()
        warnings = [*faults, *replay.samples.notes, *sensors.about_gaps(left_out)]
        warnings += self._about_samples(measured)
        remarks: list[str] = []
        if not (faults or replay.validator.moved_joints):
            warnings += self._about_bounds(measured)
            if self.to_calibrate and replay.model.arm:
                suggested, remarks = self._suggestions(sensors, *self.to_calibrate)
        return {
            "measured": measured,
            "suggested_settings": suggested,
            "about_suggestions": remarks,
            "warnings": warnings,
        }

    def _suggestions(
        self, sensors: Sensors, settings: Settings, keep: Collection[str]
    ) -> tuple[dict[str, Any], list[str]]:
        """What `iidob calibrate` would change, where None unsets a key; and what it would say."""
        samples = self._replay.samples
        remarks: list[str] = []
        logging.disable(logging.WARNING)  # What its trials log is not about the config in use.
        try:
            recording = read_recording(
                samples.path,
                settings,
                self._replay.model,
                samples.selection,
                most_samples=_CALIBRATED,
            )
            if self._replay.validator.accepted > _CALIBRATED:
                remarks.append(
                    f"Only the first {recording.time[-1]:.3g} s were calibrated on, to save time."
                )
            calibrated, result = calibrate(settings, recording, keep, remedies=False)
        except (IidobError, ArithmeticError, ValueError) as error:  # The replay itself stands.
            cause = " ".join(str(error).partition("\n\n")[0].split())
            return _measured_only(settings, sensors), [f"No more could be calibrated. {cause}"]
        except KeyboardInterrupt:
            return {}, ["No settings are suggested, since their calibration was interrupted."]
        finally:
            logging.disable(logging.NOTSET)
        new = {key: calibrated.given.get(key) for key in result.values}
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in new.items()
            if value is not None or key in settings.given
        }, remarks + result.warnings

    def _faults(self) -> tuple[list[str], dict[str, Any]]:
        """What makes the estimate wrong, and the settings that would mend it."""
        if self._replay.samples.fault:
            return [self._replay.samples.fault], {}
        faults = self._finder.faults() if self._finder else []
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
            found.append(
                f"The estimator restarted at each new episode or jump in time: {restarts} in all."
            )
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
        settings = self._replay.settings
        found: list[str] = []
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


def _measured_only(settings: Settings, sensors: Sensors) -> dict[str, Any]:
    """The rate and the noise. An arm at rest shows less noise, so the config's is not lowered."""
    values: dict[str, Any] = {"rate": sensors.rate}
    for key, noise in (
        ("sensor.position_noise", sensors.position_noise),
        ("sensor.velocity_noise", sensors.velocity_noise),
    ):
        if (noise > (given := settings.vector(key, len(noise), 0.0)) + 1e-9).any():
            values[key] = rounded(np.maximum(noise, given))
    return values


def _figures(sensors: Sensors) -> dict[str, Any]:
    has_noise = np.isfinite(sensors.noise_rms).all()
    return {
        "rate": sensors.rate,
        "jitter": sensors.jitter,
        "longest_step": sensors.longest_step,
        "gap_fraction": sensors.gaps / sensors.samples,
        "missing_samples": sensors.missing,
        "repeat_fraction": sensors.repeats / sensors.samples,
        "noise_rms": sensors.noise_rms.tolist() if has_noise else None,
        "noise_bound": sensors.noise_bound.tolist() if has_noise else None,
    }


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
        facts["samples left out"] = f"{left_out:,}"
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
        lines += [
            "",
            "Measured settings, to paste under ros__parameters in place of the config's:",
        ]
        lines += [f"    {line}" for line in settings_lines(values)]
    lines += (
        textwrap.fill(text, 100, subsequent_indent="  ") for text in summary["about_suggestions"]
    )
    return "\n".join(lines)
