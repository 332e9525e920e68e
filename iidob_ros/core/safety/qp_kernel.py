"""The safety filter's kernel: every row of the QP, and its answer where that has a closed form.

With the cost's weight R^T R and y = R (u - u_nominal), the QP is a least-distance problem,

    minimise |y|^2   subject to   rows y + slack >= 0

whose rows have unit length: first the barriers, then the lower and the upper input limits.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from itertools import accumulate

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.codegen.kernel import Kernel, constants, is_finite
from iidob_ros.core.errors import ModelError
from iidob_ros.core.estimation.estimate import estimate_layout
from iidob_ros.core.estimation.prediction import pending_commands, predict, sent_symbols
from iidob_ros.core.limits import InputLimits
from iidob_ros.core.safety.barrier_rows import MEMBER, RESULTS, BarrierRows, RowMaker
from iidob_ros.core.safety.decision import Decision
from iidob_ros.core.safety.margins.base import Margin, Situation
from iidob_ros.core.safety.qp import tolerance
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import System

_FAR = 1e20  # the slack of a limit that is not set
_REACH = 1e7  # of a command's effect on x'; beyond it, rounding would swamp the margins


class Outcome(IntEnum):
    """What the kernel found."""

    NOMINAL = 0  # the nominal command meets every row
    PROJECTED = 1  # the closed form gave the answer
    GUESS_STALE = 2  # as either, but far from the guess at which the margins were taken
    NEEDS_SOLVER = 3
    NOT_FINITE = 4


def build_qp_kernel(
    system: System,
    barriers: Sequence[Barrier],
    degrees: Sequence[Sequence[int]],
    margin: Margin,
    sampling: Sampling,
    limits: InputLimits,
    brakes: bool,
    cost: str,
    values: Mapping[str, ArrayLike],
    with_pairs: bool,
) -> tuple[Kernel, RowMaker]:
    """The kernel for these barriers. ``values`` gives the names and sizes of its constants.

    ``degrees`` has, for each barrier or family, the relative degrees among its members. If
    ``with_pairs``, the kernel also gives what `PairRows` needs to add further rows.
    """
    m = system.input_size
    estimate, parts = estimate_layout(system).symbols()
    numbers, k = constants(values)
    nominal, shift = ca.SX.sym("nominal", m), ca.SX.sym("shift", m)
    sent = sent_symbols(system, sampling)
    previous = sent[:, -1]

    disturbance = system.on_disturbed_rows(k.use_estimate * parts.filtered * margin.uses_estimate)
    pending = pending_commands(sent, sampling)
    state, jumps = predict(system, parts.state, disturbance, pending, k.period)
    drift, matrix = system.affine(state)
    guess, delay = previous + shift, len(pending) * k.period
    velocity = drift + matrix @ guess + disturbance
    shared = margin.shared(Situation(parts, k, state, k.jitter * jumps, guess, velocity, delay))
    to_input = ca.SX.eye(m) if cost == "input" else _inverse_weight(system, matrix, cost)
    wish = nominal - previous
    excess = ca.fmax(ca.norm_inf(matrix @ (wish / _FAR)) * (_FAR / _REACH), 1)
    origin = ca.if_else(excess > 1, previous + wish / excess, nominal)
    shared |= {
        "measured": parts.state,
        "sample_time": parts.time,
        "state": state,
        "time": parts.time + delay,
        "velocity": velocity,
        "nominal_velocity": drift + matrix @ origin + disturbance,
        "to_velocity": matrix @ to_input,
    }
    if hasattr(k, "command_acceleration"):
        shared |= {"held_push": matrix @ previous + disturbance, "nominal_step": origin - previous}

    dt = ca.if_else(parts.interval > 0, ca.fmin(parts.interval, k.period), k.period)
    lower, upper = limits.bounds(sent, dt, k)
    lengths = ca.sqrt(ca.sum2(to_input**2))
    limit_rows = (ca.diag(1 / lengths) @ to_input).T
    limit_slack = ca.vertcat((origin - lower) / lengths, (upper - origin) / lengths)

    maker = RowMaker(margin, shared, numbers, k, brakes)
    families = [BarrierRows(maker, *family) for family in zip(barriers, degrees, strict=True)]
    for_pairs = {}
    if with_pairs:
        # A position command stays in a narrow window, and moves on at every sample.
        likely = origin if hasattr(k, "command_acceleration") else guess
        driven, likely = system.driven, ca.fmin(ca.fmax(likely, lower), upper)
        for_pairs = {
            "situation": maker.situation_value,
            "centre": (drift + matrix @ likely + disturbance)[driven],
            "nominal_acceleration": shared["nominal_velocity"][driven],
            "to_acceleration": shared["to_velocity"][driven, :],
        }
    inputs = {
        "estimate": estimate,
        "nominal": nominal,
        "shift": shift,
        "sent": sent,
        "constants": numbers,
    }
    prepared = {
        "limit_rows": ca.horzcat(limit_rows, -limit_rows),
        "limit_slack": ca.fmin(limit_slack, _FAR),
        "origin": origin,
        "to_input": to_input,
        "lower": lower,
        "upper": upper,
        "guess": guess,
        "staleness": ca.diag(1 / (margin.trust(shared) + 1e-100)) @ matrix,
        "finite": is_finite(estimate, origin, ca.vec(to_input)),
        **{f"common_{i}": family.common for i, family in enumerate(families)},
        **for_pairs,
    }
    prepare = ca.Function(
        "prepare",
        list(inputs.values()),
        list(prepared.values()),
        list(inputs),
        list(prepared),
        {"cse": True},
    )
    return _assemble(prepare, families, list(for_pairs)), maker


def _assemble(prepare: ca.Function, families: Sequence[BarrierRows], passed: list[str]) -> Kernel:
    """Loop over each family, then try the closed form. MX keeps loops as loops in the C code."""
    inputs = {name: ca.MX.sym(name, prepare.sparsity_in(name)) for name in prepare.name_in()}
    prepared = prepare.call(inputs)
    edges = [0, *accumulate(family.count for family in families)]
    inputs |= {name: ca.MX.sym(name, 1, edges[-1]) for name in MEMBER.slices}
    states = ca.horzsplit(ca.vertcat(*(inputs[name] for name in MEMBER.slices)), edges)
    m = inputs["nominal"].numel()
    pieces = [[ca.MX(m if name in ("rows", "top_slope") else 1, 0) for name in RESULTS]]
    for i, family in enumerate(families):
        values = inputs[f"values_{i}"] = ca.MX.sym("values", family.width, family.count)
        pieces.append(family.loop(prepared[f"common_{i}"], ca.vertcat(states[i], values)))
    results = {name: ca.horzcat(*parts) for name, *parts in zip(RESULTS, *pieces, strict=True)}
    rows = results["rows"] = ca.horzcat(results["rows"], prepared["limit_rows"])
    slack = results["slack"] = ca.vertcat(results["slack"].T, prepared["limit_slack"])
    results["safe_slack"] = ca.vertcat(results["safe_slack"].T, prepared["limit_slack"])

    y, solved = _closed_form(rows, slack)
    command, changed, stale = command_at(y, prepared, inputs["nominal"])
    outcome = ca.if_else(stale, float(Outcome.GUESS_STALE), changed)
    outcome = ca.if_else(solved, outcome, float(Outcome.NEEDS_SOLVER))
    finite = prepared["finite"] * is_finite(slack, results["safe_slack"], ca.sum2(rows))
    outcome = ca.if_else(finite, outcome, float(Outcome.NOT_FINITE))
    for_solver = ("origin", "to_input", "lower", "upper", "guess", "staleness")
    results |= {name: prepared[name] for name in (*for_solver, *passed)}
    results |= {"outcome": outcome, "command": command, "step": y, "asked": inputs["nominal"]}
    return Kernel(inputs, {name: results[name] for name in (*Decision.OUTPUTS, *results)})


def command_at(
    y: ca.MX, prepared: Mapping[str, ca.MX], nominal: ca.MX
) -> tuple[ca.MX, ca.MX, ca.MX]:
    """The command, whether it is not the nominal one, and whether it is far from the guess."""
    command = prepared["origin"] + prepared["to_input"] @ y
    command = ca.fmin(ca.fmax(command, prepared["lower"]), prepared["upper"])
    stale = ca.mmax(ca.fabs(prepared["staleness"] @ (command - prepared["guess"]))) > 1
    return command, ca.mmax(command != nominal), stale


def _closed_form(rows: ca.MX, slack: ca.MX) -> tuple[ca.MX, ca.MX]:
    """Project on the most violated row, once for each variable; and whether that is the answer.

    One projection is the paper's closed form. Several are exact when their rows are orthogonal,
    as an arm's joint limits are: it shows in that each of those rows is still met with equality.
    """
    y, residual, used = ca.MX.zeros(rows.size1()), slack, ca.MX.zeros(slack.size1())
    for _ in range(rows.size1()):
        worst = ca.mmin(residual)
        chosen = residual <= ca.if_else(worst < 0, worst, -ca.inf)
        row = rows @ chosen  # the sum of tied rows is a row that they imply
        step = -worst * ca.sum1(chosen) / ca.fmax(ca.sumsqr(row), 1e-100) * row
        y, residual, used = y + step, residual + (step.T @ rows).T, used + chosen
    size = ca.norm_2(y)
    feasible = ca.mmin(residual) >= -tolerance(size)
    return y, feasible * (ca.dot(used, residual) <= 100 * tolerance(size)) * (size < ca.inf)


def _inverse_weight(system: System, matrix: ca.SX, cost: str) -> ca.SX:
    """R^-1. For ``motion`` R^T R is g^T g; for ``contact`` it is an arm's M^-1, the rows of g."""
    size = system.input_size
    example = np.nan_to_num(system.terms(system.test_states(1).T)[1].full())
    redundant = np.linalg.matrix_rank(example) < size  # then the change of u decides among equals
    square = matrix.T @ matrix
    if cost == "contact":
        driven = example[system.driven]
        symmetric = driven.shape == (size, size) and np.allclose(driven, driven.T)
        if not (symmetric and np.linalg.eigvalsh(driven).min() > 0):
            raise ModelError(
                "The contact cost needs a g that is an inverse inertia, as an arm's is."
            )
        square = ca.triu2symm(ca.triu(matrix[system.driven, :]))
    square += ((1e-8 if redundant else 1e-16) * ca.trace(square) + 1e-100) * ca.SX.eye(size)
    diagonal, strict, _ = ca.ldl(square, False)
    floor = 1e-16 * ca.trace(square)
    return ca.solve(strict + ca.SX.eye(size), ca.diag(1 / ca.sqrt(ca.fmax(diagonal, floor))))
