"""Disturbances and nominal controllers that try to get a system across its barriers."""

import casadi as ca
import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.simulation.loop import Loop


class Pusher:
    """A disturbance that always changes at its full rate, up to its full size, in every group.

    ``style`` says where it heads: ``press`` at the nearest barrier; ``slam`` away from it and then
    back, since a change is what an observer lags behind; ``wander`` anywhere; ``shake`` back and
    forth within a few samples.

    Args:
        channels: A row for each channel of w, which places it among the simulator's channels.
        sizes, rates: For each group of the filter's bounds.
    """

    STYLES = ("press", "slam", "wander", "shake")

    def __init__(
        self,
        loop: Loop,
        style: str,
        channels: Vector,
        sizes: Vector,
        rates: Vector,
        random: np.random.Generator,
    ) -> None:
        self._plant, self._style, self._random = loop.simulator, style, random
        system, self._channels = loop.model.system, channels
        counts = [group.count for group in loop.stages.bounds.groups] or [len(channels)]
        groups = np.repeat(np.arange(len(counts)), counts)
        self._same_group = (groups[:, None] == groups).astype(float)
        self._size, self._rate = sizes[groups], rates[groups]
        effects = []
        for barrier in loop.model.barriers:
            slope = ca.jacobian(barrier.value, system.state)
            if (slope @ system.disturbance_matrix).is_zero():
                slope = ca.jacobian(slope @ system.drift, system.state)
            effects.append(slope @ system.disturbance_matrix)
        self._effects = ca.Function("effects", [system.state], [ca.densify(ca.vertcat(*effects))])
        self._goal = self._w = self._anywhere()
        self._next_turn, self._sign = 0.0, 1.0

    def __call__(self, times: Vector) -> Vector:
        now, elapsed = times[0, 0], times - times[0]
        if now >= self._next_turn:
            self._turn(now)
        gap = self._goal - self._w
        reach = self._rate * elapsed[-1, 0]
        share = np.minimum(1.0, reach / self._norms(gap))
        path = self._w + gap * share * elapsed / (elapsed[-1] + 1e-300)
        self._w = path[-1]
        return path @ self._channels

    def _turn(self, now: float) -> None:
        swing = 2 * np.median(self._size / self._rate)
        longest = {"press": 0.04, "slam": 1.3 * swing, "wander": swing, "shake": 0.02}[self._style]
        self._next_turn = now + self._random.uniform(0.3, 1) * longest
        if self._style == "wander":
            self._goal = self._anywhere()
            return
        self._sign = 1.0 if self._style == "press" else -self._sign
        effect = self._effects(self._plant.state).full()[np.argmin(self._plant.truth.barriers)]
        self._goal = -self._sign * self._size * effect / self._norms(effect)

    def _anywhere(self) -> Vector:
        direction = self._random.normal(size=len(self._channels))
        return self._size * direction / self._norms(direction)

    def _norms(self, w: Vector) -> Vector:
        """For each channel, the norm of its group."""
        return np.sqrt(self._same_group @ w**2) + 1e-12


class Jumps:
    """A reference that jumps between random places, most of them beyond the limits."""

    def __init__(self, random: np.random.Generator, centre: Vector, reach: float) -> None:
        self._places = centre + random.uniform(-reach, reach, (64, len(centre)))
        self._dwell = random.uniform(0.4, 1.5)

    def at(self, time: float) -> Vector:
        place = self._places[int(time / self._dwell) % len(self._places)]
        return np.vstack([place, np.zeros((2, len(place)))])


class Rammer:
    """A nominal controller with no feedback: a large constant input, which now and then flips."""

    lead = 0.0

    def __init__(self, input_size: Vector | float, centre: Vector, towards: Vector | None) -> None:
        self._input_size, self._centre, self._towards = input_size, centre, towards

    def step(self, estimate: object, target: Vector) -> Vector:
        direction = np.sign(target[0] - self._centre) if self._towards is None else self._towards
        return self._input_size * direction

    def note_sent(self, command: Vector) -> None:
        """It does not care what became of its command."""
