"""The gears' lowest resonance, the encoders' side and the velocities' lag, from a recording.

Friction that reverses, a controller's noise and a sweep all shake an arm a little. Each candidate
predicts the spectrum of the velocities from that of the commands, in the modes that move the most
link for their rotor. Whittle's likelihood then says which candidates the recording rules out.
"""

import math
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.signal import butter, periodogram, sosfiltfilt

from iidob_ros.calibration.effort.drive import Response
from iidob_ros.calibration.even import EvenRecording
from iidob_ros.calibration.meter import SensorMeter, Sensors
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.settings.declarations.method import USUAL_RESONANCE

_SEGMENT, _SEGMENTS = 0.5, 400  # seconds of each piece of a spectrum, and how many at most
_SLOWEST = 7.0  # Hz: below this, pushes and the errors of the model are all there is to see
_CANDIDATES = np.geomspace(10, 160, 72)  # Hz
_DAMPING_RATIOS = (0.04, 0.08, 0.16)
_MODES, _HEAVY = 3, 2.0  # a mode is heavy if its links have this many times its rotors' inertia
_LEAST_ROTOR = 0.02  # of a joint's inertia
_NEIGHBOURS, _FAR = 9, 12  # candidates by which a light mode, and a heavy one, may be off
_EVIDENCE = 12.0  # by which a candidate's log likelihood must be worse to rule it out
_SPREAD = 1.07  # a factor either way, for the poses and loads that were not recorded
_FAINT = 35.0  # Hz
_SIDES = ("link", "motor")
_ITERATIONS = 60
_BELOW, _ABOVE = 0.65, 1.8  # of the lowest resonance: the band in which an arm vibrates
_SETTLING = 2.5  # cycles of a filter's cutoff
_TOP = 0.4  # of the rate, above which even the harmonics of a vibration are faint
_RANG = 3.0  # the velocities' noise with that band, over that without it
_COLOURED = 2.0  # the most by which a noise is taken to exceed white noise of the same top
_LEAST_LAG = 0.2  # of a period


@dataclass(frozen=True)
class Gears:
    """What a recording leaves possible.

    Attributes:
        resonance: The least and the greatest frequency of the lowest one, in Hz. Both are infinite
            for an arm that is taken to be rigid.
        encoder: The side on which positions are measured, or ``either``.
        shown: Whether a rigid arm is ruled out.
    """

    resonance: tuple[float, float] = USUAL_RESONANCE
    encoder: str = "either"
    shown: bool = False

    def without_vibration(self, signal: Vector, time: Vector) -> Vector:
        """``signal``, whose rows come at ``time``, less what is as quick as a shown resonance."""
        cutoff, rate = _BELOW * self.resonance[0], 1 / np.median(np.diff(time))
        if not self.shown or cutoff >= rate / 2:
            return signal
        smooth = sosfiltfilt(butter(4, cutoff, fs=rate, output="sos"), signal, axis=0)
        # Where the rows begin or break off, the filter lets the vibration through.
        ends = np.concatenate([[True], np.diff(time) > 1.5 / rate])
        ends[-1] = True
        inner = ~maximum_filter1d(ends, 2 * round(_SETTLING * rate / cutoff) + 1)
        if not inner.any():
            return signal
        return np.transpose([np.interp(time, time[inner], column[inner]) for column in smooth.T])


def calm_sensors(motion: EvenRecording, gears: Gears) -> Sensors | None:
    """If the arm rang under its own controller, which is no noise, the sensors without that."""
    band = [_BELOW * gears.resonance[0], min(_ABOVE * gears.resonance[1], _TOP * motion.rate)]
    if not gears.shown or band[0] >= band[1]:
        return None
    joints, states = motion.position.shape[1], np.hstack([motion.position, motion.velocity])
    meter, tops = SensorMeter(2 * joints, joints), []
    stop = butter(4, band, "bandstop", fs=motion.rate, output="sos")
    for stretch in motion.stretches:
        if len(rows := states[stretch]) > _SEGMENT * motion.rate + 30:
            steps = np.where(np.arange(len(rows)), motion.period, 0.0)
            meter.add(steps, sosfiltfilt(stop, rows, axis=0))
            share, power = periodogram(rows, window="hann", axis=0)
            tops.append(power[share > _TOP])
    calm = meter.result()
    if not (motion.sensors.velocity_rms > _RANG * calm.velocity_rms).any():
        return None
    white = np.sqrt(np.vstack(tops).mean(axis=0) / 2)
    less = np.minimum(_COLOURED * white / np.maximum(calm.noise_rms, 1e-300), 1)
    return replace(
        motion.sensors, noise_rms=less * calm.noise_rms, noise_bound=less * calm.noise_bound
    )


def velocity_lag(motion: EvenRecording) -> float:
    """The seconds by which the velocities trail the rate of the positions."""
    rows = motion.usable
    behind = (motion.smooth(motion.position, 1) - motion.smooth(motion.velocity))[rows]
    acceleration = motion.smooth(motion.position, 2)[rows]
    changes = np.sum(acceleration * motion.smooth(motion.velocity, 1)[rows])
    if changes <= np.sum(acceleration**2) / 2:  # the arm hardly moves, and both are noise
        return 0.0
    lag = float(np.sum(behind * acceleration) / changes)
    return lag if lag > _LEAST_LAG * motion.period else 0.0


def find_gears(motion: EvenRecording, arm: Arm, drive: Response, lag: float) -> Gears:
    """``arm`` has the rotors that were found, and ``lag`` is the velocities'."""
    spectra = _spectra(motion, arm)
    if spectra is None:
        return Gears()
    s, keep = 2j * np.pi * spectra.hertz, lag / (lag + motion.period)
    sensor = (1 - keep) / (1 - keep * np.exp(-s * motion.period)) / s
    driven = np.exp(-s * (drive.dead_time + motion.period / 2)) / (1 + s * drive.lag)
    rigid, costs = 0.0, []
    for mode, ratio in enumerate(spectra.ratios):
        omega = 2 * np.pi * _CANDIDATES[:, None, None]
        omega = omega * math.sqrt((1 + 1 / ratio) / (1 + 1 / spectra.ratios[0]))
        shape = s**2 / (s**2 + 2 * np.array(_DAMPING_RATIOS)[:, None] * omega * s + omega**2)
        geared = sensor * np.array([1 - shape, 1 + ratio * shape])
        costs.append(spectra.cost(mode, geared, driven).min(axis=-1))
        rigid += float(spectra.cost(mode, sensor, driven))
    heavy = spectra.ratios >= min(_HEAVY, spectra.ratios[0])
    loose = minimum_filter1d(np.array(costs)[~heavy], _NEIGHBOURS, mode="nearest").sum(axis=0)
    total = np.array(costs)[heavy].sum(axis=0) + loose
    possible = total < min(total.min(), rigid) + _EVIDENCE
    if total.min() > rigid - _EVIDENCE:
        usual = (USUAL_RESONANCE[0] <= _CANDIDATES) & (USUAL_RESONANCE[1] >= _CANDIDATES)
        possible &= usual
        # Stiff, well damped gears hardly show on the link's side, so no recording rules them out.
        faint = np.outer(np.array(_SIDES) == "link", _CANDIDATES > _FAINT)
        if not (possible & (~faint | (total < rigid))).any():
            return Gears((math.inf, math.inf))
        least = max(_CANDIDATES[possible.any(axis=0)].min() / _SPREAD, USUAL_RESONANCE[0])
        return Gears((least, USUAL_RESONANCE[1]), _side(possible))

    # Gears differ, so a heavy mode that clearly resonates elsewhere widens the range.
    side, best = np.unravel_index(total.argmin(), total.shape)
    near = np.abs(np.arange(len(_CANDIDATES)) - best) <= _FAR
    for cost in np.where(near, np.array(costs)[heavy, side], np.inf):
        possible[side, cost.argmin()] |= cost.min() < cost[best] - _EVIDENCE
    hertz = _CANDIDATES[possible.any(axis=0)]
    return Gears((hertz.min() / _SPREAD, hertz.max() * _SPREAD), _side(possible), shown=True)


def _side(possible: NDArray[np.bool_]) -> str:
    return "either" if possible.any(axis=1).all() else _SIDES[possible.any(axis=1).argmax()]


@dataclass(frozen=True, eq=False)
class _Spectra:
    """Of each mode's velocity and commanded acceleration, the heaviest mode first.

    Attributes:
        ratios: Of the links' inertia to the rotors' in each mode.
        pieces: How many independent pieces they are the mean of.
    """

    hertz: Vector
    ratios: Vector
    velocity: Vector
    command: Vector
    cross: NDArray[np.complex128]
    pieces: float

    def cost(
        self, mode: int, arms: NDArray[np.complex128], drive: NDArray[np.complex128]
    ) -> Vector:
        """The negative log likelihood of ``arms``: responses from acceleration to velocity.

        What a command does not explain is a sum, in shares that are fitted, of steps and ramps of
        friction, slow pushes, and noise on the velocity and on a differenced position.
        """
        whole, band = arms * drive, self.hertz >= _SLOWEST
        left = self.velocity[mode] - 2 * (whole.conj() * self.cross[mode]).real
        left = np.maximum(left + np.abs(whole) ** 2 * self.command[mode], 1e-300)[..., band]
        power, hertz = np.abs(arms[..., band]) ** 2, self.hertz[band]
        kinds = np.stack(
            np.broadcast_arrays(power / hertz**2, power / hertz**4, hertz**-6, 1.0, hertz**2), -2
        )
        kinds = kinds * (left[..., None, :] / kinds).min(axis=-1, keepdims=True)
        for _ in range(_ITERATIONS):
            inverse = 1 / kinds.sum(axis=-2)[..., None]
            kinds *= (kinds @ (left[..., None] * inverse * inverse)) / (kinds @ inverse)
        expected = kinds.sum(axis=-2)
        # Under feedback the likelihood has the log of the return difference too. That sums to 0
        # over all frequencies, so what is missing is its sum over those that are left out.
        damping = -np.median((self.cross[mode].real / self.velocity[mode])[band])
        missing = np.log(np.abs(1 + damping * whole[..., ~band]) ** 2).sum(axis=-1)
        return self.pieces * ((left / expected + np.log(expected)).sum(axis=-1) + missing)


def _spectra(motion: EvenRecording, arm: Arm) -> _Spectra | None:
    length = round(_SEGMENT * motion.rate)
    starts = [
        start
        for stretch in motion.stretches
        for start in range(stretch.start, stretch.stop - length, length // 2)
    ]
    if motion.command is None or not starts:
        return None
    starts = starts[:: math.ceil(len(starts) / _SEGMENTS)]
    hertz, window = np.fft.rfftfreq(length, motion.period), np.hanning(length)[:, None]
    band = (hertz > 0) & (hertz < motion.rate / 2)
    undo = 2 * np.sin(np.pi * hertz[band] * motion.period)  # steps leak less than the signal does
    mass = ca.Function("mass", [arm.q], [arm.body.mass_matrix(arm.q)])
    ratios, pieces = [], []
    for start in starts:
        rows, whole = slice(start, start + length + 1), mass(motion.position[start + length // 2])
        links = whole.full() - np.diag(arm.body.rotor_inertia)
        rotors = np.maximum(arm.body.rotor_inertia, _LEAST_ROTOR * np.diag(links))
        ratio, shapes = (part[..., ::-1][..., :_MODES] for part in eigh(links, np.diag(rotors)))
        signals = (
            motion.velocity[rows] * rotors @ shapes,
            motion.command[rows] @ shapes / (1 + ratio),
        )
        ratios.append(ratio)
        pieces.append(np.fft.rfft(window * np.diff(signals, axis=1), axis=1)[:, band])
    velocity, command = np.transpose(pieces, (1, 0, 3, 2)) / undo
    return _Spectra(
        hertz=hertz[band].astype(float),
        ratios=np.maximum(np.median(ratios, axis=0), 1e-3),
        velocity=np.mean(np.abs(velocity) ** 2, axis=0) + 1e-300,
        command=np.mean(np.abs(command) ** 2, axis=0),
        cross=np.mean(command.conj() * velocity, axis=0),
        pieces=len(starts) / 2,
    )
