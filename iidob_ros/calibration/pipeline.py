"""A whole calibration: from settings and a recording to settings that pass every check."""

from collections.abc import Callable, Collection

from iidob_ros.calibration.check import Level, run_checks
from iidob_ros.calibration.effort.calibration import calibrate_effort
from iidob_ros.calibration.result import Calibration
from iidob_ros.calibration.servo.calibrate import calibrate_servo
from iidob_ros.core.errors import CalibrationError
from iidob_ros.recordings import Recording
from iidob_ros.settings.values import Settings

_METHODS = {"effort": calibrate_effort, "position": calibrate_servo, "velocity": calibrate_servo}


def calibrate(
    settings: Settings,
    recording: Recording,
    keep: Collection[str] = (),
    progress: Callable[[str], None] = lambda step: None,
) -> tuple[Settings, Calibration]:
    """The new settings, in which the keys of ``keep`` are as before, and their story.

    Raises:
        CalibrationError: The recording shows too little, or no config for this arm passes.
    """
    try:
        if recording.faults:
            raise CalibrationError(" ".join(recording.faults))
        result = _METHODS[settings.interface](settings, recording, keep, progress)
    except CalibrationError as error:
        raise CalibrationError("\n".join([str(error), *recording.notes])) from None
    for key in keep:
        result.values.pop(key, None)
        result.comments[key] = "as given"
    calibrated = settings.changed(result.values)
    result.warnings += recording.notes

    progress("checking the config")
    findings = _findings(calibrated)
    if findings[Level.FAIL] and (optional := [key for key in result.optional if key not in keep]):
        calibrated = calibrated.changed(dict.fromkeys(optional))
        findings = _findings(calibrated)
        result.warnings.append(f"The arm cannot afford {', '.join(optional)}, so it is left out.")
    if failed := findings[Level.FAIL]:
        reasons = "\n".join(f"  {text}" for text in (*failed[:5], *result.warnings))
        measured = "\n".join(result.lines)
        raise CalibrationError(
            f"What the recording shows fails `iidob check`:\n{reasons}\n\n{measured}"
        )
    if count := len(findings[Level.WARNING]):
        result.warnings.append(f"`iidob check` has {count} more to say about this config.")
    return calibrated, result


def _findings(settings: Settings) -> dict[Level, list[str]]:
    findings = [finding for found in run_checks(settings).values() for finding in found]
    return {level: [f.text for f in findings if f.level is level] for level in Level}
