"""From a run of the filter's kernel to the command, where the closed form does not give it."""

import numpy as np

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.errors import SampleError
from iidob_ros.core.safety import qp
from iidob_ros.core.safety.decision import Status
from iidob_ros.core.safety.pair_rows import PairRows
from iidob_ros.core.system import Vector

_FILTERED = Status.FILTERED  # An enum's members are slow to look up.


class Solution:
    """Solves the QP of ``kernel``'s last run, with the rows of ``pairs``, into its outputs.

    Attributes:
        solves: How often the solver has run.
    """

    def __init__(self, kernel: Kernel, solver: str, pairs: PairRows | None) -> None:
        self._out, self._pairs = kernel.outputs, pairs
        out, m = kernel.outputs, len(kernel.outputs["command"])
        self._problem = out["rows"].reshape(-1, m), out["slack"], out["safe_slack"]
        self._to_input = out["to_input"].reshape(m, m).T
        self._staleness = out["staleness"].reshape(m, -1).T
        self._solver, self._fallback = qp.make_solver(solver, m), qp.LeastViolation(2 * m)
        self.solves = 0

    def find(self, closed_form: bool) -> Status | None:
        """Write ``step`` and ``command``. None if the kernel's ``closed_form`` answer stands."""
        out, pairs = self._out, self._pairs
        status: Status | None
        if pairs is None:
            status, (y, *_) = self._solve(*self._problem)
        else:
            pairs.start()
            status, y = self._solve_with_pairs(pairs, out["step"] if closed_form else None)
        if status is not None:
            out["step"][:] = y
            command = out["origin"] + self._to_input.dot(y)
            np.minimum(np.maximum(command, out["lower"]), out["upper"], out=out["command"])
        return status

    def is_stale(self) -> bool:
        """Whether the command is far from the guess at which the margins were taken."""
        change = self._staleness.dot(self._out["command"] - self._out["guess"])
        return bool(max(map(abs, change.tolist())) > 1)

    def _solve_with_pairs(self, pairs: PairRows, y: Vector | None) -> tuple[Status | None, Vector]:
        status, points = None, [] if y is None else [y]
        while True:
            rows, slack, safe_slack = pairs.problem
            if not points or (pairs.count and not qp.meets(rows, slack, points[-1])):
                status, points = self._solve(rows, slack, safe_slack)
            if not any(map(pairs.extend, points)):
                return status, points[0]

    def _solve(
        self, rows: Vector, slack: Vector, safe_slack: Vector
    ) -> tuple[Status, list[Vector]]:
        """The answer, and then any earlier answer on which it rests.

        Where the solver has none, braking as planned yields to the guarantee.
        """
        self.solves += 1
        y = self._solver(rows, slack)
        if y is not None and qp.meets(rows, slack, y):
            return _FILTERED, [y]
        y, feasible = self._fallback(rows, slack)
        status, points = Status.SOLVER_FAILED, [y]
        if not feasible and np.isfinite(y).all():
            correction, feasible = self._fallback(rows, safe_slack + rows.dot(y))
            status, points = _FILTERED if feasible else Status.INFEASIBLE, [y + correction, y]
        if not np.isfinite(points[0]).all():
            raise SampleError(f"No solver found a command near {self._out['asked'].tolist()}.")
        return status, points
