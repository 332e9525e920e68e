"""The QP rows of one barrier or family, as a function that loops over its members."""

from collections.abc import Mapping
from itertools import accumulate
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.safety.chain import Chain, rate_of
from iidob_ros.core.safety.margins import Margin
from iidob_ros.core.system import System

#: What is computed for each member. ``top`` is Phi - offset at the nominal command.
RESULTS = ("rows", "slack", "values", "standoff", "lowest", "link", "top", "top_slope")


class BarrierRows:
    """``loop(common, own)`` gives `RESULTS`, a column a member.

    Attributes:
        common: All that the members share, such as the sines of the joints, computed once from
            ``shared``. ``own`` has a column a member: its last ``top``, 1 / B, and its values.
    """

    def __init__(
        self,
        system: System,
        barrier: Barrier,
        degree: int,
        margin: Margin,
        shared: Mapping[str, ca.SX],
        k: SimpleNamespace,
    ) -> None:
        self.count, self.width = barrier.values.shape
        # Symbols stand for the shared values, so that derivatives along x treat them as constant.
        sparse = {name: ca.sparsify(value) for name, value in shared.items()}
        symbols = {name: ca.SX.sym(name, value.sparsity()) for name, value in sparse.items()}
        s = SimpleNamespace(**symbols)
        last, braking = ca.SX.sym("last"), ca.SX.sym("inverse_braking")
        own = ca.vertcat(last, braking, barrier.parameters)

        jerk = getattr(k, "jerk", None)
        chain = Chain(system, barrier.value, degree, k.lambdas, k.return_speed, braking, jerk)
        terms = margin.terms(chain, s, k, last)
        top = rate_of(system, chain.last, s.nominal_velocity) + chain.decay - terms.offset
        slope = s.to_velocity.T @ ca.gradient(chain.last, system.state)
        length = ca.fmax(ca.norm_2(slope), 1e-12)
        predicted = {
            "rows": slope / length,
            "slack": (top - terms.floor) / length,
            "standoff": chain.standoff(terms.at_rest),
            "lowest": chain.lowest,
            "link": chain.last,
            "top": top,
            "top_slope": slope,
        }
        now = [system.state, system.time]
        then = ca.substitute(list(predicted.values()), now, [s.state, s.time])
        results = dict(zip(predicted, then, strict=True))
        [results["values"]] = ca.substitute([barrier.value], now, [s.measured, s.sample_time])
        stacked = ca.cse(ca.densify(ca.vertcat(*(results[name] for name in RESULTS))))

        others = ca.vertcat(*(x for x in ca.symvar(stacked) if not ca.depends_on(own, x)))
        stacked, stand_ins, common = ca.extract_parametric(
            stacked, others, {"extract_trivial": True}
        )
        [self.common] = ca.substitute(
            [ca.vertcat(*common)], [*symbols.values()], [*sparse.values()]
        )
        offsets = [0, *accumulate(results[name].numel() for name in RESULTS)]
        one = ca.Function("member", [ca.vertcat(*stand_ins), own], ca.vertsplit(stacked, offsets))
        self.loop = one if self.count == 1 else one.map("family", "serial", self.count, [0], [])
