"""Solvers for the least-distance problem: minimise |y|^2 subject to rows y + slack >= 0."""

import math
from enum import Enum
from typing import Any

import daqp
import numpy as np

from iidob_ros.core.errors import SettingsError, suggest
from iidob_ros.core.system import Vector

#: The cap on DAQP's iterations is this many for each variable, and for two more.
ITERATIONS_A_VARIABLE = 12
#: By how much an answer may violate a row: so much, and this share of its length.
TOLERANCE, RELATIVE_TOLERANCE = 1e-8, 1e-11

_DAQP_INFEASIBLE = -1
_OSQP_ITERATIONS = 500


class NoAnswer(Enum):
    """Why a solver has none."""

    INFEASIBLE = "there is none"
    FAILED = "it reached its cap on iterations, or gave one that breaks a row"


def tolerance(length: Any) -> Any:
    """By how much an answer of this length may violate a row."""
    return TOLERANCE + RELATIVE_TOLERANCE * length


def meets(rows: Vector, slack: Vector, y: Vector) -> bool:
    """Whether ``y`` is finite and satisfies every row."""
    residual = rows.dot(y)
    residual += slack
    if -TOLERANCE <= (least := residual.item(residual.argmin())) < math.inf:
        return True
    length = math.hypot(*y.tolist())
    return length < math.inf and least >= -tolerance(length)


def projection(rows: Vector, slack: Vector) -> Vector | None:
    """The answer, if the most violated of these rows of unit length is the only one that binds."""
    worst = slack.argmin()
    y = rows[worst] * max(-slack.item(worst), 0.0)
    return y if meets(rows, slack, y) else None


class Daqp:
    """The dual active-set solver, for up to ``most`` rows in ``size`` variables."""

    def __init__(self, size: int, least: int, most: int) -> None:
        self.iterations = ITERATIONS_A_VARIABLE * (size + 2)
        self._identity, self._zero, self._lower = np.eye(size), np.zeros(size), np.full(most, -1e30)

    def __call__(self, rows: Vector, slack: Vector) -> Vector | NoAnswer:
        # In -y the rows are upper bounds, which is DAQP's form.
        opposite, _, flag, _ = daqp.solve(
            *(self._identity, self._zero, rows, slack, self._lower[: len(slack)]),
            primal_tol=tolerance(max(-slack.item(slack.argmin()), 0)) / 10,
            iter_limit=self.iterations,
        )
        if flag > 0 and meets(rows, slack, y := -opposite):
            return y
        return NoAnswer.INFEASIBLE if flag == _DAQP_INFEASIBLE else NoAnswer.FAILED


class Osqp(Daqp):
    """OSQP, and DAQP where that has no answer.

    OSQP is set up for a number of rows, so there is one for ``least`` and for each doubling.
    """

    def __init__(self, size: int, least: int, most: int) -> None:
        super().__init__(size, least, most)
        doublings = math.ceil(math.log2(most / least))
        self._sized = [_SizedOsqp(min(least << i, most), size) for i in range(doublings + 1)]

    def __call__(self, rows: Vector, slack: Vector) -> Vector | NoAnswer:
        y = next(solver for solver in self._sized if solver.count >= len(slack))(rows, slack)
        return y if y is not None and meets(rows, slack, y) else super().__call__(rows, slack)


def make_solver(name: str, size: int, least: int, most: int) -> Daqp:
    """The solver called ``name``, for from ``least`` to ``most`` rows in ``size`` variables."""
    solvers = {"osqp": Osqp, "daqp": Daqp}
    if name not in solvers:
        raise SettingsError(f"There is no solver '{name}'. {suggest(name, solvers)}")
    try:
        return solvers[name](size, least, most)
    except ImportError as error:
        raise SettingsError(f"The solver is missing ({error}): pip install {name}") from None


class _SizedOsqp:
    def __init__(self, count: int, size: int) -> None:
        import osqp
        from scipy import sparse

        # The rows have unit length already. A fixed rho interval keeps runs repeatable, since
        # by default it follows the clock.
        options: dict[str, Any] = {"eps_abs": 1e-8, "eps_rel": 1e-9, "max_iter": _OSQP_ITERATIONS}
        options |= {"scaling": 0, "adaptive_rho_interval": 25, "verbose": False}
        old = osqp.__version__.startswith("0.")
        options["polish" if old else "polishing"] = True
        self._solve_options = {} if old else {"raise_error": False}
        self._solver = osqp.OSQP()
        self._solver.setup(
            P=sparse.identity(size, format="csc"),
            q=np.zeros(size),
            A=sparse.csc_matrix(np.ones((count, size))),
            l=np.zeros(count),
            u=np.full(count, np.inf),
            **options,
        )
        self.count, self._cold = count, {"x": np.zeros(size), "y": np.zeros(count)}

    def __call__(self, rows: Vector, slack: Vector) -> Vector | None:
        # OSQP's tolerance grows with its largest number, so far rows are brought nearer.
        reach = 1e3 * (1 - min(slack.min(), 0))
        if not reach < 1e30:  # its infinity: given l > u, it would solve its last problem again
            return None
        if spare := self.count - len(slack):
            rows, slack = np.pad(rows, ((0, spare), (0, 0))), np.append(slack, np.ones(spare))
        self._solver.update(Ax=rows.ravel(order="F"), l=-np.minimum(slack, reach))
        result = self._solver.solve(**self._solve_options)
        if result.info.status == "solved":
            return np.array(result.x)
        self._solver.warm_start(**self._cold)
        return None
