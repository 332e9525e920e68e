"""A control-affine system with a disturbance: x' = f(x) + g(x) u + p(x) w."""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from iidob_ros.core.errors import ModelError

Vector = NDArray[np.float64]

_DEFAULT_REACH = 5.0


class System:
    """The model x' = f(x) + g(x) u + p(x) w, from CasADi ``SX`` expressions.

    Args:
        state: x, a column of symbols.
        drift: f(x).
        input_matrix: g(x).
        disturbance_matrix: p(x).
        state_names: Names for topics and columns; those of the symbols by default.
        input_names: Likewise; u1, u2, ... by default.
        region: The least and the greatest state at which the system is meant to work; -5 and 5
            by default. It limits nothing: checks draw their test states from it.

    Attributes:
        input: The symbols u.
        time: The symbol for seconds since the first sample, for barriers that move.
        dynamics: F = f + g u, an expression of ``state`` and ``input``.
        driven, disturbed: The rows of g and of p that are not structurally zero.
    """

    def __init__(
        self,
        state: ca.SX,
        drift: ca.SX,
        input_matrix: ca.SX,
        disturbance_matrix: ca.SX,
        *,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        region: tuple[ArrayLike, ArrayLike] = (-_DEFAULT_REACH, _DEFAULT_REACH),
    ) -> None:
        if not (isinstance(state, ca.SX) and state.is_column() and state.is_valid_input()):
            raise ModelError("The state must be a column of symbols, as casadi.SX.sym('x', n) is.")
        self.state = state
        self.state_size: int = state.numel()
        self.drift = self._matrix("drift f", drift)
        self.input_matrix = self._matrix("input matrix g", input_matrix)
        self.disturbance_matrix = self._matrix("disturbance matrix p", disturbance_matrix)
        if not self.drift.is_column():
            raise ModelError(f"The drift f must be a column, but is {self.drift.shape}.")
        for label, matrix in (("g", self.input_matrix), ("p", self.disturbance_matrix)):
            if matrix.nnz() == 0:
                raise ModelError(f"The matrix {label} is zero.")
        self.input_size: int = self.input_matrix.size2()
        self.disturbance_size: int = self.disturbance_matrix.size2()
        self.state_names = _names("state", state_names, [s.name() for s in ca.vertsplit(state)])
        self.input_names = _names(
            "input", input_names, [f"u{j + 1}" for j in range(self.input_size)]
        )
        self.region = tuple(broadcast("The region", edge, self.state_size) for edge in region)
        if not (np.isfinite(self.region).all() and (self.region[0] <= self.region[1]).all()):
            raise ModelError(f"The region must be finite, its least state first: {region}.")

        self.input = ca.SX.sym("u", self.input_size)
        self.time = ca.SX.sym("t")
        self.dynamics = ca.densify(self.drift + self.input_matrix @ self.input)
        self.driven: list[int] = sorted(set(self.input_matrix.sparsity().row()))
        self.disturbed: list[int] = sorted(set(self.disturbance_matrix.sparsity().row()))

    @cached_property
    def affine(self) -> ca.Function:
        """x -> (f, g). Generated code holds it once, however often it is called."""
        return subroutine("affine", [self.state], [ca.densify(self.drift), self.input_matrix])

    def flow(self, state: ca.SX, applied: ca.SX) -> ca.SX:
        """F = f + g u at ``state`` and the input ``applied``."""
        drift, matrix = self.affine(state)
        return drift + matrix @ applied

    def on_disturbed_rows(self, column: ca.SX) -> ca.SX:
        """``column`` with exact zeros where p is structurally zero."""
        rows = range(self.state_size)
        return ca.vertcat(*(column[i] if i in self.disturbed else ca.SX(0) for i in rows))

    @cached_property
    def terms(self) -> ca.Function:
        """x -> (f, g, p)."""
        matrices = [self.drift, self.input_matrix, self.disturbance_matrix]
        return ca.Function("terms", [self.state], matrices)

    def holding_input(self, state: ArrayLike) -> Vector:
        """The input that comes nearest to holding ``state`` still: for an arm, against gravity."""
        drift, matrix, _ = (term.full() for term in self.terms(np.asarray(state, dtype=float)))
        if not (np.isfinite(drift).all() and np.isfinite(matrix).all()):
            raise ModelError(f"f or g is not finite at the state {np.asarray(state).tolist()}.")
        return np.linalg.lstsq(matrix, -drift.ravel(), rcond=None)[0]

    def test_states(self, count: int) -> Vector:
        """``count`` states of the region, one a row, the same at every call."""
        least, most = self.region
        return np.random.default_rng(0).uniform(least, most, (count, self.state_size))

    def at_rest(self, states: Vector) -> Vector:
        """``states`` with zeros for the velocities: states that are just another's derivative."""
        return np.where(self._velocities, 0.0, states)

    @property
    def is_second_order(self) -> bool:
        """Whether the state is positions and their velocities, all of which the input drives."""
        velocities = np.flatnonzero(self._velocities).tolist()
        return velocities == self.driven and 2 * len(velocities) == self.state_size

    @cached_property
    def positions(self) -> list[int]:
        """For each driven row of a second-order system, the row whose derivative it is."""
        rates = ca.vertsplit(self.dynamics)
        return [
            [ca.is_equal(rate, self.state[i]) for rate in rates].index(True) for i in self.driven
        ]

    @cached_property
    def _velocities(self) -> list[bool]:
        rates = [rate for rate in ca.vertsplit(self.dynamics) if rate.is_symbolic()]
        return [any(ca.is_equal(x, rate) for rate in rates) for x in ca.vertsplit(self.state)]

    def fastest_pole(self, states: Vector) -> float:
        """The greatest |eigenvalue| of dF/dx among ``states``, each under its holding input."""
        steps, poles = 1e-6 * np.eye(self.state_size), [0.0]
        flow = ca.Function("flow", [self.state, self.input], [self.dynamics])
        for state in states:
            points = np.vstack([state + steps, state - steps]).T
            ahead, behind = np.hsplit(flow(points, self.holding_input(state)).full(), 2)
            if np.isfinite(slope := (ahead - behind) / 2e-6).all():
                poles.append(np.abs(np.linalg.eigvals(slope)).max())
        return float(max(poles))

    def _matrix(self, label: str, value: ca.SX) -> ca.SX:
        matrix = ca.sparsify(expression(f"The {label}", value, self.state))
        if matrix.size1() != self.state_size:
            raise ModelError(
                f"The {label} has {matrix.size1()} rows, but the state has {self.state_size}."
            )
        return matrix


def expression(label: str, value: object, symbols: ca.SX) -> ca.SX:
    """``value`` as an SX expression, refused if it uses a symbol outside ``symbols``."""
    try:
        # In a list, CasADi turns a symbol into NaN without a word.
        usable = isinstance(value, ca.SX) or ca.DM(value).is_regular()
    except (NotImplementedError, TypeError, RuntimeError):
        usable = False
    if not usable:
        raise ModelError(
            f"{label} must be a casadi.SX expression or finite numbers. "
            "Build columns with casadi.vertcat and matrices with casadi.blockcat."
        )
    result = ca.SX(value if isinstance(value, ca.SX) else ca.DM(value))
    probe = ca.Function("probe", [symbols], [result], {"allow_free": True})
    if probe.has_free():
        raise ModelError(f"{label} uses {', '.join(probe.get_free())}, which is not in the state.")
    return result


def subroutine(name: str, inputs: list[ca.SX], outputs: list[ca.SX]) -> ca.Function:
    """A function that stays a call when used in an expression, which keeps compiles short."""
    return ca.Function(name, inputs, outputs, {"never_inline": True, "cse": True})


def broadcast(label: str, value: ArrayLike, size: int) -> Vector:
    """``value`` as ``size`` numbers: one number stands for all."""
    numbers = np.array(value, dtype=float).ravel()
    if numbers.size not in (1, size):
        raise ModelError(f"{label} has {numbers.size} numbers; give 1 or {size}.")
    return np.broadcast_to(numbers, size).copy()


def _names(kind: str, given: Sequence[str] | None, default: list[str]) -> tuple[str, ...]:
    names = tuple(default if given is None else given)
    if len(names) != len(default) or len(set(names)) != len(names):
        raise ModelError(f"The system needs {len(default)} different {kind} names, not {names}.")
    return names
