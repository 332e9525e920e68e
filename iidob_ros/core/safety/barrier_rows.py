"""The QP rows of one barrier or family, as a function that loops over its members."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.safety.chain import Chain, rate_of
from iidob_ros.core.safety.margins.base import Margin
from iidob_ros.core.system import System

#: What is computed for each member. ``safe_slack`` is that of the guarantee's condition alone, and
#: ``slack`` allows for braking too. ``values`` is h as measured, and ``gap`` as predicted. ``top``
#: is Phi - offset at the nominal command. A margin's memory is ``memory + memory_slope y``.
RESULTS = (
    *("rows", "slack", "safe_slack", "values", "gap"),
    *("standoff", "lowest", "link", "top", "memory", "memory_slope"),
)

#: What each member has of its own, besides its values: its margin's last memory, whether its values
#: have changed since, 1 / B, and iota.
MEMBER = Layout(last=1, changed=1, inverse_braking=1, degree=1)


class RowMaker:
    """Writes the rows of barriers in terms of what all of them share.

    Args:
        shared: What the kernel computes once a sample.
        constants, k: The filter's constants as one vector, and by name.
        brakes: Whether the input is limited, so that each row allows for braking.

    Attributes:
        s: Symbols that stand for ``shared``, so that derivatives along x treat it as constant.
        situation, situation_value: Those symbols as one vector, and what that stands for.
    """

    def __init__(
        self,
        margin: Margin,
        shared: Mapping[str, ca.SX],
        constants: ca.SX,
        k: SimpleNamespace,
        brakes: bool,
    ) -> None:
        self.margin, self.constants, self.k, self.brakes = margin, constants, k, brakes
        sparse = {name: ca.sparsify(value) for name, value in shared.items()}
        symbols = {name: ca.SX.sym(name, value.sparsity()) for name, value in sparse.items()}
        self.s = SimpleNamespace(**symbols)
        self.situation, self.situation_value = (
            ca.vertcat(*(entry for part in parts.values() for entry in part.nonzeros()))
            for parts in (symbols, sparse)
        )

    def results(self, barrier: Barrier, degrees: Sequence[int]) -> tuple[ca.SX, dict[str, ca.SX]]:
        """Symbols for a `MEMBER`, and its `RESULTS`. ``degrees`` are those among the members."""
        system, s = self.margin.system, self.s
        own, member = MEMBER.symbols()
        predicted: dict[str, ca.SX] = {}
        for degree in degrees:
            found = row_of(
                system, barrier.enforced, degree, self.margin, s, self.k, member, self.brakes
            )
            predicted = {
                name: ca.if_else(member.degree == degree, value, predicted[name])
                if predicted
                else value
                for name, value in found.items()
            }
        predicted["standoff"] += barrier.value - barrier.enforced
        now = [system.state, system.time]
        then = ca.substitute(list(predicted.values()), *barrier.held)
        results = dict(zip(predicted, ca.substitute(then, now, [s.state, s.time]), strict=True))
        [results["values"]] = ca.substitute([barrier.value], now, [s.measured, s.sample_time])
        return own, results


class BarrierRows:
    """``loop(common, own)`` gives `RESULTS`, a column a member.

    Attributes:
        common: All that the members share, such as the sines of the joints, computed once. ``own``
            has a column a member: a `MEMBER`, and then its values.
    """

    def __init__(self, maker: RowMaker, barrier: Barrier, degrees: Sequence[int]) -> None:
        self.count, self.width = barrier.values.shape
        member, results = maker.results(barrier, degrees)
        own = ca.vertcat(member, barrier.parameters)
        stacked = ca.cse(ca.densify(ca.vertcat(*(results[name] for name in RESULTS))))
        others = ca.vertcat(*(x for x in ca.symvar(stacked) if not ca.depends_on(own, x)))
        stacked, stand_ins, common = ca.extract_parametric(
            stacked, others, {"extract_trivial": True}
        )
        self.common = ca.substitute(ca.vertcat(*common), maker.situation, maker.situation_value)
        offsets = [0, *accumulate(results[name].numel() for name in RESULTS)]
        one = ca.Function("member", [ca.vertcat(*stand_ins), own], ca.vertsplit(stacked, offsets))
        self.loop = one if self.count == 1 else one.map("family", "serial", self.count, [0], [])


def row_of(
    system: System,
    value: ca.SX,
    degree: int,
    margin: Margin,
    s: SimpleNamespace,
    k: SimpleNamespace,
    member: SimpleNamespace,
    brakes: bool,
) -> dict[str, ca.SX]:
    """One member's results at the system's own state and time.

    The braking chain has no margin. It starts from h less the standoff, the gap that the margin
    keeps at rest, and its condition has the same slope in u as the guarantee's. So the two share a
    row, whose slack is the lesser of theirs.
    """
    chain = Chain(system, value, degree, k.lambdas, k.return_speed)
    terms = margin.terms(chain, s, k, member)
    top = rate_of(system, chain.last, s.nominal_velocity) + chain.decay - terms.offset
    slack = safe_slack = top - terms.floor
    at_rest, lowest = terms.at_rest, chain.lowest
    if brakes and margin.keeps_barriers:
        jerk, gap = k.jerk, ca.SX.sym("standoff")
        reserve = 0 if jerk is None else terms.noise
        held = terms.offset + terms.floor + reserve
        braking = Chain(
            system, value - gap, degree, k.lambdas, k.return_speed, member.inverse_braking, jerk
        )
        condition = rate_of(system, braking.last, s.nominal_velocity) + braking.decay
        condition, last = ca.substitute([condition, braking.last], [gap], [held / chain.stiffness])
        slack = ca.fmin(safe_slack - reserve, condition)
        at_rest, lowest = at_rest + reserve, ca.fmin(lowest, last + held / chain.gain)
    slope = s.to_velocity.T @ ca.gradient(chain.last, system.state)
    length = ca.fmax(ca.norm_2(slope), 1e-12)
    return {
        "rows": slope / length,
        "slack": slack / length,
        "safe_slack": safe_slack / length,
        "gap": value,
        "standoff": at_rest / chain.stiffness,
        "lowest": lowest,
        "link": chain.last,
        "top": top,
        "memory": top if terms.memory is None else terms.memory,
        "memory_slope": slope if terms.memory is None else 0 * slope,
    }
