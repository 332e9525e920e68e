"""The bounds on a torque arm's disturbance: what its recording leaves unexplained, and a push."""

import casadi as ca
import numpy as np
from scipy.optimize import linprog

from iidob_ros.calibration.bounds import split
from iidob_ros.calibration.effort.identification import Identified
from iidob_ros.calibration.effort.regressor import Regressor
from iidob_ros.calibration.result import Calibration
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.settings.arm.disturbance import RISE_TIME, WEIGHTED_KEYS
from iidob_ros.settings.values import Settings

# Factors on what was measured, for the motions and the days that the recording does not hold.
_SIZE_HEADROOM, _RATE_HEADROOM, _JUMP_HEADROOM = 1.5, 1.25, 1.1
_DRIFT = 0.03  # of each joint's greatest torque: what a drive's offset and gain may drift by
_USUAL_PUSH, _FIRM_PUSH = 0.2, 30.0  # its share of the motor that feels it most, and newtons
_POSES = 30
_FORCE, _RATE = "disturbance.force", "disturbance.joint_torque_rate"


def set_disturbance(
    result: Calibration, settings: Settings, arm: Arm, found: Identified, lag: float
) -> None:
    """``lag`` is the time by which the estimate trails, which is what a rate costs."""
    assert result.residuals is not None
    time, residual = result.residuals.time, result.residuals.after
    rate, jump = split(time, residual, lag, found.fit.value.friction)
    drift = _DRIFT * _strength(settings, arm, found)
    size = _SIZE_HEADROOM * np.maximum(np.abs(residual).max(axis=0) - jump, 0) + drift
    result.set("disturbance.joint_torque", size, "N m: model error, and the recorded pushes")
    result.set(_RATE, _RATE_HEADROOM * rate + size, "N m/s")
    result.set("disturbance.joint_jump", _JUMP_HEADROOM * jump, "N m at any rate: dry friction")
    # A declared wrench is a push to withstand, and stays. Declared torques were a guess at these.
    wrench = settings["disturbance.wrench"] is not None
    result.values |= dict.fromkeys(["disturbance.torque"] if wrench else WEIGHTED_KEYS)


def set_usual_push(
    result: Calibration, settings: Settings, arm: Arm, found: Identified, pose: Vector
) -> None:
    """Nobody records a push from every side, so one is allowed for even if none was asked for."""
    levers = np.linalg.norm(ca.DM(arm.body.jacobian(arm.link, pose)).full()[:3], axis=0)
    if levers.max() > 1e-6:
        force = min(_USUAL_PUSH / (levers / _strength(settings, arm, found)).max(), _FIRM_PUSH)
        result.set(_FORCE, float(f"{force:.2g}"), "N from any side; set your own")
        result.optional[_FORCE] = {_RATE: result.values[_RATE]}


def count_pushes_once(
    result: Calibration, arm: Arm, found: Identified, positions: Vector, lag: float
) -> None:
    """Cover the recorded pushes or the usual one, and not their sum.

    The joints' rates are lowered as far as every joint's acceleration keeps its recorded bound,
    with the usual push's help, at poses from all over ``positions``. They keep what the recording
    needs between its pushes.
    """
    assert result.residuals is not None
    calm = ~found.pushed
    if _FORCE not in result.optional or calm.all() or not calm.any():
        return
    recorded, jump = (np.array(result.values[key]) for key in (_RATE, "disturbance.joint_jump"))
    least = split(result.residuals.time[calm], result.residuals.after[calm], lag, jump)[0]
    least = np.minimum(_RATE_HEADROOM * least + result.values["disturbance.joint_torque"], recorded)
    rotors = np.diag(found.fit.value.rotor_inertia - arm.body.rotor_inertia)
    terms = [arm.body.mass_matrix(arm.q) + rotors, arm.body.jacobian(arm.link, arm.q)[:3, :]]
    at, rows, helps = ca.Function("terms", [arm.q], terms), [], []
    for pose in positions[:: len(positions) // _POSES + 1]:
        mass, jacobian = (term.full() for term in at(pose))
        rows.append(np.abs(mobility := np.linalg.inv(mass)))
        helps.append(np.linalg.norm(mobility @ jacobian.T, axis=1) * result.values[_FORCE])
    saved = linprog(
        -np.sum(rows, axis=(0, 1)),
        np.vstack(rows),
        np.concatenate(helps) / RISE_TIME,
        bounds=np.column_stack([0 * least, recorded - least]),
    ).x
    result.set(_RATE, recorded - saved, "N m/s; the recorded pushes need disturbance.force too")


def _strength(settings: Settings, arm: Arm, found: Identified) -> Vector:
    """Each joint's effort limit; or, where that is no real one, its greatest recorded torque."""
    torque = np.abs(found.data.columns[:, :, Regressor.INPUT] / found.fit.value.gain).max(axis=0)
    effort = settings.vector("limits.effort", len(torque), arm.body.effort_limit)
    return np.where(effort < 20 * torque.max(), effort, torque + 1e-3 * torque.max())
