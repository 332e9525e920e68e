"""The torque for each unit of a reported effort, which may be a current or have the wrong sign."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from iidob_ros.calibration.effort.fit import Fitter, Prior
from iidob_ros.calibration.effort.regressor import Regressor
from iidob_ros.calibration.even import EvenRecording
from iidob_ros.core.errors import CalibrationError
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm

_SAME_SCALE = 0.15  # a scale that is this near the given one is the masses' error
_SURE = 0.25  # the standard error, over the value, of a scale that shows
_DEPENDENT_ROWS = 10
_GAIN_SPREAD = 0.5
_LEAST_LOAD = 0.1  # of the friction
_OCCAM = 4.0  # what each scale must gain in log posterior, to replace the given one
_ROUNDS = 10


def with_gains(data: Regressor, prior: Prior, arm: Arm) -> tuple[Prior, NDArray[np.bool_]]:
    """The prior with the effort's gains, judged by the URDF's masses; and which do not show."""
    given, n = prior.mean.gain, len(arm.joints)
    rigid = replace(prior.mean, gain=np.ones(n)).coefficients()[:, : Regressor.ROTOR]
    guess, shown = given.copy(), np.zeros(n, dtype=bool)
    loads = np.zeros(n)
    for j, name in enumerate(arm.joints):
        columns = data.columns[:, j]
        torque, effort = columns[:, : Regressor.ROTOR] @ rigid[j], columns[:, Regressor.INPUT]
        if not np.ptp(effort) > 1e-9 * np.abs(effort).max() and np.ptp(torque) > 1e-3:
            raise CalibrationError(f"The effort of '{name}' never changes. Record the commands.")
        own = columns[:, Regressor.ROTOR : Regressor.INPUT_RATE]
        found, error = _robust_regression(np.column_stack([torque, own]), effort)
        loads[j] = torque.std()
        load, friction = found[0] * torque, own[:, 1:3] @ found[2:4]
        # Friction only takes energy, which gives the sign where the load is too small to.
        power = friction @ own[:, 1]
        shown[j] = error[0] * np.sqrt(_DEPENDENT_ROWS) < _SURE * abs(found[0])
        shown[j] &= load.std() > (_LEAST_LOAD if power * found[0] > 0 else 1) * friction.std()
        if shown[j]:
            guess[j] = found[0]
        elif friction.std() > np.median(np.abs(effort - load - own @ found[1:])):  # or it is noise
            guess[j] = np.copysign(given[j], power)
    signs = np.where(shown | data.sliding.any(axis=0), np.sign(guess), np.sign(given))
    as_given = replace(prior, mean=replace(prior.mean, gain=signs * np.abs(given)))
    held = Fitter(data, as_given)
    given_cost = held.cost(held.search()) - _OCCAM * shown.sum()
    # A load that the URDF lacks misleads each joint's own guess, and the lightest joint's most.
    # So the guess of the joint that bears most is also tried for all.
    own_ratios = _fill(np.abs(guess / given), shown)
    common, tries = own_ratios[np.argmax(loads * shown)], []
    for ratios in (np.full(n, common), own_ratios):
        mean = replace(prior.mean, gain=as_given.mean.gain * ratios)
        wide = replace(prior.deviation, gain=_GAIN_SPREAD * np.abs(mean.gain))
        free = Fitter(data, replace(prior, mean=mean, deviation=wide).holding(gain=~shown))
        unlike = np.log(ratios / common)[shown] / _GAIN_SPREAD
        tries.append((free.cost(fit := free.search()) + unlike @ unlike / 2, fit))
    cost, found_all = min(tries, key=lambda tried: tried[0])
    if given_cost < cost:
        return as_given, np.zeros(n, dtype=bool)
    ratio, error = np.abs(found_all.value.gain / given), found_all.deviation.gain / np.abs(given)
    shown &= error < _SURE * ratio
    ratio = np.where(np.abs(ratio - 1) < np.maximum(_SAME_SCALE, 2 * error), 1.0, ratio)
    gain = signs * np.abs(given) * _fill(ratio, shown)
    return replace(prior, mean=replace(prior.mean, gain=gain)), ~shown


def _fill(values: Vector, known: NDArray[np.bool_]) -> Vector:
    """``values``, with that of the nearest known joint for each other; 1 if none is known."""
    places = np.flatnonzero(known)
    if not len(places):
        return np.ones_like(values)
    return values[places[np.abs(np.arange(len(values))[:, None] - places).argmin(axis=1)]]


def effort_by_command(
    motion: EvenRecording, data: Regressor, given: Vector
) -> tuple[Vector, Vector]:
    """The effort's scale and offset. Rotors and friction may lie between it and the command."""
    assert motion.effort is not None
    effort, scale, offset = motion.smooth(motion.effort)[data.rows], given.copy(), 0 * given
    for j in np.flatnonzero(np.ptp(effort, axis=0)):
        columns = data.columns[:, j, Regressor.ROTOR :]
        found, error = _robust_regression(columns, effort[:, j])
        gain = found[Regressor.INPUT]
        # Where rotor and friction take all of the command, they could stand in for any gain.
        others, command = columns[:, : Regressor.INPUT_RATE], columns[:, Regressor.INPUT]
        distinct = np.std(command - others @ np.linalg.lstsq(others, command, rcond=None)[0])
        if distinct > _SURE * np.std(command) and error[-1] * _DEPENDENT_ROWS < _SURE * abs(gain):
            scale[j] = given[j] if abs(gain * given[j] - 1) < 0.03 else 1 / gain
            rest = columns[:, : Regressor.OFFSET] @ found[: Regressor.OFFSET]
            offset[j] = np.median(columns[:, Regressor.INPUT] - scale[j] * (effort[:, j] - rest))
    return scale, offset


def _robust_regression(columns: Vector, target: Vector) -> tuple[Vector, Vector]:
    """The coefficients of least absolute deviations, and their standard errors."""
    weights = np.ones(len(target))
    for _ in range(_ROUNDS):
        root = np.sqrt(weights)
        coefficients = np.linalg.lstsq(columns * root[:, None], target * root, rcond=None)[0]
        size = np.abs(target - columns @ coefficients)
        scale = 1.5 * np.median(size) + 1e-12
        weights = 1 / np.maximum(size / scale, 1)
    square = columns.T @ columns
    square += 1e-12 * np.trace(square) * np.eye(len(square))
    return np.asarray(coefficients), scale * np.sqrt(np.diag(np.linalg.inv(square)))
