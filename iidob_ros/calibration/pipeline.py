"""The one way from settings and a recording to settings that pass every check.

`iidob calibrate` writes them, and `iidob replay` suggests them.
"""

from collections.abc import Callable, Collection

import numpy as np

from iidob_ros.calibration.check import Level, run_checks
from iidob_ros.calibration.effort.calibration import calibrate_effort
from iidob_ros.calibration.faults import Fault, FaultFinder
from iidob_ros.calibration.meter import measure
from iidob_ros.calibration.result import Calibration
from iidob_ros.calibration.servo.calibrate import calibrate_servo
from iidob_ros.core.errors import CalibrationError
from iidob_ros.recordings import Recording
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings

_BLOCK = 4096
_METHODS = {"effort": calibrate_effort, "position": calibrate_servo, "velocity": calibrate_servo}


def calibrate(
    settings: Settings,
    recording: Recording,
    keep: Collection[str] = (),
    progress: Callable[[str], None] = lambda step: None,
    *,
    remedies: bool = True,
) -> tuple[Settings, Calibration]:
    """The new settings, in which the keys of ``keep`` are as before, and their story.

    Its warnings include those of `iidob check`. ``remedies`` is as for `run_checks`.

    Raises:
        CalibrationError: The recording shows too little, or no config for this arm passes.
    """
    faults = _faults(settings, recording)
    if fatal := [*recording.faults, *(fault.sentence for fault in faults if fault.is_fatal)]:
        raise CalibrationError(" ".join(fatal))
    result = _METHODS[settings.interface](settings, recording, keep, progress)
    for key in keep:
        result.values.pop(key, None)
        result.comments[key] = "as given"
    calibrated = settings.changed(result.values)
    # Efforts of which the recording shows the scale are mended, and need no warning.
    result.warnings += [fault.sentence for fault in faults if fault.scale is None]

    progress("checking the config")
    optional = [key for key in result.optional if key not in keep]
    findings = _findings(calibrated, remedies and not optional)
    if findings[Level.FAIL] and optional:
        instead = {
            k: v for key in optional for k, v in result.optional[key].items() if k not in keep
        }
        calibrated = calibrated.changed(dict.fromkeys(optional) | instead)
        findings = _findings(calibrated, remedies)
        result.warnings.append(f"The arm cannot afford {', '.join(optional)}, so it is left out.")
    if failed := findings[Level.FAIL]:
        reasons = "\n".join(f"  {text}" for text in (*failed[:5], *result.warnings))
        measured = "\n".join(result.lines)
        raise CalibrationError(
            f"What the recording shows fails `iidob check`:\n{reasons}\n\n{measured}"
        )
    result.warnings += findings[Level.WARNING]
    return calibrated, result


def flaws_of(recording: Recording) -> list[str]:
    """What to tell the user of the recording itself, whether or not it gives a config."""
    left_out = sum(count for _, count in recording.left_out)
    return [*recording.notes, *measure(recording).about_gaps(left_out)]


def _faults(settings: Settings, recording: Recording) -> list[Fault]:
    finder, steps = FaultFinder(build_model(settings)), recording.steps
    states = np.hstack([recording.position, recording.velocity_or_slope])
    effort = recording.effort
    if effort is not None:
        effort = effort * settings.vector("sensor.effort_scale", effort.shape[1])
    for start in range(0, len(steps), _BLOCK):
        rows = slice(start, start + _BLOCK)
        inputs = (None if x is None else x[rows] for x in (effort, recording.command))
        finder.add(steps[rows], states[rows], *inputs)
    return finder.faults()


def _findings(settings: Settings, remedies: bool) -> dict[Level, list[str]]:
    findings = [
        finding for found in run_checks(settings, remedies=remedies).values() for finding in found
    ]
    return {level: [f.text for f in findings if f.level is level] for level in Level}
