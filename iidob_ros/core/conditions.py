"""The inequalities that the paper's theorems ask of the gains, with their numbers."""

from collections.abc import Iterable
from dataclasses import dataclass

from iidob_ros.core.errors import ConditionError
from iidob_ros.core.gains import BarrierGains, FilterGains, ObserverGains
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import System, Vector


@dataclass(frozen=True)
class Condition:
    """``source`` needs ``greater`` > ``lesser``, as ``inequality`` spells out."""

    source: str
    inequality: str
    greater: float
    lesser: float
    remedy: str

    @property
    def holds(self) -> bool:
        return self.greater > self.lesser

    def __str__(self) -> str:
        numbers = f"{self.greater:.6g} > {self.lesser:.6g}"
        if self.holds:
            return f"{self.source}: {self.inequality} ({numbers})"
        return f"{self.source} needs {self.inequality}, but {numbers} is false. {self.remedy}"


def require(conditions: Iterable[Condition]) -> None:
    """Raise a `ConditionError` that lists each of ``conditions`` that fails."""
    failed = [str(condition) for condition in conditions if not condition.holds]
    if failed:
        raise ConditionError("\n".join(failed))


def observer_conditions(gains: ObserverGains, state_size: int) -> list[Condition]:
    """Theorem 1. Its condition on k2 has a meaning only once the one on gamma holds."""
    kappa = gains.kappa(state_size)
    remedy = "Raise gamma or c, or lower theta."
    first = Condition(
        "Theorem 1", "gamma > n / (2 c) + theta", gains.gamma, gains.gamma - kappa, remedy
    )
    if not first.holds:
        return [first]
    inequality = "k2 > 1 / (4 gamma - 2 n / c - 4 theta)"
    return [first, Condition("Theorem 1", inequality, gains.k2, 1 / (4 * kappa), "Raise k2.")]


def filter_conditions(gains: FilterGains, kappa: float) -> list[Condition]:
    """Lemma 1."""
    return [Condition("Lemma 1", "T2 > 1 / (4 kappa)", gains.t2, 1 / (4 * kappa), "Raise t2.")]


def tracking_conditions(kappa: float) -> list[Condition]:
    """Proposition 1."""
    return [Condition("Proposition 1", "kappa > 1", kappa, 1.0, "Raise gamma.")]


def barrier_conditions(
    gains: BarrierGains, degree: int, kappa: float, zeta: float
) -> list[Condition]:
    """Theorem 2, for a barrier of relative degree ``degree``."""
    last, before = f"lambda_{degree}", f"lambda_{degree - 1}"
    return [
        Condition(
            "Theorem 2",
            f"2 kappa > {last}",
            2 * kappa,
            gains.level(degree),
            f"Lower {last} or raise gamma.",
        ),
        Condition(
            "Theorem 2",
            f"zeta > {before}",
            zeta,
            gains.level(degree - 1),
            f"Lower {before}, or raise t1 and gamma.",
        ),
    ]


def hold_condition(gains: BarrierGains, degree: int, sampling: Sampling) -> Condition:
    """A held command must not use up the chain's last link within one period."""
    names = " + ".join(f"lambda_{i}" for i in range(degree))
    return Condition(
        "The tracked margin",
        f"1 / (period + jitter) > {names}",
        1 / (sampling.period + sampling.jitter),
        sum(gains.level(i) for i in range(degree)),
        "Lower the lambdas or raise the rate.",
    )


def margin_conditions(
    method: str,
    margin: str,
    gains: BarrierGains,
    degrees: Iterable[int],
    kappa: float,
    zeta: float,
    sampling: Sampling,
) -> list[Condition]:
    """What this method and margin ask of ``gains``, for barriers of these relative degrees."""
    if method != "iidob":
        return []
    if margin == "tracked":
        return [hold_condition(gains, degree, sampling) for degree in sorted(degrees)]
    return [c for degree in sorted(degrees) for c in barrier_conditions(gains, degree, kappa, zeta)]


def stiffness_condition(system: System, sampling: Sampling, states: Vector) -> Condition:
    """Every sampled margin takes it that f + g u changes little within one period."""
    return Condition(
        "Sampling",
        "the rate > the model's fastest pole",
        sampling.rate,
        system.fastest_pole(states),
        "Raise the rate; for an arm, set model.rotor_inertia, or lower its damping and friction.",
    )
