"""A slow motion about the start that shows an arm's friction, inertia, masses and resonance."""

import numpy as np

from iidob_ros.core.errors import SettingsError
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.models.safe_set import SafeSet

_SHORTEST, _LONGEST = 10.0, 3600.0
_FADE = 3.0  # seconds in which the motion sets in, and ends
_REACH = {False: 0.6, True: 0.15}  # by whether the joint is prismatic: rad, or m
_USUAL_SPEED = {False: 3.0, True: 0.5}  # stands in for a limit that is missing or higher
_RANGE_SHARE = 0.7  # of the way from the start to each limit
_KEPT_GAP = 0.25  # of the least barrier at the start

# A slow sine covers the range, a middling one reverses friction, and a quick one shows the rotor.
_TRAVEL_SHARES = np.array([0.8, 0.17, 0.03])
_SPEED_SHARES = np.array([0.45, 0.33, 0.22])
_QUICKEST = 9.0  # rad/s
_SHRINKING, _SHRINKINGS = 0.75, 10
_TEST_RATE = 25

_SWEEP_HERTZ, _SWEEP_SECONDS = (8.0, 70.0), 10.0
_SWEEP_SHARE = 0.03  # of a joint's speed: its velocity's amplitude, at low frequencies
_SWEEP_CORNER = 150.0  # rad/s, above which the amplitude of its acceleration is constant instead
_SWEEP_FADE, _SWEEP_STAGGER = 0.1, 0.4  # of its duration: to set in, and between the joints
_TINY_STEP = 1e-5


class Excitation:
    """Three sines a joint, no two of one frequency, that fade in and out at ``model.start``.

    Half way, an arm that takes torques also trembles: a faint sine sweeps up past its resonance.

    Args:
        speed_share: Of each joint's speed limit, which it does not exceed.

    Attributes:
        sweep: When the trembling begins and ends, in seconds. They are equal if there is none.

    Raises:
        SettingsError: There is no room for a motion around the start.
    """

    def __init__(self, model: Model, duration: float, speed_share: float) -> None:
        if model.arm is None:
            raise SettingsError("An excitation is for a URDF arm.")
        if not (_SHORTEST <= duration <= _LONGEST and speed_share <= 1):
            raise SettingsError(
                f"The duration must be {_SHORTEST:g} to {_LONGEST:g} s, and the speed at most 1."
            )
        self.joints, self.duration, n = model.arm.joints, duration, len(model.arm.joints)
        self._start = start = model.start[:n]
        reach, usual = (
            [table[p] for p in model.arm.body.prismatic] for table in (_REACH, _USUAL_SPEED)
        )
        up = np.minimum(_RANGE_SHARE * (model.upper[:n] - start), reach)
        down = np.minimum(_RANGE_SHARE * (start - model.lower[:n]), reach)
        safe_set = SafeSet(model)
        nearest, gap = safe_set.least(np.append(start, np.zeros(n)))
        if not gap >= 0:
            raise SettingsError(f"`start` is outside the barrier '{nearest}'. Move it.")
        speed = speed_share * np.minimum(model.upper[n:], usual)
        length = min(_SWEEP_SECONDS, duration / 4) * model.interface.is_torque
        first = (duration - length * (1 + _SWEEP_STAGGER)) / 2
        self.sweep, self._sweep_length = (first, duration - first), length
        self._sweep_starts = np.linspace(first, first + _SWEEP_STAGGER * length, n)
        self._sweep_speed = _SWEEP_SHARE * speed * bool(length)
        speed = speed - self._sweep_speed
        self._centre, self._amplitudes = (up - down) / 2, np.outer((up + down) / 2, _TRAVEL_SHARES)
        # Steps of the golden ratio keep all frequencies apart, however many joints there are.
        detuning = 1 - 0.35 * (np.arange(3 * n).reshape(n, 3) * 0.618034 % 1)
        frequencies = np.outer(speed, _SPEED_SHARES) / self._amplitudes
        self._frequencies = detuning * np.minimum(frequencies, _QUICKEST * np.array([0.2, 0.5, 1]))

        times = np.linspace(0, duration, round(duration * _TEST_RATE))
        for _ in range(_SHRINKINGS):
            position, velocity, _ = self._slow(times)
            states = np.hstack([position, velocity])
            slow = (np.abs(velocity) <= speed).all()
            if slow and all(safe_set.least(state)[1] >= _KEPT_GAP * gap for state in states):
                return
            self._centre *= _SHRINKING
            self._amplitudes *= _SHRINKING
        raise SettingsError(f"There is no room to move about `start`, near '{nearest}'. Move it.")

    def at(self, times: Vector) -> Vector:
        """Positions, velocities and accelerations: three tables with a row for each time."""
        motion = self._slow(times)
        if self._sweep_length:
            before, now, after = (self._tremble(times + _TINY_STEP * side) for side in (-1, 0, 1))
            rate, bend = (after - before) / 2, after - 2 * now + before
            motion += np.array([now, rate / _TINY_STEP, bend / _TINY_STEP**2])
        return motion

    def _tremble(self, times: Vector) -> Vector:
        """A sine whose frequency rises exponentially, as a position of each joint."""
        share = np.clip((times[:, None] - self._sweep_starts) / self._sweep_length, 0, 1)
        least, most = 2 * np.pi * np.array(_SWEEP_HERTZ)
        omega = least * (most / least) ** share
        phase = self._sweep_length * (omega - least) / np.log(most / least)
        fade = np.sin(np.pi / 2 * np.minimum(np.minimum(share, 1 - share) / _SWEEP_FADE, 1)) ** 2
        return (
            fade * self._sweep_speed / (omega * np.hypot(1, omega / _SWEEP_CORNER)) * np.sin(phase)
        )

    def _slow(self, times: Vector) -> Vector:
        angles, w = times[:, None, None] * self._frequencies, self._frequencies
        waves = (np.sin(angles), w * np.cos(angles), -(w**2) * np.sin(angles))
        x, v, a = ((self._amplitudes * wave).sum(axis=2) for wave in waves)
        x += self._centre
        # The fade is the quintic smooth step of the time to the nearer end.
        s = np.clip(np.minimum(times, self.duration - times) / _FADE, 0, 1)[:, None]
        pace = np.where(2 * times < self.duration, 1, -1)[:, None] / _FADE
        fade = s**3 * (10 - 15 * s + 6 * s**2)
        rise = 30 * s**2 * (1 - s) ** 2 * pace
        bend = 60 * s * (1 - s) * (1 - 2 * s) * pace**2
        return np.array(
            [self._start + fade * x, fade * v + rise * x, fade * a + 2 * rise * v + bend * x]
        )
