"""From a recording of commands and positions to the settings of an arm with servos."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iidob_ros.calibration.even import resample
from iidob_ros.calibration.proposal.draft import rounded
from iidob_ros.calibration.result import Calibration
from iidob_ros.calibration.servo.fit import deviations, fit_servos
from iidob_ros.calibration.servo.gains import best_leads, smoothing_for
from iidob_ros.calibration.servo.report import clamp_clearance, report
from iidob_ros.calibration.servo.takes import Take, following, liveliest, require_commands, takes_of
from iidob_ros.calibration.servo.tube import fit_tube, trace
from iidob_ros.core.servo.design import MOST_GROWTH_GAIN, overshoot
from iidob_ros.core.servo.observer import VelocityObserver, reaction_time
from iidob_ros.core.system import Vector
from iidob_ros.recordings import Recording
from iidob_ros.settings.arm.servo import RAMP_TIME
from iidob_ros.settings.interfaces import builder_for
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

_GAINS = (2.0, 6.0, 11.0, 16.0, 24.0, 48.0)  # rad/s, of the observer
_USUAL_GAIN = 12.0  # preferred among equals: a slower one trails the sag in poses not recorded
_FASTEST = 0.55  # of the rate; above it, an arm far quicker than its model would chatter
_BETTER_THAN_CLAMP, _NEGLIGIBLE = 0.7, 0.002  # a share; rad
_AS_GOOD = 1.04  # a gain that gives a radius within this factor of the least
_LAMBDAS = np.geomspace(40, 1.5, 24)
_FIRST = 20.0  # the most for the first of them, if the shift already trusts the fit
_HOLD = 0.95  # of the rate, which the sum of the lambdas must stay below
_OVERSHOOT = 0.1  # of the radius
_SIZE_HEADROOM = 2.0  # gravity differs in poses that were not recorded, and size costs no room
_FASTER, _LONG_STEP = 1.2, 0.1  # times the recorded speed; rad in a period, which is never limited
_COMPILED = 50_000  # rows, above which compiling the observer pays
_RETIRED = (
    *("servo.max_bandwidth", "servo.predicted_delay", "servo.velocity_lag"),
    *(f"servo.uncertainty.{name}" for name in ("bandwidth", "lag", "delay")),
)
_COMMENTS = {
    "rate": "Hz, as recorded",
    "sensor.delay": "s, from a sample until the servos start to follow its command",
    "servo.bandwidth": "rad/s",
    "servo.sag": "the command less what it holds",
    "disturbance.deflection": "twice the sag and the most recorded, with room for servo.push",
    "disturbance.deflection_radius": "the margin at rest, for these gains of the observer only",
    "disturbance.deflection_speed": "at higher speeds the margin grows",
    "safety.lambdas": "the highest with which the servos hardly overshoot",
}


def calibrate_servo(
    settings: Settings, recording: Recording, keep: Collection[str], progress: Callable[[str], None]
) -> Calibration:
    """The keys in ``keep`` are taken as known. ``progress`` is told each step as it begins.

    Raises:
        CalibrationError: The recording cannot show the servos.
    """
    return _Steps(settings, keep).run(recording, progress)


class _Steps:
    """Each step adds to the result, and to the settings that the next one works with."""

    def __init__(self, settings: Settings, keep: Collection[str]) -> None:
        self.settings, self._keep, self._model = settings, keep, Stages(settings).model
        self._result = Calibration(comments=dict(_COMMENTS))
        self._joints = np.array(self._model.servo_arm.joints)

    def run(self, recording: Recording, progress: Callable[[str], None]) -> Calibration:
        require_commands(recording)
        even, interface = resample(recording), self._model.interface
        takes = takes_of(even, integrates=not interface.is_position)
        moves, stuck = following(takes, self._joints.tolist(), interface)
        self._result.warnings += even.notes
        self._warn_of(~moves & ~stuck, stuck)
        unset = ("safety.braking_rate", "servo.braking_share", "disturbance.deflection_rate")
        self._set(dict.fromkeys((*unset, *_RETIRED)))
        measured = recording.velocity is not None
        self._set(
            {
                "rate": even.rate,
                "sensor.jitter": round(even.sensors.jitter, 5),
                "sensor.velocity": "measured" if measured else "estimated",
                "sensor.position_noise": rounded(even.sensors.position_noise),
                "sensor.velocity_noise": rounded(even.sensors.velocity_noise),
                "safety.margin": "tracked",
            }
        )
        self._limit_speed(takes)
        progress("identifying the servos")
        lively = liveliest(takes)
        self._identify(takes, lively, moves, stuck)
        progress("choosing the gains")
        self._choose_observer(lively, ~stuck)
        self._measure_tube(takes, moves, stuck)
        self._choose_lambdas()
        report(self._result, self._build(), takes, stuck)
        return self._result

    def _set(self, values: dict[str, Any]) -> None:
        values = {key: value for key, value in values.items() if key not in self._keep}
        self._result.values |= values
        self.settings = self.settings.changed(values)

    def _build(self) -> Stages:
        """For the settings so far, without the barriers, which take long to build."""
        model, builder = self._model, builder_for(self.settings)
        body, ends = model.servo_arm.body, (model.lower, model.upper)
        arm, limits = builder.arm(body, model.servo_arm.link, *ends), builder.limits(body, *ends)
        bare = replace(
            model, system=arm.system, arm=arm, limits=limits, barriers=(), workspace=None
        )
        return Stages(self.settings, bare)

    def _observer(self, takes: Sequence[Take]) -> VelocityObserver:
        observer = self._build().observer
        assert isinstance(observer, VelocityObserver)
        if sum(len(take.position) for take in takes) < _COMPILED:
            observer.kernel.bind(None)
        return observer

    @property
    def _push(self) -> Vector:
        """How far ``servo.push`` deflects each joint."""
        count = len(self._joints)
        bandwidth = self.settings.vector("servo.bandwidth", count)
        return self.settings.vector("servo.push", count) / bandwidth**2

    def _warn_of(self, idle: NDArray[np.bool_], stuck: NDArray[np.bool_]) -> None:
        if idle.any():
            self._result.warnings.append(
                f"Not identified, and taken to be like the others: {', '.join(self._joints[idle])}."
                " To show them, move them back and forth by 0.1 rad or more, slowly and briskly."
            )
        if stuck.any():
            self._result.warnings.append(
                f"Commanded to move, but stuck or without power: {', '.join(self._joints[stuck])}. "
                "The config takes them to be mended, and like the others. Until they are, no run "
                "counts as protected, unless you lock them with model.locked."
            )

    def _limit_speed(self, takes: Sequence[Take]) -> None:
        """At a low rate, a URDF's speed limit allows steps that no recording has shown."""
        given, period = self.settings.given, takes[0].period
        steps = [np.diff(take.set_point[take.settled], axis=0) for take in takes]
        speed = rounded(max(_FASTER * np.abs(np.vstack(steps)).max(), _LONG_STEP) / period)[0]
        limits = self._model.upper[len(self._joints) :]
        if "limits.velocity" in given or speed >= limits.max():
            return
        self._set({"limits.velocity": np.minimum(limits, speed).tolist()})
        self._model = Stages(self.settings).model
        change = max(np.abs(np.diff(part, axis=0)).max() for part in steps)
        acceleration = rounded(_FASTER * change / period**2)[0]
        if "limits.acceleration" not in given and acceleration > speed / RAMP_TIME:
            self._set(
                {"limits.acceleration": np.minimum(limits / RAMP_TIME, acceleration).tolist()}
            )
        self._result.warnings.append(
            f"limits.velocity is lowered to {speed:g} rad/s, since the recording shows nothing "
            "faster. To keep more, record faster motion, or set it yourself."
        )

    def _identify(
        self,
        takes: Sequence[Take],
        lively: Sequence[Take],
        moves: NDArray[np.bool_],
        stuck: NDArray[np.bool_],
    ) -> None:
        servo = fit_servos(lively, moves)
        parts = deviations(takes, servo)
        if self._model.interface.is_position:
            sag = -np.median(np.vstack(parts), axis=0)
        else:
            drift = np.sum([part[-1] - part[0] for part in parts], axis=0)
            sag = -drift / (sum(map(len, parts)) * takes[0].period)
        self._set(
            {
                "sensor.delay": round(max(float(np.median(servo.delay)), 0.0), 4),
                "servo.delay": np.round(servo.delay, 4).tolist(),
                "servo.bandwidth": rounded(servo.bandwidth),
                "servo.damping": rounded(servo.damping),
                "servo.sag": np.round(sag * ~stuck, 5).tolist(),
                # Until they are measured, any shift and any error is allowed.
                **dict.fromkeys(("disturbance.deflection", "disturbance.deflection_radius"), 10.0),
            }
        )

    def _choose_observer(self, takes: Sequence[Take], counts: NDArray[np.bool_]) -> None:
        """Leads rest on the fit, so they are left to arms that a clamp would otherwise rival."""
        plain, radius = self._try_gains(takes, counts, leading=False)
        if radius.max() > self._cheap(takes, counts) and "servo.inversion" not in self._keep:
            narrower = self._try_gains(takes, counts, leading=True)[1]
            if _AS_GOOD * np.linalg.norm(narrower) > np.linalg.norm(radius):
                self._set(plain)

    def _try_gains(
        self, takes: Sequence[Take], counts: NDArray[np.bool_], leading: bool
    ) -> tuple[dict[str, Any], Vector]:
        """Set a calm gain that is as good as any, or else the lowest, and measure its radii."""
        gains = [gain for gain in _GAINS if gain * takes[0].period < _FASTEST]
        if "observer.max_bandwidth" in self._keep:
            gains = [self.settings["observer.max_bandwidth"]]
        servo = self._build().model.servo_arm.servo
        found = np.array([best_leads(servo, takes, self._push, gain, leading) for gain in gains])
        calm = np.isfinite(found[:, 2]).all(axis=1)
        costs = np.where(calm, np.linalg.norm(found[:, 2, counts], axis=1), np.inf)
        unusual = np.abs(np.log(np.divide(gains, _USUAL_GAIN)))
        best = np.argmin(np.where(calm & (costs <= _AS_GOOD * costs.min()), unusual, np.inf))
        values = {
            "observer.max_bandwidth": gains[best],
            "filter.t1": smoothing_for(gains[best]),
            "servo.inversion": None,
            "servo.lead": rounded(found[best, 0]) if leading else None,
            "servo.second_lead": rounded(found[best, 1]) if leading else None,
        }
        self._set(values)
        observer = self._observer(takes)
        return values, fit_tube(observer, takes, trace(observer, takes), self._push)[0][counts]

    def _cheap(self, takes: Sequence[Take], counts: NDArray[np.bool_]) -> float:
        """A radius that leaves clearly more room than a clamp on a position would."""
        clamp = clamp_clearance(takes)[counts].max() * self._model.interface.is_position
        return max(_BETTER_THAN_CLAMP * float(clamp), _NEGLIGIBLE)

    def _measure_tube(
        self, takes: Sequence[Take], moves: NDArray[np.bool_], stuck: NDArray[np.bool_]
    ) -> None:
        """A joint that the recording does not show gets at least what is usual for the others."""
        observer = self._observer(takes)
        found = trace(observer, takes)
        radius, speed = fit_tube(observer, takes, found, self._push, self._cheap(takes, ~stuck))
        recorded = np.abs(found.deflection).max(axis=0) + np.abs(observer.servo.sag).max()
        size = _SIZE_HEADROOM * recorded + self._push + 1e-6
        for numbers in (radius, size):
            usual = np.median(numbers[moves])
            numbers[~moves] = np.maximum(numbers * ~stuck, usual)[~moves]
        speed[~moves] = found.speed.max()
        self._set(
            {
                "disturbance.deflection": rounded(size),
                "disturbance.deflection_radius": rounded(radius),
                "disturbance.deflection_speed": rounded(speed),
            }
        )

    def _choose_lambdas(self) -> None:
        stages = self._build()
        observer, period = stages.observer, stages.sampling.period
        assert isinstance(observer, VelocityObserver)
        tube = observer.tube
        highest = min(_HOLD / period / 2, MOST_GROWTH_GAIN / np.linalg.norm(tube.growth))
        if tube.leads.any():
            highest = min(highest, _FIRST)
        if not self._model.interface.is_position:
            # An arm that trails longer than its model seems to drift, and then catches up.
            seconds = reaction_time(observer.servo, observer.gains) + observer.servo.trail
            highest = min(highest, 1 / (seconds.max() + period))
        for first in np.unique(_LAMBDAS.clip(max=highest))[::-1]:
            second = min(max(2 * first, _LAMBDAS[0] / 2), _LAMBDAS[0], _HOLD / period - first)
            passed = overshoot(observer.servo, period, (first, second), observer.limits)
            if (passed <= _OVERSHOOT * tube.radius).all():
                break
        self._set({"safety.lambdas": rounded([first, second])})
