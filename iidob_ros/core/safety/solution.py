"""From a run of the filter's kernel to the command, in a bounded amount of work.

The exported library has the same loop, in export/templates/library/src/solution.c.
"""

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.safety import qp
from iidob_ros.core.safety.braking import build_return_kernel
from iidob_ros.core.safety.pair_rows import PairRows
from iidob_ros.core.safety.problem import FAR, Problem
from iidob_ros.core.safety.qp_kernel import NEEDS_SOLVER, NOT_FINITE, build_conclusion_kernel
from iidob_ros.core.safety.status import Status
from iidob_ros.core.system import Vector

#: How often in a step the margins are taken again, at an answer that is far from their guess.
RETAKES = 2
#: How often in a step the pairs are screened again, around an answer that they may not allow.
SCREENS = 5
#: How often in a step the QP is solved. Each of those takes at most four calls of the solver.
SOLVES = 10

# Plain names, since an enum's members are slow to look up.
_NOMINAL, _FILTERED = Status.NOMINAL, Status.FILTERED
_CAPPED, _INFEASIBLE = Status.SOLVER_FAILED, Status.INFEASIBLE


class Solution:
    """Solves the QP of ``kernel``'s last run, with the rows of ``pairs``, into its outputs.

    Attributes:
        conclusion: From a ``step`` to the command, as ``kernel`` goes from its closed form.
        way_back: The kernel of `build_return_kernel`.
        solves: How often the kernel's closed form has not been enough.
    """

    def __init__(
        self, kernel: Kernel, problem: Problem, solver: str, pairs: PairRows | None
    ) -> None:
        self._kernel, self.problem, self._pairs = kernel, problem, pairs
        self.conclusion = build_conclusion_kernel(kernel)
        self.way_back = build_return_kernel(problem, kernel)
        kernel.companions = [*kernel.companions, self.conclusion, self.way_back]
        self._out, out = kernel.outputs, kernel.outputs
        self._step, self._outcome = out["step"], out["outcome"]
        self._staleness, self._distance = out["staleness"], out["distance"]
        sizes = len(self._step), problem.own.stop - problem.own.start, len(problem.slack)
        self._solver, self.daqp = qp.make_solver(solver, *sizes), qp.Daqp(*sizes)
        self._screens = self._solves = self._built = self.solves = 0
        self._guarded = "slack"  # which the last answer was to keep

    def find(self) -> Status | None:
        """Complete the kernel's run. None if it met a number that is not finite."""
        self._screens, self._solves, self._built = SCREENS, SOLVES, 0
        status = self._settle()
        if (first := self._staleness.item()) <= 1:
            return status
        shift, allowance = self._kernel.inputs["shift"], self._pairs.allowance if self._pairs else 0
        for _ in range(RETAKES):
            if status in (None, _CAPPED) or self._staleness.item() <= 1 or self._built > allowance:
                break
            shift[:] = self._out["next_shift"]
            self._kernel.run()
            status = self._settle()
        shift.fill(0.0)
        converging = self._staleness.item() <= max(1, first / 2)
        return self._give_up() if status in (_NOMINAL, _FILTERED) and not converging else status

    def _settle(self) -> Status | None:
        """Add rows and solve, until the answer is known to meet those that are left out."""
        outcome, pairs = self._outcome.item(), self._pairs
        if outcome == NOT_FINITE:
            return None
        status = None if outcome == NEEDS_SOLVER else _FILTERED if outcome else _NOMINAL
        if pairs is None:
            return status or self._solve()
        pairs.start()
        self._built += pairs.build()
        self._guarded = "slack"
        while status is not _INFEASIBLE and status is not _CAPPED:
            if status is None or not pairs.hold(self._step, self._guarded):
                if not self._solves or self._end == self.problem.pairs.stop:
                    return self._give_up()
                pairs.take(self._step)
                status = self._solve()
            elif self._distance.item() < pairs.radius:
                break
            elif self._screens:
                self._screens -= 1
                self._out["centre"][:], self._distance[0] = self._out["rate"], 0.0
                self._built += pairs.build()
            else:
                return self._give_up()
        return status

    @property
    def _end(self) -> int:
        """Of the rows that the QP has."""
        return self.problem.pairs.start + (self._pairs.taken if self._pairs else 0)

    def _solve(self) -> Status:
        """The nearest command that meets the rows. Braking as planned yields to the guarantee."""
        self.solves, self._solves = self.solves + 1, self._solves - 1
        problem, rows = self.problem, slice(self.problem.own.start, self._end)
        given = problem.rows[rows], problem.slack[rows]
        # The kernel has tried the closed form already, but not on the rows of pairs.
        answer: Vector | qp.NoAnswer | None = qp.projection(*given) if self._pairs else None
        if answer is None:
            answer = self._solver(*given)
        if answer is qp.NoAnswer.FAILED:
            return self._give_up()
        if answer is qp.NoAnswer.INFEASIBLE:
            self._brake()
            self._guarded, rows = "safe_slack", slice(rows.start, self._end)
            failure = self._approach(self._step, problem.safe_slack, rows)
        else:
            self._step[:], failure = answer, None
        self.conclusion.run()
        if failure is None:
            return _FILTERED
        return _INFEASIBLE if failure is qp.NoAnswer.INFEASIBLE else _CAPPED

    def _give_up(self) -> Status:
        self._brake()
        self.conclusion.run()
        return _CAPPED

    def _brake(self) -> None:
        """Each part that fails leaves the step of the part before."""
        problem, way_back = self.problem, self.way_back.outputs
        self._step[:] = self._out["to_brake"]
        self._approach(self._step, problem.slack, problem.limits)
        if self._pairs is not None:
            self._pairs.take(self._step)
        problem.rows[self._end :], problem.slack[self._end :] = 0.0, FAR
        self.way_back.run()
        self._approach(way_back["target"], way_back["kept_slack"], slice(0, self._end))

    def _approach(self, target: Vector, slack: Vector, part: slice) -> qp.NoAnswer | None:
        """Make the step the nearest to ``target`` that meets these rows, or say why not."""
        rows = self.problem.rows[part]
        answer = self.daqp(rows, slack[part] + rows.dot(target))
        if isinstance(answer, qp.NoAnswer):
            return answer
        self._step[:] = target + answer
        return None
