"""An arm that takes position or velocity commands, modelled by its servos and not by its masses."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.dynamics.rigid_body import RigidBody

_FASTEST_POLE = 0.9  # of the rate
_LEAST_DAMPING = 0.7  # of a model that stands for a faster servo


@dataclass(frozen=True, eq=False)
class Servo:
    """y'' / bandwidth^2 + lag y' + y = u(t - delay) - sag, for each joint.

    y is what the command asks for: the position, or the velocity. Each field has a number a joint.
    """

    delay: Vector
    bandwidth: Vector
    damping: Vector
    sag: Vector

    @property
    def lag(self) -> Vector:
        """How far y trails a ramp, besides the delay."""
        return 2 * self.damping / self.bandwidth

    def coefficients(
        self, interface: str, rate: float, delay: float, max_bandwidth: float
    ) -> tuple[Vector, Vector]:
        """``inertia`` and ``viscosity`` of the filter's model, which has one ``delay`` for all.

        The model trails a ramp by as much as the servo, where it can. It is no faster than
        ``max_bandwidth`` or than the samples, since the margins are first order in the period.
        """
        lag, shortest = self.delay + self.lag - delay, 1 / (_FASTEST_POLE * rate)
        fastest = np.minimum(self.bandwidth, min(max_bandwidth, 1 / shortest))
        if interface == "velocity":
            return np.maximum(lag, max(1 / max_bandwidth, shortest)), np.ones(len(lag))
        damping = np.where(fastest < self.bandwidth, _LEAST_DAMPING, np.minimum(self.damping, 0.5))
        lag = np.maximum(lag, 2 * damping / fastest)
        return np.maximum(fastest**-2, lag * shortest), lag


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Factors on a servo's bandwidth and lag, either way, and seconds on its delay."""

    bandwidth: Vector
    lag: Vector
    delay: Vector


class ServoArm(Arm):
    """inertia q'' + viscosity q' + k q = u - sag + w, with k = 1 for a position u, and else 0.

    w is the deflection: all that moves a joint besides its command, in the command's unit. Of
    ``body``, only the kinematics and the limits count.
    """

    def __init__(
        self,
        body: RigidBody,
        link: str,
        interface: str,
        servo: Servo,
        coefficients: tuple[Vector, Vector],
        lower: Vector,
        upper: Vector,
    ) -> None:
        self.body, self.link, self.joints, self.servo = body, link, body.joints, servo
        self.inertia, self.viscosity = coefficients
        n = len(self.joints)
        self.q, self.v = ca.SX.sym("q", n), ca.SX.sym("v", n)
        self.wrench_weights, self.weighted_channels = np.zeros(6), 0
        bias = self.viscosity * self.v + servo.sag + (self.q if interface == "position" else 0)
        gain = ca.diag(ca.SX(1 / self.inertia))
        self.system = self._system(-gain @ bias, gain, gain, lower, upper)

    def deflection(self, disturbance: Vector) -> Vector:
        """The w of a ``disturbance`` of the state's derivative, or of rows of them."""
        return self.inertia * disturbance[..., len(self.joints) :]
