"""The model from command to motion, identified from a recording. See docs/arms.md."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from iidob_ros.calibration.effort.drive import Response, find_response
from iidob_ros.calibration.effort.effort_scale import effort_by_command, with_gains
from iidob_ros.calibration.effort.fit import Fit, Fitter, Prior
from iidob_ros.calibration.effort.motion import moving_joints
from iidob_ros.calibration.effort.prior import KEYS, build_prior
from iidob_ros.calibration.effort.regressor import Parameters, Regressor, build_regressor
from iidob_ros.calibration.even import EvenRecording
from iidob_ros.core.errors import CalibrationError
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.settings.values import Settings

_BLOCK = 2.5  # seconds: the two halves of the data take turns this long
_LEAST_SLIDING = 0.15  # seconds in each direction, to tell dry friction from an offset
_SURE = 0.25  # the standard error, over what it is measured against, of a parameter that shows


@dataclass(frozen=True, eq=False)
class Identified:
    """The fit to all of the data, and fits to its halves by which the other half is judged.

    Attributes:
        before: The model that the settings had, with the effort's scale as it was found.
        fitted_rows: The motion's rows by which ``fit`` judges pushes.
        halves: For each half, its rows of ``data`` and the parameters fitted to the other.
        unseen: By parameter, the joints for which the recording does not show it.
        response: How the effort follows the command, if the recording shows that.
        effort_scale, effort_offset: The torque is the effort times the one, plus the other.
    """

    data: Regressor
    before: Parameters
    fit: Fit
    fitted_rows: NDArray[np.intp]
    halves: list[tuple[NDArray[np.bool_], Parameters]]
    unseen: dict[str, NDArray[np.bool_]]
    response: Response | None
    effort_scale: Vector
    effort_offset: Vector

    @property
    def pushed(self) -> NDArray[np.bool_]:
        """The rows of ``data`` that the fit took for pushes."""
        return np.interp(self.data.rows, self.fitted_rows, self.fit.pushed) > 0.5

    def held_out_residual(self, data: Regressor) -> Vector:
        """Each row's residual under the parameters that were fitted without it."""
        (rows, first), (_, second) = self.halves
        return np.where(rows[:, None], data.residual(first), data.residual(second))


def identify(
    settings: Settings, arm: Arm, motion: EvenRecording, keep: Collection[str]
) -> Identified:
    """``keep`` holds the keys whose values must stay as ``settings`` have them."""
    n, response = len(arm.joints), find_response(motion)
    scale = settings.vector("sensor.effort_scale", n)
    # A row's effort acted over the period before it, and its command over the period after.
    if motion.command is not None:
        drive = response or Response(settings["sensor.delay"], 0.0)
        applied = motion.delayed(motion.command, drive.dead_time + drive.lag + 0.5 / motion.rate)
    elif motion.effort is not None:
        applied = motion.delayed(motion.effort, -0.5 / motion.rate)
    else:
        raise CalibrationError(
            "The recording has no command, and its effort is missing or never changes. Record the "
            "commands too, and name them with --command."
        )
    data = build_regressor(arm.body, settings["model.payload.link"] or arm.link, motion, applied)
    slow, prior = data.for_fit(), build_prior(settings, arm, data)
    unseen = _unexcited(motion, slow)
    prior = prior.holding(**unseen).holding(**{k: KEYS[k] in keep for k in KEYS})
    prior = prior.holding(delay=motion.command is None or response is not None)
    if motion.command is None:
        prior = replace(prior, mean=replace(prior.mean, gain=1 / scale))
        if "sensor.effort_scale" not in keep:
            prior, unseen["gain"] = with_gains(slow, prior, arm)
    prior = prior.holding(gain=True)

    first = Fitter(slow, prior).search()
    uncertain = _uncertain(first, prior, arm, motion)
    unseen |= {name: mask | unseen.get(name, False) for name, mask in uncertain.items()}
    prior = prior.holding(**uncertain).holding(**_negligible(first, prior))
    whole = Fitter(slow, prior).refine(first)

    block = min(_BLOCK, len(data.rows) / data.rate / 6) * motion.rate
    others = [Fitter(slow, prior, slow.rows // block % 2 != k).refine(whole) for k in (0, 1)]
    halves = [(data.rows // block % 2 == k, other.value) for k, other in enumerate(others)]
    offset = np.zeros(n)
    if motion.command is None:
        scale = 1 / whole.value.gain
    elif motion.effort is not None and "sensor.effort_scale" not in keep:
        scale, offset = effort_by_command(motion, data, scale)
    return Identified(
        data=data,
        before=prior.mean,
        fit=whole,
        fitted_rows=slow.rows,
        halves=halves,
        unseen=unseen,
        response=response,
        effort_scale=scale,
        effort_offset=offset,
    )


def _unexcited(motion: EvenRecording, data: Regressor) -> dict[str, NDArray[np.bool_]]:
    """What cannot show, whatever the fit may make of the noise."""
    velocity, still = data.columns[:, :, Regressor.DAMPING], ~moving_joints(motion)
    seconds = [(data.sliding & (sign * velocity > 0)).sum(axis=0) / data.rate for sign in (1, -1)]
    one_way = np.minimum(*seconds) < _LEAST_SLIDING
    return {"rotor_inertia": still, "damping": still, "friction": still | one_way, "offset": still}


def _uncertain(
    found: Fit, prior: Prior, arm: Arm, motion: EvenRecording
) -> dict[str, NDArray[np.bool_]]:
    """What the fit knows too poorly to replace the prior."""
    value, error, unit = found.value, found.deviation, prior.deviation
    links = np.diag(ca.DM(arm.body.mass_matrix(np.median(motion.position, axis=0))).full())
    inertia = links - arm.body.rotor_inertia + value.rotor_inertia
    rotors = error.rotor_inertia > 2 * _SURE * inertia
    if motion.command is None:  # a sensor on the link's side sees no rotor
        rotors |= value.rotor_inertia < 2 * error.rotor_inertia
    return {
        "rotor_inertia": rotors,
        "damping": error.damping > _SURE * unit.damping,
        "friction": error.friction > _SURE * unit.friction,
        "payload_mass": error.payload_mass > _SURE * unit.payload_mass,
        "delay": error.delay > _SURE * unit.delay,
    }


def _negligible(found: Fit, prior: Prior) -> dict[str, NDArray[np.bool_]]:
    """A payload that is the prior's to within its error stays the prior's, as does an idle mass."""
    value, error, mean = found.value, found.deviation, prior.mean
    same = np.abs(value.payload_mass - mean.payload_mass) < 2 * error.payload_mass
    return {
        "payload_mass": same,
        "payload_centre": same & (mean.payload_mass == 0),
        "mass_factors": error.mass_factors > 0.98 * prior.deviation.mass_factors,
        "inertia_factors": error.inertia_factors > 0.9 * prior.deviation.inertia_factors,
    }
