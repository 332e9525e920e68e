"""Solvers for the least-distance problem: minimise |y|^2 subject to rows y + slack >= 0."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from iidob_ros.core.errors import SettingsError, suggest
from iidob_ros.core.system import Vector

#: (rows, slack) -> y, or None if the solver found none.
Solver = Callable[[Vector, Vector], Vector | None]

_VIOLATION_WEIGHT = 1e4  # a violation of a barrier's row costs as much as this many times it in y


def tolerance(size: Any) -> Any:
    """By how much an answer of this length may violate a row."""
    return 1e-8 + 1e-11 * size


def meets(rows: Vector, slack: Vector, y: Vector) -> bool:
    """Whether ``y`` is finite and satisfies every row."""
    size, residual = math.hypot(*y.tolist()), rows.dot(y) + slack
    return size < math.inf and residual.item(residual.argmin()) >= -tolerance(size)


def make_solver(name: str, size: int) -> Solver:
    """The solver called ``name``, for any number of rows in ``size`` variables."""
    solvers: dict[str, Callable[[int], Solver]] = {"osqp": _Osqp, "daqp": _Daqp}
    if name not in solvers:
        raise SettingsError(f"There is no solver '{name}'. {suggest(name, solvers)}")
    try:
        return solvers[name](size)
    except ImportError as error:
        raise SettingsError(f"The solver is missing ({error}): pip install {name}") from None


class _Daqp:
    def __init__(self, size: int) -> None:
        import daqp

        self._solve = daqp.solve
        self._identity, self._zero = np.eye(size), np.zeros(size)
        self._lower = functools.lru_cache(256)(lambda count: np.full(count, -1e30))

    def __call__(self, rows: Vector, slack: Vector) -> Vector | None:
        # In -y the rows are upper bounds, which is DAQP's form.
        y, _, status, _ = self._solve(
            self._identity, self._zero, rows, slack, self._lower(len(slack)), primal_tol=1e-9
        )
        return -y if status > 0 else None


class _Osqp:
    """OSQP is set up for a number of rows. The first is kept; any other is rounded up."""

    def __init__(self, size: int) -> None:
        self._sized = functools.cache(lambda count: _SizedOsqp(count, size))
        self._first = 0
        self._sized(1)  # An import would stall the control loop.

    def __call__(self, rows: Vector, slack: Vector) -> Vector | None:
        self._first = self._first or len(slack)
        if len(slack) != self._first:
            spare = (1 << len(slack).bit_length()) - len(slack)
            rows, slack = np.pad(rows, ((0, spare), (0, 0))), np.append(slack, np.ones(spare))
        return self._sized(len(slack))(rows, slack)


class _SizedOsqp:
    def __init__(self, count: int, size: int) -> None:
        import osqp
        from scipy import sparse

        # The rows have unit length already. A fixed rho interval keeps runs repeatable, since
        # by default it follows the clock.
        options: dict[str, Any] = {"eps_abs": 1e-8, "eps_rel": 1e-9, "max_iter": 2000}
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
        self._cold = {"x": np.zeros(size), "y": np.zeros(count)}

    def __call__(self, rows: Vector, slack: Vector) -> Vector | None:
        # OSQP's tolerance grows with its largest number, so far rows are brought nearer.
        reach = 1e3 * (1 - min(slack.min(), 0))
        if not reach < 1e30:  # its infinity: given l > u, it would solve its last problem again
            return None
        self._solver.update(Ax=rows.ravel(order="F"), l=-np.minimum(slack, reach))
        result = self._solver.solve(**self._solve_options)
        if result.info.status == "solved":
            return np.array(result.x)
        self._solver.warm_start(**self._cold)
        return None


class LeastViolation:
    """The fallback, which shares no code with the solvers: SciPy's non-negative least squares.

    The last ``hard`` rows, the input limits, are never violated.
    """

    def __init__(self, hard: int) -> None:
        from scipy.optimize import nnls  # here, since an import would stall the control loop

        self._nnls, self._hard = nnls, hard

    def __call__(self, rows: Vector, slack: Vector) -> tuple[Vector, bool]:
        """The answer, and whether it meets every row."""
        exact = self._solve(rows, slack, 0.0)
        if exact is not None and meets(rows, slack, exact):
            return exact, True
        nearest = self._solve(rows, slack, 1 / _VIOLATION_WEIGHT)
        if nearest is None:
            return np.full(rows.shape[1], np.nan), False
        # Once more with only the rows that count, so that no other row changes the rounding.
        tight = np.flatnonzero(rows @ nearest + slack < 1e-5 * (1 + np.linalg.norm(nearest)))
        again = self._with_rows(rows, slack, tight, 1 / _VIOLATION_WEIGHT) if len(tight) else None
        return again if again is not None and np.allclose(
            again, nearest, 1e-5, 1e-5
        ) else nearest, False

    def _solve(self, rows: Vector, slack: Vector, give: float) -> Vector | None:
        """Solve with the rows that are violated so far, until no other row is."""
        chosen = np.zeros(len(rows), dtype=bool)
        y: Vector | None = np.zeros(rows.shape[1])
        while y is not None:
            residual = np.where(chosen, 0.0, rows @ y + slack)
            worst = np.argsort(residual)[: 2 * len(y)]
            if residual[worst[0]] >= 0:
                break
            chosen[worst[residual[worst] < 0]] = True
            y = self._with_rows(rows, slack, np.flatnonzero(chosen), give)
        return y

    def _with_rows(
        self, rows: Vector, slack: Vector, indices: np.ndarray, give: float
    ) -> Vector | None:
        violations = np.diag(give * (indices < len(rows) - self._hard))
        y = self._least_distance(np.hstack([rows[indices], violations]), slack[indices])
        return None if y is None else y[: rows.shape[1]]

    def _least_distance(self, rows: Vector, slack: Vector) -> Vector | None:
        """Lawson and Hanson's reduction. It is accurate when |y| is near 1, so it runs twice."""
        scale, y = float(np.abs(slack).max()), None
        target = np.append(np.zeros(rows.shape[1]), 1.0)
        for _ in range(2):
            matrix = np.vstack([rows.T, -slack / scale])
            residual = np.zeros_like(target)
            with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):  # it did not converge
                residual = matrix @ self._nnls(matrix, target, maxiter=100 * len(rows))[0] - target
            if not residual[-1] < -1e-14:
                return None
            y = -scale * residual[:-1] / residual[-1]
            scale = max(float(np.linalg.norm(y)), 1e-100)
        return y
