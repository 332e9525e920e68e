"""The CBF-QP: the command nearest to the nominal one that keeps every barrier non-negative."""

import logging
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.barrier import Barrier, FamilyValues, unique_names
from iidob_ros.core.codegen.kernel import flatten, put
from iidob_ros.core.conditions import (
    Condition,
    barrier_conditions,
    hold_condition,
    require,
    stiffness_condition,
)
from iidob_ros.core.errors import ConditionError, SampleError
from iidob_ros.core.estimation.disturbance_filter import DisturbanceFilter
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.estimation.prediction import SentCommands
from iidob_ros.core.gains import BarrierGains
from iidob_ros.core.limits import InputLimits
from iidob_ros.core.safety import margins, qp
from iidob_ros.core.safety.chain import DegreeTest
from iidob_ros.core.safety.decision import Decision, Status
from iidob_ros.core.safety.qp_kernel import Outcome, build_qp_kernel
from iidob_ros.core.safety.standoff import BarrierState, require_safe_set
from iidob_ros.core.system import Vector, broadcast

_RETAKES = 2
# Plain names, since an enum's members are slow to look up.
_, _PROJECTED, _GUESS_STALE, _NEEDS_SOLVER, _ = map(float, Outcome)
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
        test = DegreeTest(system)
        self.degrees = tuple(test.degree(barrier) for barrier in self.barriers)
        self._margin, self._use_estimate = (
            margins.choose(method, margin, self.observer),
            use_estimate,
        )
        self._omega = margins.omega(self.observer, trimmed=margin == "trimmed")
        self._start = None if start is None else broadcast("The start", start, system.state_size)

        sampling, m = self.observer.sampling, system.input_size
        self.kernel = build_qp_kernel(
            system,
            self.barriers,
            self.degrees,
            self._margin,
            sampling,
            weighted,
            self._constants(gains),
        )
        inputs, outputs = self.kernel.inputs, self.kernel.outputs
        inputs["inverse_braking"][:] = 1 / self.braking_rate
        self._values = FamilyValues(self.barriers, inputs)
        self.tune(gains)
        if self._start is not None:
            stiffness = stiffness_condition(system, sampling, system.at_rest(self._start[None]))
            if not stiffness.holds:
                logging.getLogger("iidob_ros").warning("The barriers may not hold. %s", stiffness)

        self._estimate, self._nominal = inputs["estimate"], inputs["nominal"]
        self._outcome, self._command = outputs["outcome"], outputs["command"]
        self._out, self._last = outputs, inputs["last"]
        self._rows = outputs["rows"].reshape(-1, m)
        self._to_input = outputs["to_input"].reshape(m, m).T
        self._staleness = outputs["staleness"].reshape(m, -1).T
        self._sent = SentCommands(inputs["sent"], m, sampling.period)
        self._solver = qp.make_solver(solver, *self._rows.shape)
        self._fallback = qp.LeastViolation(len(self.names))
        self._decision = Decision(self.names, self._nominal, outputs)

    def step(self, estimate: Estimate, nominal: ArrayLike) -> Decision:
        """The safe command for this sample. The filter takes it that the command is then sent.

        Raises:
            SampleError: The nominal command, the estimate or a barrier is not finite.
        """
        put(self._nominal, nominal, "nominal command")
        self._estimate[:] = estimate.data
        self._sent.align(estimate)
        self.kernel.run()
        outcome, decision = self._outcome.item(), self._decision
        if outcome <= _PROJECTED:
            decision.status = _FILTERED if outcome else _NOMINAL
        else:
            decision.status = self._refine()
        if self._margin.remembers:
            self._last[:] = self._out["remembered"]
        self._sent.add(self._command)
        return decision

    def resynchronise(self) -> None:
        """Call before `step` when the plant is not following this filter's commands.

        The next step then predicts, and limits its rate, from the input that was really applied.
        """
        self._sent.forget()
        self._last[:] = 0

    def set_values(self, name: str, values: ArrayLike) -> None:
        """Give the family member ``name`` new values for its parameters, from the next step on."""
        self._values.set(name, values)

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
        degrees = sorted(set(self.degrees))
        if isinstance(self._margin, margins.PaperMargin):
            kappa = self.observer.gains.kappa(self.system.state_size)
            zeta = self.source.gains.zeta(kappa)
            return [c for degree in degrees for c in barrier_conditions(gains, degree, kappa, zeta)]
        if isinstance(self._margin, margins.TrackedMargin):
            return [hold_condition(gains, degree, self.observer.sampling) for degree in degrees]
        return []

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
        out, outcome, status = self._out, self._outcome.item(), _FILTERED
        if outcome <= _GUESS_STALE:
            same = self._command.tolist() == self._nominal.tolist()
            return _NOMINAL if same else status, outcome == _GUESS_STALE
        if outcome != _NEEDS_SOLVER:
            raise SampleError(self._why_not_finite())
        y = self._solver(self._rows, out["slack"])
        if y is None or not qp.meets(self._rows, out["slack"], y):
            y, feasible = self._fallback(self._rows, out["slack"])
            status = Status.SOLVER_FAILED if feasible else Status.INFEASIBLE
            if not np.isfinite(y).all():
                raise SampleError(f"No solver found a command near {self._nominal.tolist()}.")
        out["step"][:] = y
        if self._margin.remembers:
            out["remembered"][:] = out["top"] + out["top_slope"].reshape(-1, len(y)).dot(y)
        command = out["origin"] + self._to_input.dot(y)
        np.minimum(np.maximum(command, out["lower"]), out["upper"], out=self._command)
        change = self._staleness.dot(self._command - out["guess"])
        return status, max(map(abs, change.tolist())) > 1

    def _why_not_finite(self) -> str:
        if not np.isfinite(self._nominal).all():
            return f"The nominal command is not finite: {self._nominal.tolist()}."
        if not np.isfinite(self._estimate).all():
            return "The estimate is not finite."
        slack = self._out["slack"]
        broken = [
            name
            for name, residual in zip(self.names, slack, strict=False)
            if not np.isfinite(residual)
        ]
        return f"The model, or the barriers {broken[:5]}, are not finite at this state and command."

    def _constants(self, gains: BarrierGains) -> dict[str, ArrayLike]:
        system, observer, sampling = self.system, self.observer, self.observer.sampling
        kappa = observer.gains.kappa(system.state_size)
        return {
            "lambdas": [gains.level(i) for i in range(max(self.degrees) + 1)],
            "rho": gains.rho,
            "rho_tilde": gains.rho_tilde,
            "return_speed": gains.return_speed,
            "kappa": kappa,
            "zeta": self.source.gains.zeta(kappa),
            "omega": self._omega,
            "size": observer.bounds.size,
            "period": sampling.period,
            "jitter": sampling.jitter,
            "noise": broadcast("The noise", sampling.noise, system.state_size),
            "effort": broadcast("The effort limit", self.limits.effort, system.input_size),
            "effort_rate": broadcast("The effort rate limit", self.limits.rate, system.input_size),
            "use_estimate": float(self._use_estimate),
            **({"jerk": self._jerk} if self._jerk < math.inf else {}),
        }
