"""A replay's measurements as settings to paste, which are offered only if they pass the checks."""

import logging
import math
from typing import Any

import numpy as np

from iidob_ros.calibration.advice.disturbance_meter import AVERAGES, WINDOW
from iidob_ros.calibration.check import Level, run_checks
from iidob_ros.core.errors import IidobError
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

#: The next run will not be the recorded one, so the disturbance bounds are this much wider.
HEADROOM = 1.25

_PEAK = 4.0  # times the RMS
_SMALLEST = 1e-3  # The bounds must be above zero.
_EXPLAINED = 0.8  # of the estimate, for a wrench to stay the disturbance's only form
_OTHER_GAINS = (2.0, 0.5, 4.0, 0.25)  # times the config's lambdas


def suggest_settings(
    settings: Settings, model: Model, measured: dict[str, Any]
) -> tuple[dict[str, Any], str]:
    """The parameters that the measurements call for, by dotted key; or none, and the reason."""
    values = _sensors(model, measured) | _disturbance(settings, model, measured)
    logging.disable(logging.WARNING)  # What these stages would say is not about the config in use.
    try:
        values |= _observer(settings.changed(values))
        if not (failure := _failure(settings.changed(values))):
            return values, ""
        for factor in _OTHER_GAINS if "lambda" in failure else ():
            values["safety.lambdas"] = [factor * pole for pole in settings["safety.lambdas"]]
            if not _failure(settings.changed(values)):
                return values, ""
        return {}, failure
    except IidobError as error:
        return {}, str(error)
    finally:
        logging.disable(logging.NOTSET)


def _failure(settings: Settings) -> str:
    """The first failure of `iidob check` on which a recording has a bearing, or ""."""
    report = run_checks(settings)
    report.pop("Hardware", None)
    return next((f.text for found in report.values() for f in found if f.level is Level.FAIL), "")


def _sensors(model: Model, measured: dict[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {
        "rate": float(f"{measured['rate']:.3g}"),
        "sensor.jitter": _round_up(measured["jitter"]),
    }
    if measured["noise_bound"] is not None:
        noise = [_round_up(bound) for bound in measured["noise_bound"]]
        joints = len(model.arm.joints) if model.arm else 0
        if joints:
            values["sensor.position_noise"] = noise[:joints]
        values["sensor.velocity_noise"] = noise[joints:]
    return values


def _disturbance(settings: Settings, model: Model, measured: dict[str, Any]) -> dict[str, Any]:
    """An arm's bounds are each joint's own, and take the place of weights with a shared bound."""

    def bound(peak: float) -> float:
        return _round_up(max(HEADROOM * peak, _SMALLEST))

    joints, size = measured["per_joint"], measured["disturbance_size"]
    is_wrench = model.arm is not None and model.arm.wrench_weights.any()
    explained = 1 - (measured["unexplained_fraction"] or 0)
    if size is not None and (joints is None or (is_wrench and explained > _EXPLAINED)):
        rate = measured["disturbance_rate"]
        return {"disturbance.bound": bound(size), "disturbance.rate_bound": bound(rate)}
    if joints is None or model.arm is None:
        return {}
    torques, rates = _above_the_noise(settings, model, measured)
    values = {
        "disturbance.joint_torque": [bound(peak) for peak in torques],
        "disturbance.joint_torque_rate": [bound(peak) for peak in rates],
    }
    replaced = {
        "disturbance.torque": model.arm.weighted_channels,
        "disturbance.wrench": is_wrench,
        "disturbance.joint_jump": settings["disturbance.joint_jump"],
    }
    return values | {key: [0.0] for key, is_set in replaced.items() if is_set}


def _above_the_noise(
    settings: Settings, model: Model, measured: dict[str, Any]
) -> tuple[Vector, Vector]:
    """Each joint's peak torque and rate, at the shortest average that is not mostly noise.

    The noise has bounds of its own. White noise of RMS s on the velocities gives a rate of RMS
    sqrt(6) M s / T^2 between averages over T, less what the observer smooths away.
    """
    system, joints = model.system, measured["per_joint"]
    torques, rates = np.array(joints["averaged_torque"]), np.array(joints["averaged_rate"])
    n = system.input_size
    mass = np.linalg.inv(system.terms(model.start)[1].full()[n:])
    momentum = np.linalg.norm(mass * (measured["noise_rms"] or np.zeros(2 * n))[n:], axis=1)
    gain = -math.expm1(-settings["observer.max_bandwidth"] / measured["rate"])
    lengths = WINDOW * np.array(AVERAGES)[:, None]
    noise = _PEAK * math.sqrt(6 * gain / (2 - gain)) * momentum / lengths**2
    measurable = (rates > 0).sum(axis=0).clip(1)
    chosen = np.minimum((noise > rates / 2).cumprod(axis=0).sum(axis=0), measurable - 1)
    return torques[chosen, np.arange(n)], rates[chosen, np.arange(n)]


def _observer(settings: Settings) -> dict[str, Any]:
    """The margin that allows for noise, and no more bandwidth than that noise is worth.

    At a bandwidth b the estimate's error is about L / b + 2 nu b, which is least where
    b^2 = L / (2 nu). A higher b than the replay's would see more than was measured.
    """
    values: dict[str, Any] = {}
    if settings["safety.margin"] != "tracked":
        values["safety.margin"] = "tracked"
    stages = Stages(settings.changed(values))
    system = stages.model.system
    noise = np.linalg.norm(np.resize(stages.sampling.noise, system.state_size)[system.disturbed])
    if noise:
        estimate = stages.observer.estimate_at(system.at_rest(stages.model.start), settled=False)
        best = math.sqrt(np.linalg.norm(estimate.rate_bound) / (2 * noise))
        if (bandwidth := min(best, stages.sampling.rate)) < settings["observer.max_bandwidth"]:
            values["observer.max_bandwidth"] = _round_up(bandwidth)
    return values


def _round_up(value: float) -> float:
    """To two digits."""
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
