"""Damped gravity compensation: what holds an arm when its controller cannot."""

import math

import casadi as ca
import numpy as np

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.system import Vector, broadcast
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.model import Model

# Of the effort limit: one joint that gravity saturates must not undamp the rest.
_LEAST_HEADROOM = 0.1


class Fallback:
    """tau = G(q) - k M(q) q', under which the kinetic energy decays as exp(-2 k t).

    Through M every joint slows at the same rate k, so one bound serves a shoulder and a light
    wrist alike. With a lag L from a sample to the end of its command, k <= 1 / (e L) does not
    overshoot, and is stable up to 4 times that lag, or down to a quarter of the model's inertia.
    Near a limit k is lowered for all joints at once, since clipping one could add energy.

    Without a new state, the last momentum M q' is stepped by the torque beyond G that was sent.
    So the braking impulse adds up to that momentum, and the command ends at G of the last pose.

    Args:
        rate: k, where the lag and the limits allow it.
        period: How long a command is held.
        latency: The time from a sample to its command, unless a sample is seen to be older.

    Attributes:
        holding, mass: G and M at the last state. G cancels the drives' known offset too.
        gravity: The weight alone, which is what a robot adds to its commands.
    """

    def __init__(self, model: Model, arm: Arm, rate: float, period: float, latency: float) -> None:
        n = len(arm.joints)
        self._rate, self._period, self._latency = rate, period, latency
        self._effort = broadcast("The effort limit", model.limits.effort, n)
        self._speed_limit = model.upper[n:]
        # A torque A decays at the rate k A. Beyond the rate limit it would linger, and overshoot.
        self._effort_rate = broadcast("The effort rate limit", model.limits.rate, n)
        mass, holding = arm.body.mass_matrix(arm.q), arm.body.gravity_torque(arm.q)
        self.kernel = Kernel(
            {"state": ca.vertcat(arm.q, arm.v)},
            {
                "gravity": holding + arm.body.offset,
                "holding": holding,
                "mass": mass,
                "momentum": mass @ arm.v,
            },
        )
        self._state = self.kernel.inputs["state"]
        self.gravity: Vector = self.kernel.outputs["gravity"]
        self.holding: Vector = self.kernel.outputs["holding"]
        self.mass = self.kernel.outputs["mass"].reshape(n, n)
        self._momentum = self.kernel.outputs["momentum"]
        self._age, self._fresh = 0.0, True
        self._used: float | None = None

    @property
    def speed(self) -> float:
        """That of the fastest joint, less what was braked since it was measured."""
        return float(np.abs(np.linalg.solve(self.mass, self._momentum)).max())

    def observe(self, state: Vector, age: float) -> None:
        """Take a new state, which is ``age`` seconds old."""
        self._state[:] = state
        self.kernel.run()
        self._age, self._used, self._fresh = age, None, True

    def torque(self, now: float, sent: Vector) -> Vector:
        """The whole torque to apply from ``now``. ``sent`` is what the limits made of the last."""
        if self._used is not None:
            if self._fresh:  # No later state confirms it: a speed past the limit is not believed.
                speeds = np.abs(self._state[len(sent) :])
                self._momentum /= max(float((speeds / self._speed_limit).max()), 1.0)
                self._fresh = False
            self._momentum += (sent - self.holding) * (now - self._used)
        self._used = now
        lag = max(self._latency, self._age) + self._period
        gain = min(self._rate, 1 / (math.e * lag))
        damping = -gain * self._momentum
        spare = self._effort - np.maximum(np.sign(damping) * self.holding, 0)
        headroom = np.minimum(
            np.maximum(spare, _LEAST_HEADROOM * self._effort), self._effort_rate / gain
        )
        return self.holding + damping / max(float((np.abs(damping) / headroom).max()), 1.0)
