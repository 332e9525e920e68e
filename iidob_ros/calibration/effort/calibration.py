"""Calibrate an arm that takes torques: its model, its sensors, its disturbance and the gains."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

import casadi as ca
import numpy as np

from iidob_ros.calibration.effort import disturbance, report
from iidob_ros.calibration.effort.drive import Response
from iidob_ros.calibration.effort.identification import Identified, identify
from iidob_ros.calibration.effort.motion import require_motion
from iidob_ros.calibration.effort.resonance import Gears, calm_sensors, find_gears, velocity_lag
from iidob_ros.calibration.effort.tuning import (
    LEAST_INERTIA_ERROR,
    NOISE_SHARES,
    USUAL_DELAY,
    Tuner,
    Tuning,
)
from iidob_ros.calibration.even import EvenRecording, resample
from iidob_ros.calibration.result import Calibration, Residuals
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.dynamics.rigid_body import FRICTION_SPEED
from iidob_ros.recordings import Recording
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings

_USUAL_OBSERVER_LAG = 0.012
_BLEND_CYCLES = 1.5  # of the resonance: the same for a blend
_HIDDEN_MODES = 1.3  # how far below a mode that rang the lowest may lie
_FRICTION_POLE = 0.25  # over the delay and the period: how fast the model's friction may act
_GENTLEST, _GEARED_SPEED = 0.2, 1.0  # rad/s
_SHOW_GEARS = (
    "Record the motion of `iidob excite` with its commands, or give model.resonance with --set: "
    ".inf for an arm without gears."
)
_GEARS_ASSUMED = (
    "The recording does not show the gears' resonance, so the gains suit any from {:g} to {:g} Hz, "
    "which costs much room. "
).format(*Gears().resonance) + _SHOW_GEARS
_GEARS_IGNORED = (
    "The recording does not show the gears' resonance, and gains that suit any would leave the arm "
    f"too little room. These gains are NOT for an arm with gears. {_SHOW_GEARS}"
)
_RANG = (
    "The arm rang under its own controller in this recording, and the filter will flag it when it "
    "does so again. Lower that controller's damping, or shorten its delay."
)


def calibrate_effort(
    settings: Settings, recording: Recording, keep: Collection[str], progress: Callable[[str], None]
) -> Calibration:
    """The keys in ``keep`` are taken as known. ``progress`` is told each step as it begins."""
    arm = build_model(settings).arm
    assert arm is not None
    progress("identifying the model")
    motion, result = resample(recording), Calibration()
    require_motion(motion)
    recorded, lag = motion, velocity_lag(motion)
    motion = replace(motion, velocity=motion.delayed(motion.velocity, -lag))
    found = identify(settings, arm, motion, keep)
    pose = np.median(motion.position, axis=0)

    def so_far() -> Settings:
        return settings.changed({k: v for k, v in result.values.items() if k not in keep})

    progress("measuring noise and bounds")
    _set_sensors(result, settings, motion, found)
    result.set("sensor.velocity_lag", lag, "s by which the velocities trail the positions")
    latency = so_far()["sensor.delay"] + so_far()["sensor.jitter"] + 1 / so_far()["rate"]
    inverse_mass = np.linalg.inv(_mass(arm, found, pose))
    _set_model(result, so_far(), arm, found, np.diag(inverse_mass), latency)
    gears = _find_gears(so_far(), recorded, found, keep)
    if (calm := calm_sensors(recorded, gears)) is not None:
        motion = replace(motion, sensors=calm)
        _set_sensors(result, settings, motion, found)
        gears = replace(gears, resonance=(gears.resonance[0] / _HIDDEN_MODES, gears.resonance[1]))
        result.warnings.append(_RANG)
    _set_gears(result, settings, gears)
    if gears.shown:  # Steep friction in the model would feed the vibration back, past the blend.
        result.set("model.friction_speed", _GEARED_SPEED, "rad/s over which it sets in")
    speed = so_far().vector("model.friction_speed", len(pose))
    data = found.data.with_friction_speed(motion, speed)
    time = motion.time[data.rows]
    before = found.data.with_friction_speed(motion, arm.body.friction_speed).residual(found.before)
    residuals = before, found.held_out_residual(data)
    before, after = (gears.without_vibration(residual, time) for residual in residuals)
    result.residuals = Residuals(time, before, after, "N m")
    slowness = _BLEND_CYCLES / gears.resonance[0] if gears.shown else _USUAL_OBSERVER_LAG
    disturbance.set_disturbance(result, settings, arm, found, slowness + latency)
    if settings["disturbance.force"] is None and settings["disturbance.wrench"] is None:
        disturbance.set_usual_push(result, settings, arm, found, pose)
    if gears.shown:  # A rate then costs several times the room.
        disturbance.count_pushes_once(result, arm, found, motion.position, slowness + latency)

    progress("choosing the gains")
    error = 3 * found.fit.deviation.rotor_inertia * np.diag(inverse_mass)
    error += 3 * found.fit.deviation.mass_factors.max()
    inertia_error = min(LEAST_INERTIA_ERROR + error.max(), 1.0)
    assumed = not gears.shown and "model.resonance" not in settings.given
    tuner = Tuner(so_far(), pose, motion.sensors.noise_rms, inertia_error, keep)
    tuning = tuner.best(gears.shown, assumed and gears.resonance[0] < math.inf)
    if not tuning.covers_gears:
        result.values |= dict.fromkeys(("model.resonance", "model.encoder"))
        result.warnings.append(_GEARS_IGNORED)
    elif assumed and gears == Gears():
        result.warnings.append(_GEARS_ASSUMED)
    _set_gains(result, so_far(), tuning, inertia_error)
    result.lines = report.effort_lines(settings, so_far(), arm, found, result.residuals, tuning)
    result.warnings += [*motion.notes, *report.unseen(arm, motion, found, keep)]
    if tuning.noise_share > NOISE_SHARES[0]:
        result.warnings.append(
            "The readings are so noisy that a command which rests on a barrier will buzz with "
            f"up to {tuning.noise_share:.0%} of the effort limit, RMS. For less, at the cost of "
            "room, give lower safety.lambdas with --set."
        )
    return result


def _mass(arm: Arm, found: Identified, pose: Vector) -> Vector:
    """M at ``pose``, with the rotors that were found."""
    rotors = found.fit.value.rotor_inertia - arm.body.rotor_inertia
    return ca.DM(arm.body.mass_matrix(pose)).full() + np.diag(rotors)


def _set_sensors(
    result: Calibration, settings: Settings, motion: EvenRecording, found: Identified
) -> None:
    result.set("rate", motion.rate, "Hz, as recorded; it must be the driver's")
    period, response = 1 / motion.rate, found.response
    if response is not None:
        delay, blur = response.dead_time + response.lag, response.lag / 2
        how = f"s: a dead time of {response.dead_time:.2g}, and a lag of {response.lag:.2g}"
    elif found.fit.deviation.delay.any():
        delay = settings["sensor.delay"] + found.fit.value.delay.item()
        blur, how = max(2 * found.fit.deviation.delay.item(), delay / 4), "s, from the motion"
    else:
        delay = settings["sensor.delay"] or max(period, USUAL_DELAY)
        blur = settings["sensor.jitter"] or delay / 2
        how = "s; NOT measured"
    steps = round(delay / period)
    # Just below whole periods, since a delay is rounded up to them.
    result.values["sensor.delay"] = math.floor(steps * period * 1e6 + 1e-6) / 1e6
    result.comments["sensor.delay"] = how
    jitter = abs(steps * period - delay) + blur + min(motion.sensors.jitter, period)
    jitter = max(jitter, settings["sensor.jitter"])  # the host's own may have been measured
    result.set("sensor.jitter", jitter, "s by which the timing may be off")

    bound = motion.sensors.velocity_noise
    if not motion.has_velocity:
        result.values["sensor.velocity"] = "estimated"
        bound = bound + np.abs(motion.smooth(motion.velocity, 1)[motion.usable]).max(0) * period / 2
    result.set("sensor.velocity_noise", bound, "five times the RMS, or the peaks")
    result.set("sensor.position_noise", motion.sensors.position_noise)
    if motion.effort is None:
        result.values["sensor.applied_input"] = "command"
        result.comments["sensor.applied_input"] = "the recording has no effort"
    else:
        result.set("sensor.effort_scale", found.effort_scale, "torque for each unit of effort")
        result.set("sensor.effort_offset", found.effort_offset.round(2), "N m")


def _find_gears(
    settings: Settings, motion: EvenRecording, found: Identified, keep: Collection[str]
) -> Gears:
    """It takes the motors' torque: commands with a known delay, or an effort that moves rotors."""
    arm, drive = build_model(settings).arm, found.response or Response(settings["sensor.delay"], 0)
    assert arm is not None
    if motion.command is None and motion.effort is not None:
        if found.unseen["rotor_inertia"].all():
            return Gears()
        motion = replace(motion, command=motion.effort * found.effort_scale)
        drive = Response(-motion.period, 0.0)  # a row's effort acted over the period before it
    elif not (found.response or found.fit.deviation.delay.any() or "sensor.delay" in keep):
        return Gears()
    return find_gears(motion, arm, drive, settings["sensor.velocity_lag"])


def _set_gears(result: Calibration, settings: Settings, gears: Gears) -> None:
    """What the config says of the gears stays, unless the recording shows their resonance."""
    if gears.shown or "model.resonance" not in settings.given:
        how = "as measured" if gears.shown else "what the recording does not rule out"
        result.set("model.resonance", sorted(set(gears.resonance)), f"Hz: {how}")
        if gears.shown or "model.encoder" not in settings.given:
            result.values["model.encoder"] = gears.encoder


def _set_model(
    result: Calibration,
    settings: Settings,
    arm: Arm,
    found: Identified,
    mobility: Vector,
    latency: float,
) -> None:
    """``mobility`` is the acceleration that a unit of its own torque gives each joint."""
    value = found.fit.value
    result.set("model.rotor_inertia", value.rotor_inertia.round(6), "kg m^2")
    result.set("model.damping", value.damping.round(5), "N m s/rad")
    result.set("model.friction", value.friction.round(4), "N m")
    # Steep friction in the model widens the margin, and friction that is too gentle fits badly.
    speed = np.clip(value.friction * mobility * latency / _FRICTION_POLE, FRICTION_SPEED, _GENTLEST)
    speed = np.maximum(speed, 2 * value.friction * mobility / settings["rate"])
    result.set("model.friction_speed", speed, "rad/s over which it sets in")
    result.set("model.offset", value.offset.round(3), "N m that each drive adds")
    result.set("model.mass_factors", value.mass_factors, "on the URDF's masses")
    result.set("model.inertia_factors", value.inertia_factors, "and on its inertias")
    if value.payload_mass.item() > 1e-4 or settings["model.payload.mass"]:
        result.set("model.payload.mass", value.payload_mass.round(4).item(), "kg")
        result.set("model.payload.centre", value.payload_centre.round(4), "m")
        result.values["model.payload.link"] = settings["model.payload.link"] or arm.link


def _set_gains(
    result: Calibration, settings: Settings, tuning: Tuning, inertia_error: float
) -> None:
    bandwidth, lambdas = tuning.bandwidth, tuning.lambdas
    result.values |= tuning.blend
    result.comments["observer.blend"] = "keeps the resonance out of the state that is acted on"
    result.comments["model.gear_stiffness"] = "N m/rad at least; the twist is in the margin"
    stable = f"stable with the inertia off by {inertia_error:.0%}"
    result.set("observer.max_bandwidth", bandwidth, "rad/s")
    result.set("observer.gamma", max(bandwidth, 200.0), "at or above it, so the gain is constant")
    result.set("safety.lambdas", lambdas, stable)
    result.values |= {"safety.margin": "tracked", "safety.solver": "daqp"}
    if "safety.cost" not in settings.given and settings["nominal.source"] != "builtin":
        result.values["safety.cost"] = "contact"
        result.comments["safety.cost"] = "for a PD or impedance controller; else motion"
    for key in ("controller.alpha1", "controller.alpha2"):
        if settings[key] > min(lambdas):
            result.set(key, min(lambdas), "no faster than the filter")
    # `simulate` then shows the arm as it was measured, under a push that is within the bounds.
    if not {"plant.delay", "plant.drive_lag"} & settings.given.keys():
        result.values["plant.delay"] = settings["sensor.delay"]
    if "plant.push.torque" in settings.given:
        size = np.array(settings["disturbance.joint_torque"]) / 3
        push = settings.vector("plant.push.torque", len(size))
        result.set("plant.push.torque", np.clip(push, -size, size))
