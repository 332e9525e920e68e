"""The CBF-QP: the command nearest to the nominal one that keeps every barrier non-negative."""

import logging
import math
from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.barrier import Barrier, unique_names
from iidob_ros.core.codegen.kernel import Layout, flatten, put
from iidob_ros.core.conditions import (
    Condition,
    margin_conditions,
    require,
    stiffness_condition,
)
from iidob_ros.core.errors import ConditionError, SampleError
from iidob_ros.core.estimation.disturbance_filter import DisturbanceFilter
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.gains import BarrierGains
from iidob_ros.core.limits import InputLimits
from iidob_ros.core.pairs.barrier import Gaps, split_pairs
from iidob_ros.core.safety import margins
from iidob_ros.core.safety.decision import Decision, PairDecision, Status
from iidob_ros.core.safety.margins.base import Margin
from iidob_ros.core.safety.margins.paper import omega
from iidob_ros.core.safety.members import Members
from iidob_ros.core.safety.outlook import Outlook, Sample, predicted_outlook
from iidob_ros.core.safety.pair_rows import CAPACITY, PairRows
from iidob_ros.core.safety.problem import Problem
from iidob_ros.core.safety.qp_kernel import MEMORY, PROJECTED, build_qp_kernel, decision_layout
from iidob_ros.core.safety.solution import Solution
from iidob_ros.core.safety.standoff import BarrierState, require_safe_set
from iidob_ros.core.system import Vector, broadcast

_NOMINAL, _FILTERED = Status.NOMINAL, Status.FILTERED  # An enum's members are slow to look up.


class SafetyFilter:
    """Theorem 2 at a fixed rate, for any number of barriers of any relative degree.

    Args:
        source: The disturbance filter whose estimates `step` will get.
        barriers: What to keep non-negative.
        gains: The constants of Theorem 2.
        method: ``iidob``; ``robust``, the worst-case CBF; or ``none``, input limits only.
        margin: For ``iidob``: ``tracked``, ``paper``, or ``trimmed``, which is the paper's
            without its structurally zero terms.
        limits: Hard limits on the command.
        braking_rate: B, the deceleration of h to count on: one number, or one for each barrier.
        solver: ``osqp`` or ``daqp``, for when more than one row is active.
        weighted: Whether the cost is the change of x', so that stopping one joint does not kick
            the others, or else the change of u, as in the paper.
        contact: In place of either, stop an arm as a frictionless wall would: by a force on the
            barrier alone. Under a spring-like controller the other joints then keep their places.
        use_estimate: False keeps the margins but takes d as 0, for comparisons.
        start: A state near which to look for room inside the margins.

    Raises:
        ConditionError: A condition of the method fails, or the margins leave no safe state.
        ModelError: A barrier has no usable relative degree.
    """

    def __init__(
        self,
        source: DisturbanceFilter,
        barriers: Sequence[Barrier],
        gains: BarrierGains,
        *,
        method: str = "iidob",
        margin: str = "tracked",
        limits: InputLimits | None = None,
        braking_rate: ArrayLike = math.inf,
        solver: str = "osqp",
        weighted: bool = True,
        contact: bool = False,
        use_estimate: bool = True,
        start: ArrayLike | None = None,
    ) -> None:
        self.source, self.observer = source, source.observer
        self.system = system = source.observer.system
        self.barriers, self.gains = tuple(barriers), gains
        self.method, self.margin, self.limits = method, margin, limits or InputLimits()
        self.names = unique_names(self.barriers)
        self.braking_rate = broadcast("The braking rate", braking_rate, len(self.names))
        if not (self.braking_rate > 0).all():
            raise ConditionError(f"The braking rate must be > 0, not {braking_rate!r}.")
        self._jerk = self.limits.jerk(system)
        self._members = Members(system, self.barriers)
        self.degrees = tuple(found[-1] for found in self._members.degrees.values())
        self._plain, pairs, self.pair_place = split_pairs(self.barriers)
        self._margin = self._choose_margin()
        self._use_estimate = use_estimate
        self._omega = omega(self.observer, trimmed=margin == "trimmed")
        self._start = None if start is None else broadcast("The start", start, system.state_size)

        sampling, size = self.observer.sampling, system.input_size
        self.kernel, maker = build_qp_kernel(
            system,
            self._plain,
            [self._members.degrees[barrier] for barrier in self._plain],
            self._margin,
            sampling,
            self._outlook,
            self._own_memory.size,
            self._jerk is not None or bool(np.isfinite(self.braking_rate).any()),
            "contact" if contact else "motion" if weighted else "input",
            self._constants(gains),
            with_pairs=pairs is not None,
        )
        count = len(self.kernel.outputs["values"])
        joints = len(system.driven) * system.is_second_order
        problem = Problem(size, joints, count, min(len(pairs.pairs), CAPACITY) if pairs else 0)
        inputs, outputs = self.kernel.inputs, self.kernel.outputs
        layout = Layout(**{name: inputs[name].size for name in MEMORY})
        self.memory = np.zeros(layout.size)
        self.kernel.connect(
            rows=problem.rows[problem.own],
            slack=problem.slack[problem.own],
            safe_slack=problem.safe_slack[problem.own],
            gap=problem.gap[problem.barriers],
            **vars(layout.parts(self.memory)),
        )
        inputs["sent_time"][0] = math.inf
        inputs["inverse_braking"][:] = 1 / np.delete(self.braking_rate, self.pair_place)
        self._members.bind(self._plain, inputs)
        self.pair_rows, self._pair_names = None, frozenset(self.names[self.pair_place])
        layout = decision_layout(size, count)
        self.decision = Decision(self.names, layout)
        if pairs is not None:
            rates = self.braking_rate[self.pair_place]
            self.pair_rows = PairRows(pairs, maker, self.kernel, problem, rates)
            self.decision = PairDecision(self.names, layout, self.pair_rows, self.pair_place)
        self.solution = Solution(self.kernel, problem, solver, self.pair_rows)
        self.tune(gains)
        if self._start is not None:
            stiffness = stiffness_condition(system, sampling, system.at_rest(self._start[None]))
            if not stiffness.holds:
                logging.getLogger("iidob_ros").warning("The barriers may not hold. %s", stiffness)

        self._estimate, self._nominal = inputs["estimate"], inputs["nominal"]
        self._outcome, self._staleness = outputs["outcome"], outputs["staleness"]
        self._decided, self._next = outputs["decision"], outputs["next"]
        self._newest = inputs["sent"][-size:]
        self._followed = True

    def step(self, estimate: Estimate, nominal: ArrayLike) -> Decision:
        """The safe command for this sample. The filter takes it that the command is then sent.

        Raises:
            SampleError: The nominal command, the estimate or a barrier is not finite. The last
                `Decision` is then unchanged.
        """
        put(self._nominal, nominal, "nominal command")
        self._estimate[:] = estimate.data
        self.kernel.run()
        outcome, decision, pairs = self._outcome.item(), self.decision, self.pair_rows
        if outcome <= PROJECTED and pairs is None and self._staleness.item() <= 1:
            decision.status = _FILTERED if outcome else _NOMINAL
        elif status := self.solution.find():
            decision.status = status
        else:
            raise SampleError(self._why_not_finite())
        decision.data[:], self.memory[:] = self._decided, self._next
        if pairs is not None:
            decision.measure()
            if self._margin.remembers:
                pairs.remember()
        if self._followed:
            self.observer.note_sent(self._newest)
        self._followed = True
        return decision

    def note_sent(self, command: ArrayLike) -> None:
        """Call after `step` if the plant got ``command`` in place of the answer."""
        self.resynchronise()

    def resynchronise(self) -> None:
        """Call before `step` when the plant is not following this filter's commands.

        The next step then predicts, and limits its rate, from the input that was really applied,
        and the observer goes by that input too.
        """
        self._followed = False
        self.observer.note_sent(None)
        self.kernel.inputs["sent_time"][0] = math.inf
        self.kernel.inputs["last"][:] = 0
        if self.pair_rows is not None and self._margin.remembers:
            self.pair_rows.last[:] = 0

    def set_values(self, name: str, values: ArrayLike) -> None:
        """Give the family member ``name`` new values for its parameters, from the next step on.

        Raises:
            SampleError: They are not finite, or give it a relative degree that no member had.
        """
        if name in self._pair_names:
            raise SampleError(f"Barrier '{name}' is changed through the model's workspace.")
        self._members.set(name, values)

    def tune(self, gains: BarrierGains) -> None:
        """Change the gains, after the same checks as at construction."""
        require(self.conditions(gains))
        numbers = flatten(self._constants(gains))
        require_safe_set(
            self.system, self.names, self._start, lambda x: self._evaluate_at(x, numbers)
        )
        self.gains = gains
        self.kernel.inputs["constants"][:] = numbers

    def conditions(self, gains: BarrierGains) -> list[Condition]:
        """The inequalities that this method and margin ask of ``gains``."""
        degrees = {degree for found in self._members.degrees.values() for degree in found}
        kappa = self.observer.gains.kappa(self.system.state_size)
        zeta, sampling = self.source.gains.zeta(kappa), self.observer.sampling
        return margin_conditions(self.method, self.margin, gains, degrees, kappa, zeta, sampling)

    def evaluate_at(self, state: ArrayLike, *, settled: bool = True) -> BarrierState:
        """The barriers and margins at ``state``, after a long rest or at the first sample."""
        numbers = self.kernel.inputs["constants"]
        return self._evaluate_at(np.asarray(state, dtype=float), numbers, settled)

    @property
    def _own_memory(self) -> Layout:
        """What `_outlook` remembers from one sample to the next."""
        return Layout()

    def _outlook(self, sample: Sample, constants: SimpleNamespace) -> Outlook:
        return predicted_outlook(
            self.system, self.observer.sampling, self.limits, sample, constants
        )

    def _choose_margin(self) -> Margin:
        return margins.choose(self.method, self.margin, self.observer)

    def _evaluate_at(self, state: Vector, numbers: Vector, settled: bool = True) -> BarrierState:
        estimate = self.observer.estimate_at(state, settled)
        result = self.kernel.evaluate(
            estimate=estimate.data, nominal=estimate.input, sent_time=math.inf, constants=numbers
        )
        if self.pair_rows is not None:
            gaps = Gaps(self.pair_rows.barrier, np.array(estimate.state), np.zeros(1)).run()
            for name, part in self.pair_rows.evaluate(gaps, result["situation"], numbers).items():
                result[name] = np.insert(result[name], self.pair_place.start, part)
        return BarrierState(
            *(result[name] for name in ("values", "standoff", "lowest", "link", "top"))
        )

    def _why_not_finite(self) -> str:
        if not np.isfinite(self._nominal).all():
            return f"The nominal command is not finite: {self._nominal.tolist()}."
        if not np.isfinite(self._estimate).all():
            return "The estimate is not finite."
        slack = self.kernel.outputs["safe_slack"]
        broken = [
            name
            for name, residual in zip(
                np.delete(self.names, self.pair_place).tolist(), slack, strict=False
            )
            if not np.isfinite(residual)
        ]
        return f"The model, or the barriers {broken[:5]}, are not finite at this state and command."

    def _constants(self, gains: BarrierGains) -> dict[str, ArrayLike]:
        system, observer, sampling = self.system, self.observer, self.observer.sampling
        kappa = observer.gains.kappa(system.state_size)
        sizes = observer.bounds.by_group()
        return {
            "lambdas": [gains.level(i) for i in range(max(self.degrees) + 1)],
            "rho": gains.rho,
            "rho_tilde": gains.rho_tilde,
            "return_speed": gains.return_speed,
            "kappa": kappa,
            "zeta": self.source.gains.zeta(kappa),
            "omega": self._omega,
            "size": sizes["size"] + sizes["jump"],
            "period": sampling.period,
            "jitter": sampling.jitter,
            "noise": broadcast("The noise", sampling.noise, system.state_size),
            **self.limits.constants(system.input_size),
            "use_estimate": float(self._use_estimate and self._margin.uses_estimate),
            **({} if self._jerk is None else {"jerk": self._jerk}),
        }
