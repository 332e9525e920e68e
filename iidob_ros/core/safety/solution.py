"""From a run of the filter's kernel to the command, where the closed form does not give it."""

import casadi as ca
import numpy as np

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.codegen.sweep import Sweep, SweepCall
from iidob_ros.core.errors import SampleError
from iidob_ros.core.safety import qp
from iidob_ros.core.safety.decision import Status
from iidob_ros.core.safety.pair_rows import PairRows
from iidob_ros.core.safety.qp_kernel import command_at
from iidob_ros.core.system import Vector

_NOMINAL, _FILTERED = Status.NOMINAL, Status.FILTERED  # An enum's members are slow to look up.


class Solution:
    """Solves the QP of ``kernel``'s last run, with the rows of ``pairs``, into its outputs.

    Attributes:
        solves: How often the solver has run.
    """

    def __init__(self, kernel: Kernel, solver: str, pairs: PairRows | None) -> None:
        self._out, self._pairs = kernel.outputs, pairs
        out, m = kernel.outputs, len(kernel.outputs["command"])
        self._step, self._problem = (
            out["step"],
            (out["rows"].reshape(-1, m), out["slack"], out["safe_slack"]),
        )
        self._solver, self._fallback = qp.make_solver(solver, m), qp.LeastViolation(2 * m)
        self._summary = np.zeros(3)
        self._complete = _completion(kernel, self._summary).run
        self.solves = 0

    def find(self, closed_form: bool) -> tuple[Status, bool]:
        """Write ``step`` and ``command``, and say whether the margins' guess is then stale.

        ``closed_form`` says that ``step`` already answers the kernel's own rows.
        """
        pairs, status, points = self._pairs, None, [self._step] if closed_form else []
        if pairs is not None:
            pairs.start()
        while True:
            rows, slack, safe_slack = self._problem if pairs is None else pairs.problem
            if not points or (pairs and pairs.count and not qp.meets(rows, slack, points[0])):
                status, points = self._solve(rows, slack, safe_slack)
            for y in points:
                self._step[:] = y
                self._complete()
                changed, stale, distance = self._summary.tolist()
                if pairs is not None and distance > pairs.radius and pairs.extend(y, distance):
                    break
            else:
                return status or (_FILTERED if changed else _NOMINAL), bool(stale)

    def _solve(
        self, rows: Vector, slack: Vector, safe_slack: Vector
    ) -> tuple[Status, list[Vector]]:
        """The answer, after any earlier answer on which it rests.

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
            status, points = _FILTERED if feasible else Status.INFEASIBLE, [y, y + correction]
        if not np.isfinite(points[-1]).all():
            raise SampleError(f"No solver found a command near {self._out['asked'].tolist()}.")
        return status, points


def _completion(kernel: Kernel, summary: Vector) -> SweepCall:
    """From ``step`` to ``command``. ``summary`` gets: changed, stale, distance from the centre."""
    out = {name: ca.SX.sym(name, *kernel.function.size_out(name)) for name in kernel.outputs}
    distance = 0
    if "centre" in out:
        acceleration = out["nominal_acceleration"] + out["to_acceleration"] @ out["step"]
        distance = ca.norm_2(acceleration - out["centre"])
    command, changed, stale = command_at(out["step"], out, out["asked"])
    results = [command, ca.vertcat(changed, stale, distance)]
    used = [name for name in out if ca.depends_on(ca.vertcat(*results), ca.vec(out[name]))]
    sweep = Sweep([out[name] for name in used], [ca.SX.sym("unused")], results)
    kernel.companions = [*kernel.companions, sweep]
    arrays, one = [kernel.outputs[name] for name in used], (np.zeros((1, 1)), np.zeros(1, np.int64))
    return SweepCall(sweep, arrays, [one], [kernel.outputs["command"], summary])
