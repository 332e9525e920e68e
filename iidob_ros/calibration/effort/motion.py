"""Whether a recording holds enough motion to identify an arm that takes torques."""

import numpy as np
from numpy.typing import NDArray

from iidob_ros.calibration.even import EvenRecording
from iidob_ros.core.errors import CalibrationError

_LEAST_RATE = 50.0
_LEAST_DURATION = 2.0
_LEAST_TRAVEL = 0.05
_LEAST_SPEED = 0.03


def moving_joints(motion: EvenRecording) -> NDArray[np.bool_]:
    """Those that travel far and fast enough to be identified."""
    speed = np.quantile(np.abs(motion.smooth(motion.velocity)[motion.usable]), 0.95, axis=0)
    return (np.ptp(motion.position, axis=0) > _LEAST_TRAVEL) & (speed > _LEAST_SPEED)


def require_motion(motion: EvenRecording) -> None:
    """Raises a `CalibrationError` for a recording that is too short, too slow or at rest."""
    if motion.rate < _LEAST_RATE:
        raise CalibrationError(
            f"The recording is too slow: it has {motion.rate:g} samples a second, and torque "
            f"control needs {_LEAST_RATE:g} or more. Record the driver's own topic, not a "
            "republished one."
        )
    if (duration := len(motion.time) / motion.rate) < _LEAST_DURATION:
        raise CalibrationError(
            f"The recording is too short: it has {duration:.2g} s without gaps, and calibration "
            f"needs {_LEAST_DURATION:g} s. A minute is better."
        )
    advice = "`iidob excite` writes a motion to record."
    if (travel := np.ptp(motion.position, axis=0).max()) <= _LEAST_TRAVEL:
        raise CalibrationError(
            f"The arm is at rest in this recording: no joint travels more than {travel:.2g}, so "
            f"it shows neither friction nor inertia. {advice}"
        )
    if not moving_joints(motion).any():
        raise CalibrationError(
            f"The arm moves too slowly in this recording: no joint keeps up {_LEAST_SPEED:g} a "
            f"second, so it shows neither friction nor inertia. {advice}"
        )
