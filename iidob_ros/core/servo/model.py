"""The servos' model, and the tube around it in which the arm is taken to stay."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.system import System, Vector

#: The time constant, in seconds, with which the tube narrows again after a fast motion.
RELEASE = 0.25

#: Through how many equal lags the observer passes the deviation.
LAGS = 2


@dataclass(frozen=True, eq=False)
class Servo:
    """m'' / bandwidth^2 + lag m' + m = p(t - delay), for each joint.

    m is the model's position. The set point p is a position command less ``sag``, or the integral
    of a velocity command less ``sag``. A negative delay stands for a feedforward of p's speed.
    """

    delay: Vector
    bandwidth: Vector
    damping: Vector
    sag: Vector

    @property
    def lag(self) -> Vector:
        """How far m trails a ramp, besides the delay."""
        return 2 * self.damping / self.bandwidth

    @property
    def trail(self) -> Vector:
        """How far m trails a ramp in all."""
        return self.delay + self.lag


@dataclass(frozen=True, eq=False)
class Tube:
    """What is assumed of the deviation q - m, and how the filter makes up for it.

    Attributes:
        radius: How far the arm may be from where the filter expects it.
        speed: Above this norm of the joints' velocities, the radius grows in proportion.
        largest_shift: The filter makes up for no larger deviation than this.
        leads: The shift runs ahead by these two rows times its speed and its acceleration.
        coupling: From the positions to the share of each joint's jolt that each joint feels.
    """

    radius: Vector
    speed: Vector
    largest_shift: Vector
    leads: Vector
    coupling: ca.Function

    @property
    def growth(self) -> Vector:
        """The radius for each unit of speed, above ``speed``."""
        return self.radius / self.speed


class SetPointSystem(System):
    """The set point p as a double integrator, whose acceleration the command chooses.

    A position command is ``order`` = 2 integrals of that acceleration, and a velocity command 1.
    """

    def __init__(self, like: System, order: int, period: float, sag: Vector) -> None:
        n = like.input_size
        super().__init__(
            like.state,
            like.drift,
            like.input_matrix / period**order,
            like.disturbance_matrix,
            state_names=like.state_names,
            input_names=like.input_names,
            region=(like.region[0], like.region[1]),
        )
        self._holds, self._sag = (order - 1) * np.eye(n, 2 * n), sag

    def holding_input(self, state: ArrayLike) -> Vector:
        return self._holds @ np.asarray(state, dtype=float) + self._sag


def free_motion(
    offset: ca.SX, rate: ca.SX, bandwidth: ca.SX, damping: ca.SX, dt: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """A servo's offset from its path, and that offset's rate, ``dt`` later. It is exact."""
    decay = damping * bandwidth
    root = bandwidth * ca.sqrt(ca.fmax(ca.fabs(1 - damping**2), 1e-10))
    slow, fast, fading = (ca.exp((sign * root - decay) * dt) for sign in (damping > 1, -1, 0))
    even = ca.if_else(damping > 1, (slow + fast) / 2, fading * ca.cos(root * dt))
    odd = ca.if_else(damping > 1, (slow - fast) / 2, fading * ca.sin(root * dt)) / root
    return (
        even * offset + odd * (decay * offset + rate),
        even * rate - odd * (bandwidth**2 * offset + decay * rate),
    )
