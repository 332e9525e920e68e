"""The chain of barriers and the condition psi_0 + psi_1 v >= 0 of Theorem 2."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.conditions import barrier_conditions, require
from iidob_ros.core.continuous.observer import ContinuousFilter
from iidob_ros.core.errors import ConditionError, ModelError
from iidob_ros.core.gains import BarrierGains, DisturbanceBounds
from iidob_ros.core.system import System, expression

_TEST_STATES = 32
_ROUNDING = 1e-10


@dataclass(frozen=True)
class SafetyRow:
    """One barrier's ``chain`` h_0, ..., h_iota, and its row ``psi0`` + ``psi1`` v >= 0."""

    chain: tuple[ca.SX, ...]
    psi0: ca.SX
    psi1: ca.SX


def safety_rows(
    lowpass: ContinuousFilter,
    barriers: Iterable[Barrier],
    gains: BarrierGains,
    bounds: DisturbanceBounds,
) -> list[SafetyRow]:
    """A row for each member of each of ``barriers``, which must not depend on time."""
    observer, system = lowpass.observer, lowpass.observer.system
    if math.isfinite(observer.gains.max_bandwidth):
        raise ConditionError("Theorem 2 needs the whole gain psi: leave max_bandwidth out.")
    omega = observer.gains.omega(bounds, system.disturbance_size)
    rows = []
    for barrier in barriers:
        for name, values in zip(barrier.names, barrier.values, strict=True):
            member = ca.substitute(barrier.value, barrier.parameters, ca.SX(ca.DM(values)))
            h = expression(f"In continuous time, barrier '{name}'", member, system.state)
            rows.append(_row(lowpass, _chain(system, name, h, gains), gains, omega))
    return rows


def _chain(system: System, name: str, h: ca.SX, gains: BarrierGains) -> list[ca.SX]:
    """h_0 = h and h_i = h_{i-1}' + lambda_{i-1} h_{i-1}, up to the one whose rate holds u."""
    chain = [h]
    for level in range(system.state_size):
        slope = ca.jacobian(chain[-1], system.state)
        if _reaches(system, slope, system.input_matrix):
            return chain
        if _reaches(system, slope, system.disturbance_matrix):
            raise ModelError(
                f"The disturbance reaches barrier '{name}' in derivative {level + 1}, "
                "before the input does. Theorem 2 does not cover that."
            )
        chain.append(slope @ system.drift + gains.level(level) * chain[-1])
    raise ModelError(f"The input reaches no derivative of barrier '{name}'.")


def _reaches(system: System, slope: ca.SX, matrix: ca.SX) -> bool:
    """Whether ``slope @ matrix`` is more than the rounding error of its terms somewhere."""
    excess = ca.fabs(slope @ matrix) - _ROUNDING * ca.fabs(slope) @ ca.fabs(matrix)
    at_states = ca.Function("excess", [system.state], [excess])
    return bool(np.any(at_states(system.test_states(_TEST_STATES).T).full() > 0))


def _row(
    lowpass: ContinuousFilter, chain: list[ca.SX], gains: BarrierGains, omega: float
) -> SafetyRow:
    observer, system = lowpass.observer, lowpass.observer.system
    x, r, kappa, zeta = system.state, observer.scaling, observer.kappa, lowpass.zeta
    degree = len(chain)
    require(barrier_conditions(gains, degree, kappa, zeta))

    slope, rate = ca.jacobian(chain[-1], x), gains.level(degree - 1)
    top = (  # h_iota
        slope @ (system.dynamics + lowpass.filtered)
        - (1 + r**2) * ca.sumsqr(slope) / (2 * gains.rho_tilde * (zeta - rate))
        - gains.rho_tilde * omega
        + rate * chain[-1]
    )
    slope, rate = ca.jacobian(top, x), gains.level(degree)
    psi0 = (
        slope @ observer.velocity
        + ca.jacobian(top, r) * observer.scaling_rate
        + ca.jacobian(top, lowpass.error) @ lowpass.rate  # d/de_f is d/dd_f
        - r**2 * ca.sumsqr(slope) / (gains.rho * (4 * kappa - 2 * rate))
        - gains.rho * omega
        + rate * top
    )
    return SafetyRow((*chain, top), psi0, ca.jacobian(top, system.input))
