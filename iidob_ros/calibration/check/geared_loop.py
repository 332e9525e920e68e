"""The loop at an active barrier, around arms whose gears are springs.

In each mode of an arm, a command that should accelerate it by 1 accelerates the encoder by

    1 + residue s^2 / (s^2 + 2 zeta omega s + omega^2)

The residue is -1 for an encoder on the link's side of the gear. On the motor's side it is the
mode's ratio of the links' inertia to the rotors'.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from iidob_ros.calibration.check.loop import LinearLoop
from iidob_ros.core.estimation.blend import Basis, Blend
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.settings.arm.gears import describe_gears, resonance_range
from iidob_ros.settings.margin_cost import resting_states
from iidob_ros.settings.stages import Stages

Response = NDArray[np.complex128]

DAMPING_RATIO = 0.03
_USUAL_RATIO, _GREATEST_RATIO = 10.0, 20.0  # of inertias; the first stands in for unknown rotors
_RESONANCE_STEP, _FREQUENCY_STEP = 1.07, 1.012
_SLOWEST, _SLOWEST_SWING = 2.0, 10.0  # rad/s
_CLEARANCE = 0.05  # of the return difference from 0


@dataclass(frozen=True)
class GearedArms:
    """All the arms that a config allows for.

    Attributes:
        resonance: The range of the lowest one, in Hz.
        encoder: The side of the gears on which positions are measured, or ``either``.
        ratio: The greatest ratio of the links' inertia to the rotors' among the modes.
        gains: The least and the greatest true effect of a command over the model's.
        dampings: In 1/s, at the rotors: what dry friction amounts to in swings of several sizes.
    """

    sampling: Sampling
    resonance: tuple[float, float]
    encoder: str
    ratio: float
    gains: tuple[float, float] = (1.0, 1.0)
    dampings: tuple[float, ...] = (0.0,)

    @classmethod
    def of(cls, stages: Stages, arm: Arm) -> "GearedArms":
        ratio, rotors = _USUAL_RATIO, np.diag(arm.body.rotor_inertia)
        if arm.body.rotor_inertia.all():
            mass = ca.Function("mass", [arm.system.state], [arm.body.mass_matrix(arm.q)])
            masses = (mass(state).full() for state in resting_states(stages.model))
            ratio = max(eigh(x - rotors, rotors, eigvals_only=True)[-1] for x in masses)
        resonance, encoder = resonance_range(stages.settings), stages.settings["model.encoder"]
        return cls(stages.sampling, resonance, encoder, min(ratio, _GREATEST_RATIO))

    def __str__(self) -> str:
        return describe_gears(self.resonance, self.encoder)

    @cached_property
    def frequencies(self) -> NDArray[np.float64]:
        """In rad/s, up to half the rate."""
        return _steps(_SLOWEST, math.pi * self.sampling.rate, _FREQUENCY_STEP)

    @cached_property
    def responses(self) -> Response:
        """The true acceleration over the model's, a row for each mode of each arm."""
        s, jitter = 1j * self.frequencies, self.sampling.jitter
        swinging = s / (s + _SLOWEST_SWING) ** 2
        modes, (least, most) = [], self.resonance
        lowest = 2 * np.pi * _steps(least, most, _RESONANCE_STEP) if most < math.inf else ()
        # A mode that moves lighter links resonates higher on the same gears.
        ratios = {min(ratio, self.ratio) for ratio in (math.inf, self.ratio / 3, 1.0, 0.2)}
        for first, ratio in product(lowest, sorted(ratios)):
            omega = first * math.sqrt((1 + 1 / ratio) / (1 + 1 / self.ratio))
            shape = s**2 / (s**2 + 2 * DAMPING_RATIO * omega * s + omega**2)
            sides = {"link": 1 - shape, "motor": 1 + ratio * shape}
            for side, damping in product(sides, self.dampings):
                if self.encoder in (side, "either"):
                    modes.append(sides[side] / (1 + damping * swinging * sides["motor"]))
        arms = [*modes, *(np.full_like(s, gain) for gain in self.gains)]
        return np.array([arm * np.exp(-s * off) for arm in arms for off in {-jitter, jitter}])

    def of_basis(self, responses: NDArray[np.float64], basis: Basis) -> Response:
        """Pulse ``responses`` of a blend's ``basis``, by frequency."""
        return np.asarray(responses @ np.exp(-1j * np.outer(basis.time, self.frequencies)), complex)

    def settle_with_blend(self, blend: Blend) -> bool:
        """The estimate takes over a share of what the arm does beyond its model, at any lambdas."""
        return _settles(1 + (self.responses - 1) * self.of_basis(blend.response, blend.basis))

    def settle_in(self, loop: LinearLoop, velocity_lag: float) -> bool:
        """In a ``loop`` that feeds the measured position and velocity back."""
        s, (by_position, by_velocity) = 1j * self.frequencies, loop.responses(self.frequencies)
        velocity = s * (self.responses / (1 + s * velocity_lag) - 1)
        return _settles(1 - by_position * (self.responses - 1) - by_velocity * velocity)


def _settles(difference: Response) -> bool:
    """Nyquist's test, with a row of return differences for each arm: none nears or circles 0."""
    turned = np.angle(difference[:, 1:] / difference[:, :-1]).sum(axis=1)
    return bool((np.abs(turned) < np.pi).all() and np.abs(difference).min() > _CLEARANCE)


def _steps(least: float, most: float, factor: float) -> NDArray[np.float64]:
    return np.geomspace(least, most, math.ceil(math.log(most / least, factor)) + 1)
