"""The CBF-QP: the command nearest to the nominal one that keeps every barrier non-negative."""

import logging
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.barrier import Barrier, unique_names
from iidob_ros.core.codegen.kernel import flatten, put
from iidob_ros.core.conditions import (
    Condition,
    margin_conditions,
    require,
    stiffness_condition,
)
from iidob_ros.core.errors import ConditionError, SampleError
from iidob_ros.core.estimation.disturbance_filter import DisturbanceFilter
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.estimation.prediction import SentCommands
from iidob_ros.core.gains import BarrierGains
from iidob_ros.core.limits import InputLimits
from iidob_ros.core.pairs.barrier import Gaps, split_pairs
from iidob_ros.core.safety import margins
from iidob_ros.core.safety.decision import Decision, PairDecision, Status
from iidob_ros.core.safety.margins.paper import omega
from iidob_ros.core.safety.members import Members
from iidob_ros.core.safety.pair_rows import PairRows
from iidob_ros.core.safety.qp_kernel import Outcome, build_qp_kernel
from iidob_ros.core.safety.solution import Solution
from iidob_ros.core.safety.standoff import BarrierState, require_safe_set
from iidob_ros.core.system import Vector, broadcast

_RETAKES = 2
# Plain names, since an enum's members are slow to look up.
_PROJECTED, _NEEDS_SOLVER = float(Outcome.PROJECTED), float(Outcome.NEEDS_SOLVER)
_NOMINAL, _FILTERED = Status.NOMINAL, Status.FILTERED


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
        self._plain, pairs, self._place = split_pairs(self.barriers)
        self._margin = margins.choose(method, margin, self.observer)
        self._use_estimate = use_estimate
        self._omega = omega(self.observer, trimmed=margin == "trimmed")
        self._start = None if start is None else broadcast("The start", start, system.state_size)

        sampling, m = self.observer.sampling, system.input_size
        self.kernel, maker = build_qp_kernel(
            system,
            self._plain,
            [self._members.degrees[barrier] for barrier in self._plain],
            self._margin,
            sampling,
            self.limits,
            self._jerk is not None or bool(np.isfinite(self.braking_rate).any()),
            "contact" if contact else "motion" if weighted else "input",
            self._constants(gains),
            with_pairs=pairs is not None,
        )
        inputs, outputs = self.kernel.inputs, self.kernel.outputs
        inputs["inverse_braking"][:] = 1 / np.delete(self.braking_rate, self._place)
        self._members.bind(self._plain, inputs)
        self.pair_rows, self._pair_names = None, frozenset(self.names[self._place])
        self._decision = Decision(self.names, outputs)
        if pairs is not None:
            self.pair_rows = PairRows(pairs, maker, self.kernel, self.braking_rate[self._place])
            self._decision = PairDecision(self.names, outputs, self.pair_rows, self._place)
        self.tune(gains)
        if self._start is not None:
            stiffness = stiffness_condition(system, sampling, system.at_rest(self._start[None]))
            if not stiffness.holds:
                logging.getLogger("iidob_ros").warning("The barriers may not hold. %s", stiffness)

        self._estimate, self._nominal = inputs["estimate"], inputs["nominal"]
        self._outcome, self._command = outputs["outcome"], outputs["command"]
        self._out, self._last = outputs, inputs["last"]
        self._sent = SentCommands(inputs["sent"], m, sampling.period)
        self.solution = Solution(self.kernel, solver, self.pair_rows)
        self._shown = self.kernel.output_data[
            : sum(outputs[name].size for name in Decision.OUTPUTS)
        ]
        self._last_shown = self._shown.copy()
        self._followed = True

    def step(self, estimate: Estimate, nominal: ArrayLike) -> Decision:
        """The safe command for this sample. The filter takes it that the command is then sent.

        Raises:
            SampleError: The nominal command, the estimate or a barrier is not finite. The last
                `Decision` is then unchanged.
        """
        put(self._nominal, nominal, "nominal command")
        self._estimate[:] = estimate.data
        self._sent.align(estimate)
        self._last_shown[:] = self._shown
        self.kernel.run()
        outcome, decision = self._outcome.item(), self._decision
        if outcome <= _PROJECTED and self.pair_rows is None:
            decision.status = _FILTERED if outcome else _NOMINAL
        else:
            try:
                decision.status = self._refine()
            except SampleError:
                self._shown[:] = self._last_shown
                raise
            decision.measure()
        if self._margin.remembers:
            self._remember()
        self._sent.add(self._command)
        if self._followed:
            self.observer.note_sent(self._command)
        self._followed = True
        return decision

    def resynchronise(self) -> None:
        """Call before `step` when the plant is not following this filter's commands.

        The next step then predicts, and limits its rate, from the input that was really applied,
        and the observer goes by that input too.
        """
        self._followed = False
        self.observer.note_sent(None)
        self._sent.forget()
        self._last[:] = 0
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

    def _evaluate_at(self, state: Vector, numbers: Vector, settled: bool = True) -> BarrierState:
        estimate = self.observer.estimate_at(state, settled)
        sent = np.resize(estimate.input, self.kernel.inputs["sent"].size)
        result = self.kernel.evaluate(
            estimate=estimate.data, nominal=estimate.input, sent=sent, constants=numbers
        )
        if self.pair_rows is not None:
            gaps = Gaps(self.pair_rows.barrier, np.array(estimate.state), np.zeros(1)).run()
            for name, part in self.pair_rows.evaluate(gaps, result["situation"], numbers).items():
                result[name] = np.insert(result[name], self._place.start, part)
        return BarrierState(
            *(result[name] for name in ("values", "standoff", "lowest", "link", "top"))
        )

    def _refine(self) -> Status:
        """Solve where the closed form did not, and retake the margins at a far-off answer."""
        status, stale = self._finish()
        if not stale:
            return status
        shift = self.kernel.inputs["shift"]
        try:
            for _ in range(_RETAKES):
                shift += self._command - self._out["guess"]
                self.kernel.run()
                status, stale = self._finish()
                if not stale:
                    break
        finally:
            shift.fill(0.0)
        return status

    def _finish(self) -> tuple[Status, bool]:
        """Complete the kernel's last call. The second result says whether its guess is stale."""
        outcome = self._outcome.item()
        if outcome > _NEEDS_SOLVER:
            raise SampleError(self._why_not_finite())
        return self.solution.find(outcome < _NEEDS_SOLVER)

    def _remember(self) -> None:
        out, y = self._out, self._out["step"]
        self._last[:] = out["top"] + out["top_slope"].reshape(-1, len(y)).dot(y)
        self.kernel.inputs["changed"].fill(0.0)
        if self.pair_rows is not None:
            self.pair_rows.remember(y)

    def _why_not_finite(self) -> str:
        if not np.isfinite(self._nominal).all():
            return f"The nominal command is not finite: {self._nominal.tolist()}."
        if not np.isfinite(self._estimate).all():
            return "The estimate is not finite."
        slack = self._out["safe_slack"]
        broken = [
            name
            for name, residual in zip(
                np.delete(self.names, self._place).tolist(), slack, strict=False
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
            "use_estimate": float(self._use_estimate),
            **({} if self._jerk is None else {"jerk": self._jerk}),
        }
