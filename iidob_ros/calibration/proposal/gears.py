"""What `iidob init` proposes for a torque arm whose rotors are known: gains for common gears."""

import numpy as np

from iidob_ros.calibration.effort.tuning import LEAST_INERTIA_ERROR, USUAL_DELAY, Tuner
from iidob_ros.calibration.meter import SIGMAS
from iidob_ros.calibration.proposal.draft import Draft, rounded
from iidob_ros.calibration.proposal.torques import SHARE
from iidob_ros.core.errors import CalibrationError
from iidob_ros.settings.margin_cost import resting_states, spans, standoffs
from iidob_ros.settings.stages import Stages

_NOISE = 2e-5, 2e-3  # RMS, in rad and rad/s
GEARED_VALUES = {
    "sensor.delay": USUAL_DELAY,
    "sensor.jitter": USUAL_DELAY / 4,
    "sensor.position_noise": SIGMAS * _NOISE[0],
    "sensor.velocity_noise": SIGMAS * _NOISE[1],
    "plant.delay": USUAL_DELAY,
}

_SMALLEST = 0.01  # of the disturbance that a rigid arm would be given


def choose_gains(draft: Draft) -> None:
    """Those that `calibrate` chooses if a recording says nothing of the gears."""
    n = len(draft.arm.joints)
    tuner = Tuner(draft.settings, draft.model.start[:n], np.repeat(_NOISE, n), LEAST_INERTIA_ERROR)
    if (tuning := next(tuner.blended(), None)) is None:
        raise CalibrationError(
            "No gains keep this arm calm on all common gears. Check --rotor-inertia, which is at "
            "the joint, in kg m^2. Or leave it out, and measure the arm with `iidob calibrate`."
        )
    gains = {"safety.lambdas": list(tuning.lambdas), "observer.max_bandwidth": tuning.bandwidth}
    for key in ("controller.alpha1", "controller.alpha2"):
        if draft.settings[key] > min(tuning.lambdas):
            gains[key] = min(tuning.lambdas)
    draft.set(tuning.blend | gains)


def lower_disturbance(draft: Draft) -> None:
    """A blend lags more than the observer alone, so the same share of the limits covers less."""
    torques = np.array(draft.values["disturbance.torque"])
    least, whole = (
        standoffs(Stages(settings), resting_states(draft.model)) / spans(draft.model)
        for settings in (
            draft.settings.changed({"disturbance.torque": _SMALLEST * torques}),
            draft.settings,
        )
    )
    # The cost is linear in the torques. A speed limit is half of its range.
    factor = np.min(SHARE / 2 / np.maximum(whole - least, 1e-9), initial=1.0)
    draft.set({"disturbance.torque": rounded(max(factor, _SMALLEST) * torques, 2)})
