"""From a recording of commands and positions to the settings of an arm with servos."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.calibration.check.finding import Level
from iidob_ros.calibration.check.servo import servo_loop, stability
from iidob_ros.calibration.check.servo_stops import least_gaps
from iidob_ros.calibration.proposal.draft import rounded
from iidob_ros.calibration.result import Calibration
from iidob_ros.calibration.servo import measure
from iidob_ros.calibration.servo.fit import fit_servos
from iidob_ros.calibration.servo.motion import Motion, evenly_spaced, timing
from iidob_ros.calibration.servo.report import report
from iidob_ros.calibration.servo.tuning import Candidate, Tuner
from iidob_ros.core.errors import CalibrationError
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.servo import ServoArm
from iidob_ros.recordings import Recording
from iidob_ros.settings.arm.servo import servo_arm
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

_FITTED = 120.0  # seconds; the bounds come from the whole recording
_UNSEEN = 1.3  # widens the range of a joint that did not move
_PROOFS = 12  # how many designs are put to the full proof
_REHEARSALS = 6
_LEFT_FOR_PUSHES = 0.3  # of the standoff, after the worst servo's overshoot
_GENTLER, _LEAST_BRAKING = 0.6, 0.1  # a factor on a joint's braking share, and its least

_COMMENTS = {
    "rate": "Hz, as recorded",
    "sensor.delay": "s, from a sample until the servos start to follow its command",
    "servo.bandwidth": "rad/s",
    "servo.sag": "the command less what it holds",
    "servo.uncertainty.bandwidth": "a factor, either way",
    "servo.uncertainty.delay": "s, either way",
    "servo.predicted_delay": "s; the filter models the rest of the delay as lag",
    "disturbance.deflection": "as recorded, with room for servo.push",
    "disturbance.deflection_rate": "it holds for these gains only: calibrate again to change them",
    "disturbance.deflection_speed": "as recorded; at higher speeds the rate bound grows",
    "safety.lambdas": "the highest that keep every servo within its uncertainty calm",
    "servo.braking_share": "with which the worst servo within its uncertainty stops in time",
}


def calibrate_servo(
    settings: Settings, recording: Recording, keep: Collection[str], progress: Callable[[str], None]
) -> Calibration:
    """The keys in ``keep`` are taken as known. ``progress`` is told each step as it begins.

    Raises:
        CalibrationError: The recording cannot show the servos, or no gains suit them.
    """
    return _Steps(settings, keep).run(recording, progress)


class _Steps:
    """Each step adds to the result, and to the settings that the next one works with."""

    def __init__(self, settings: Settings, keep: Collection[str]) -> None:
        self.settings, self._keep, self._result = (
            settings,
            keep,
            Calibration(comments=dict(_COMMENTS)),
        )
        given = Stages(settings)
        assert given.model.arm is not None
        self._model, self._arm, self._degrees = given.model, given.model.arm, given.degrees
        self._interface = given.model.interface

    def run(self, recording: Recording, progress: Callable[[str], None]) -> Calibration:
        rate, jitter = timing(recording)
        self._set({"rate": rate, "sensor.jitter": jitter})
        self._set(dict.fromkeys(("safety.braking_rate", "servo.braking_share")))
        self._motion = evenly_spaced(recording, 1 / self.settings["rate"], measure.SETTLING)
        lively = self._motion.liveliest(_FITTED)
        progress("identifying the servos")
        self._identify(lively)
        self._measure_sensors(recording)
        progress("choosing the gains")
        self._rehearse(self._tune(lively))
        self._set({"disturbance.deflection_speed": rounded(self._motion.top_speed)[0]})
        report(self._result, *self._build(), self._motion)
        return self._result

    def _set(self, values: dict[str, Any]) -> None:
        values = {key: value for key, value in values.items() if key not in self._keep}
        self._result.values |= values
        self.settings = self.settings.changed(values)

    def _build(self) -> tuple[Stages, ServoArm]:
        """For the settings so far, without the barriers, which take long to build."""
        model, n = self._model, len(self._arm.joints)
        arm = servo_arm(
            self.settings, self._arm.body, self._arm.link, model.lower[:n], model.upper[:n]
        )
        stages = Stages(
            self.settings, replace(model, system=arm.system, arm=arm, barriers=(), workspace=None)
        )
        stages.degrees = self._degrees
        return stages, arm

    def _identify(self, motion: Motion) -> None:
        moves, joints = motion.moves, np.array(self._arm.joints)
        moving = replace(
            motion, position=motion.position[:, moves], command=motion.command[:, moves]
        )
        servo, doubt = fit_servos(self._interface, moving, joints[moves].tolist())

        def for_all(found: Vector, others: ArrayLike) -> list[float]:
            numbers = np.full(len(joints), others, dtype=float)
            numbers[moves] = found
            return rounded(numbers)

        sag = np.zeros(len(joints))
        if self._interface == "position":
            sag = measure.sag(motion, np.array(for_all(servo.delay + servo.lag, 0.0)))
        self._set(
            {
                "sensor.delay": rounded(np.median(servo.delay))[0],
                "servo.delay": for_all(servo.delay, np.median(servo.delay)),
                "servo.bandwidth": for_all(servo.bandwidth, np.median(servo.bandwidth)),
                "servo.damping": for_all(servo.damping, np.median(servo.damping)),
                "servo.sag": np.round(sag, 5).tolist(),
                "servo.uncertainty.bandwidth": for_all(
                    doubt.bandwidth, _UNSEEN * doubt.bandwidth.max()
                ),
                "servo.uncertainty.lag": for_all(doubt.lag, _UNSEEN * doubt.lag.max()),
                "servo.uncertainty.delay": for_all(doubt.delay, doubt.delay.max()),
            }
        )
        if not moves.all():
            self._result.warnings.append(
                f"Not identified, and taken to be like the others: {', '.join(joints[~moves])}. "
                "To show them, move them back and forth by 0.1 rad or more, slowly and briskly."
            )

    def _measure_sensors(self, recording: Recording) -> None:
        motion, position_noise = self._motion, measure.noise_bound(recording.position)
        if recording.velocity is None:
            source, noise, lag = "estimated", 2 * position_noise / motion.period, None
        else:
            source, noise = "measured", measure.noise_bound(recording.velocity)
            lag = round(measure.velocity_lag(motion), 4) or None
        self._set(
            {
                "sensor.velocity": source,
                "sensor.position_noise": rounded(position_noise),
                "sensor.velocity_noise": rounded(noise),
                "servo.velocity_lag": lag,
            }
        )

    def _tune(self, lively: Motion) -> Candidate:
        stages, arm = self._build()
        tuner = Tuner(self.settings, self._keep, arm.servo, stages.sampling)
        reason = "Each design rings on some servo within the uncertainty."
        for candidate in tuner.candidates(servo_loop(stages, arm, 3), lively)[:_PROOFS]:
            design = candidate.design
            self._set(
                {
                    "servo.max_bandwidth": candidate.max_bandwidth,
                    "servo.predicted_delay": np.floor(1e6 * design.delay_steps * lively.period)
                    / 1e6,
                    "observer.gamma": max(self.settings["observer.gamma"], design.bandwidth),
                    "observer.max_bandwidth": design.bandwidth,
                    "sensor.velocity_noise": rounded(tuner.velocity_noise(design)),
                    "safety.margin": "tracked",
                    "safety.lambdas": list(design.lambdas),
                }
            )
            if (finding := stability(*self._build())).level is Level.OK:
                return tuner.measured(self._motion, design, candidate.max_bandwidth)
            reason = finding.text
        remedy = "Record the arm for longer, in brisker motion and without pushes."
        if kept := [
            key for key in self._keep if key.startswith(("safety.", "observer.", "servo."))
        ]:
            remedy = f"Leave out --set for {', '.join(kept)}."
        raise CalibrationError(f"No gains are stable on these servos. {reason} {remedy}")

    def _rehearse(self, chosen: Candidate) -> None:
        """Until no servo overshoots, brake more gently, which costs no room; then keep further."""
        rate, wanted = chosen.rate_bound, _LEFT_FOR_PUSHES * chosen.standoff
        self._set({"disturbance.deflection": rounded(chosen.size_bound)})
        may_brake_less = not {"servo.braking_share", "safety.braking_rate"} & set(self._keep)
        for _ in range(_REHEARSALS):
            self._set({"disturbance.deflection_rate": rounded(rate)})
            stages, arm = self._build()
            if (short := np.maximum(wanted - least_gaps(stages, arm), 0)).max() == 0:
                return
            shares = self.settings.vector("servo.braking_share", len(short))
            gentler = (short > 0) & (shares * _GENTLER > _LEAST_BRAKING) & may_brake_less
            self._set({"servo.braking_share": rounded(np.where(gentler, _GENTLER, 1) * shares)})
            rate = rate + 1.2 * short * ~gentler / chosen.standoff_per_rate
        self._set({"disturbance.deflection_rate": rounded(rate)})
