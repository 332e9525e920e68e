"""The paper's bounds on the observer's and the filter's errors, as functions of time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.conditions import filter_conditions, observer_conditions, require
from iidob_ros.core.errors import ConditionError
from iidob_ros.core.gains import DisturbanceBounds, FilterGains, ObserverGains
from iidob_ros.core.system import System, Vector


class ErrorBounds:
    """What Theorem 1 and Lemma 1 guarantee from x_hat(0) = x(0) and d_f(0) = d_hat(0).

    They are proved in continuous time. Each method takes seconds since the start: one number, an
    array, or infinity for the limit.

    Args:
        initial_error: A bound on |d_hat(0) - d(0)|. With d_hat(0) = 0, omega_0 |p(x(0))| is one.
    """

    def __init__(
        self,
        system: System,
        observer_gains: ObserverGains,
        filter_gains: FilterGains,
        disturbance: DisturbanceBounds,
        initial_error: float,
    ) -> None:
        require(observer_conditions(observer_gains, system.state_size))
        self.kappa = observer_gains.kappa(system.state_size)
        require(filter_conditions(filter_gains, self.kappa))
        if math.isfinite(observer_gains.max_bandwidth):
            raise ConditionError(
                f"max_bandwidth = {observer_gains.max_bandwidth} voids the bounds of Theorem 1, "
                "which need the whole gain psi."
            )
        if not 0 <= initial_error < math.inf:
            raise ConditionError(f"initial_error must be finite and >= 0, but is {initial_error}.")
        self.omega = observer_gains.omega(disturbance, system.disturbance_size)
        self.zeta = filter_gains.zeta(self.kappa)
        self.chi = min(
            2 * self.kappa - 1 / (2 * observer_gains.k2),
            2 * observer_gains.k1,
            observer_gains.theta,
        )
        self._theta = observer_gains.theta
        self._r0 = observer_gains.initial_scaling
        self._z0 = initial_error / self._r0

    def scaled_error(self, time: ArrayLike) -> Vector:
        """|z| <= rho_z = sqrt(|z(0)|^2 exp(-2 kappa t) + omega / kappa)."""
        return _envelope(self._z0**2, 2 * self.kappa, self.omega / self.kappa, time)

    def scaling(self, time: ArrayLike) -> Vector:
        """r <= rho_r = sqrt((|z(0)|^2 + r(0)^2) exp(-chi t) + (theta + 2 omega) / chi)."""
        floor = (self._theta + 2 * self.omega) / self.chi
        return _envelope(self._z0**2 + self._r0**2, self.chi, floor, time)

    def estimate_error(self, time: ArrayLike) -> Vector:
        """|d_hat - d| <= rho_d = rho_z rho_r."""
        return self.scaled_error(time) * self.scaling(time)

    def filter_error(self, time: ArrayLike) -> Vector:
        """|d_f - d_hat| <= rho_f = sqrt((|z(0)|^2 - s) exp(-zeta t) + s),  s = 2 omega / zeta."""
        floor = 2 * self.omega / self.zeta
        return _envelope(self._z0**2 - floor, self.zeta, floor, time)

    @property
    def ultimate(self) -> float:
        """lim sup |d_hat - d| <= sqrt(omega (theta + 2 omega) / (kappa chi))."""
        return float(self.estimate_error(math.inf))


def _envelope(transient: float, rate: float, floor: float, time: ArrayLike) -> Vector:
    return np.sqrt(transient * np.exp(-rate * np.asarray(time, dtype=float)) + floor)
