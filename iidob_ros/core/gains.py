"""The method's constants, each group checked against the conditions that it alone decides."""

import math
from dataclasses import dataclass

from iidob_ros.core.disturbance import DisturbanceBounds
from iidob_ros.core.errors import ConditionError


def _require_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise ConditionError(f"{name} must be a finite number > 0, but is {value}.")


@dataclass(frozen=True)
class ObserverGains:
    """The constants of Theorem 1, by the paper's names.

    Attributes:
        max_bandwidth: A cap on psi in rad/s. At or below ``gamma`` it makes the gain constant.
        initial_scaling: r(0).
    """

    gamma: float = 100.0
    eta: float = 0.01
    c: float = 5.0
    theta: float = 10.0
    k1: float = 10.0
    k2: float = 10.0
    max_bandwidth: float = math.inf
    initial_scaling: float = 1.001

    def __post_init__(self) -> None:
        _require_positive(
            gamma=self.gamma, eta=self.eta, c=self.c, theta=self.theta, k1=self.k1, k2=self.k2
        )
        if not self.max_bandwidth > 0:
            raise ConditionError(f"max_bandwidth must be > 0, but is {self.max_bandwidth}.")
        if not 1 < self.initial_scaling < math.inf:
            raise ConditionError(f"Theorem 1 needs r(0) > 1, but r(0) = {self.initial_scaling}.")

    def kappa(self, state_size: int) -> float:
        """kappa = gamma - n / (2 c) - theta, half the rate at which |z|^2 decays."""
        return self.gamma - state_size / (2 * self.c) - self.theta

    def omega(self, bounds: DisturbanceBounds, disturbance_size: int) -> float:
        """omega = (omega_1^2 + l omega_0^2 + l omega_0^4) / (2 eta), what drives |z|^2."""
        square = bounds.size * bounds.size
        total = bounds.rate * bounds.rate + disturbance_size * square * (1 + square)
        return total / (2 * self.eta)


@dataclass(frozen=True)
class FilterGains:
    """T_1 and T_2 of Lemma 1."""

    t1: float = 100.0
    t2: float = 1.0

    def __post_init__(self) -> None:
        _require_positive(t1=self.t1, t2=self.t2)

    def zeta(self, kappa: float) -> float:
        """zeta = min(2 T_1, 2 kappa - 1 / (2 T_2)), the decay rate of Lemma 1."""
        return min(2 * self.t1, 2 * kappa - 1 / (2 * self.t2))


@dataclass(frozen=True)
class BarrierGains:
    """The constants of Theorem 2.

    Attributes:
        lambdas: lambda_0, lambda_1, ... in 1/s. The last one stands for any that are missing.
        return_speed: The greatest h' that is demanded of a barrier that has been crossed.
    """

    lambdas: tuple[float, ...] = (20.0,)
    rho: float = 1.0
    rho_tilde: float = 1.0
    return_speed: float = 0.5

    def __post_init__(self) -> None:
        if not self.lambdas:
            raise ConditionError("lambdas needs at least one number.")
        _require_positive(rho=self.rho, rho_tilde=self.rho_tilde, return_speed=self.return_speed)
        _require_positive(**{f"lambda_{i}": value for i, value in enumerate(self.lambdas)})

    def level(self, index: int) -> float:
        """lambda_index."""
        return self.lambdas[min(index, len(self.lambdas) - 1)]


@dataclass(frozen=True)
class TrackingGains:
    """alpha_1 and alpha_2 of Proposition 1.

    Attributes:
        surface_time: epsilon, the time constant of the dynamic-surface variant; 0 for none.
    """

    alpha1: float = 20.0
    alpha2: float = 20.0
    surface_time: float = 0.0

    def __post_init__(self) -> None:
        _require_positive(alpha1=self.alpha1, alpha2=self.alpha2)
        if not 0 <= self.surface_time < math.inf:
            raise ConditionError(f"surface_time must be >= 0, but is {self.surface_time}.")
