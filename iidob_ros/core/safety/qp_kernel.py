"""The safety filter's kernel: every row of the QP, and its answer where that has a closed form.

With the cost's weight R^T R and y = R (u - u_nominal), the QP is a least-distance problem,

    minimise |y|^2   subject to   rows y + slack >= 0

whose rows have unit length: first the barriers, then the lower and the upper input limits.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from types import SimpleNamespace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.codegen.kernel import Kernel, Layout, constants, is_finite
from iidob_ros.core.errors import ModelError
from iidob_ros.core.estimation.estimate import estimate_layout
from iidob_ros.core.estimation.prediction import sent_symbols
from iidob_ros.core.safety.barrier_rows import MEMBER, RESULTS, BarrierRows, RowMaker
from iidob_ros.core.safety.braking import braking_terms
from iidob_ros.core.safety.margins.base import Margin, Situation
from iidob_ros.core.safety.outlook import Outlook, Sample
from iidob_ros.core.safety.problem import FAR
from iidob_ros.core.safety.qp import tolerance
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import System

#: The kernel's ``outcome``: the nominal command meets every row; the closed form gave the answer;
#: it did not; or there is none.
NOMINAL, PROJECTED, NEEDS_SOLVER, NOT_FINITE = 0.0, 1.0, 2.0, 3.0

#: The inputs that the output ``next`` holds for the next sample, in this order.
MEMORY = ("sent", "sent_time", "own", "last", "changed")

_REACH = 1e7  # of a command's effect on x'; beyond it, rounding would swamp the margins
_LEAST_TRUST = 1e-9


def decision_layout(inputs: int, barriers: int) -> Layout:
    """The output ``decision``. A row's ``residual`` is what it has to spare under the command."""
    each = dict.fromkeys(("values", "standoff", "residual"), barriers)
    return Layout(command=inputs, nominal=inputs, step=inputs, **each)


def build_qp_kernel(
    system: System,
    barriers: Sequence[Barrier],
    degrees: Sequence[Sequence[int]],
    margin: Margin,
    sampling: Sampling,
    outlook: Callable[[Sample, SimpleNamespace], Outlook],
    own_size: int,
    brakes: bool,
    cost: str,
    values: Mapping[str, ArrayLike],
    with_pairs: bool,
) -> tuple[Kernel, RowMaker]:
    """The kernel for these barriers. ``values`` gives the names and sizes of its constants.

    ``outlook`` poses the QP, and remembers ``own_size`` numbers of its own.
    ``degrees`` has, for each barrier or family, the relative degrees among its members. If
    ``with_pairs``, the kernel also gives what `PairRows` needs to add further rows.
    """
    size = system.input_size
    estimate, now = estimate_layout(system).symbols()
    numbers, named = constants(values)
    vars(named).setdefault("jerk", None)  # without a rate limit
    nominal, shift = ca.SX.sym("nominal", size), ca.SX.sym("shift", size)
    sent, sent_time = sent_symbols(system, sampling), ca.SX.sym("sent_time")
    own = ca.SX.sym("own", own_size)
    ahead = outlook(Sample(now, nominal, sent, now.time - sent_time, own), named)
    state, disturbance, lower, upper = ahead.state, ahead.disturbance, ahead.lower, ahead.upper
    previous, guess = ahead.sent[:, -1], ahead.guess + shift
    drift, matrix = system.affine(state)
    velocity = drift + matrix @ guess + disturbance
    situation = Situation(
        now, named, state, ahead.timing_error, guess, velocity, ahead.delay, ahead.starts
    )
    shared = margin.shared(situation)
    to_input = ca.SX.eye(size) if cost == "input" else _inverse_weight(system, matrix, cost)
    wish = ahead.wish - previous
    excess = ca.fmax(ca.norm_inf(matrix @ (wish / FAR)) * (FAR / _REACH), 1)
    origin = ca.if_else(excess > 1, previous + wish / excess, ahead.wish)
    shared |= {
        "measured": now.state,
        "sample_time": now.time,
        "state": state,
        "time": now.time + ahead.delay,
        "velocity": velocity,
        "nominal_velocity": drift + matrix @ origin + disturbance,
        "to_velocity": matrix @ to_input,
    }

    lengths = ca.sqrt(ca.sum2(to_input**2))
    limit_rows = (ca.diag(1 / lengths) @ to_input).T
    limit_slack = ca.vertcat((origin - lower) / lengths, (upper - origin) / lengths)

    maker = RowMaker(margin, shared, numbers, named, brakes)
    families = [BarrierRows(maker, *family) for family in zip(barriers, degrees, strict=True)]
    driven, likely = system.driven, ca.fmin(ca.fmax(guess, lower), upper)
    nominal_rate, to_rate = shared["nominal_velocity"][driven], shared["to_velocity"][driven, :]
    last_rate = (drift + matrix @ previous + disturbance)[driven]
    outputs = {
        "asked": nominal,
        "origin": origin,
        "to_input": to_input,
        "lower": lower,
        "upper": upper,
        "guess": guess,
        "to_staleness": ca.diag(1 / (margin.trust(shared) + _LEAST_TRUST)) @ matrix,
        "on_time": ahead.sent,
        "next_own": ahead.own,
        "time": now.time,
        "nominal_rate": nominal_rate,
        "to_rate": to_rate,
        "centre": (drift + matrix @ likely + disturbance)[driven],
        **braking_terms(system, state, last_rate, nominal_rate, to_rate, named),
        **({"situation": maker.situation_value} if with_pairs else {}),
    }
    inner = {
        "limit_rows": ca.horzcat(limit_rows, -limit_rows),
        "limit_slack": ca.fmin(limit_slack, FAR),
        "finite": is_finite(estimate, origin, ca.vec(to_input), outputs["to_brake"]),
        **{f"common_{i}": family.common for i, family in enumerate(families)},
    }
    inputs = {
        "estimate": estimate,
        "nominal": nominal,
        "shift": shift,
        "sent": sent,
        "sent_time": sent_time,
        "own": own,
        "constants": numbers,
    }
    prepare = ca.Function(
        "prepare",
        list(inputs.values()),
        [*outputs.values(), *inner.values()],
        list(inputs),
        [*outputs, *inner],
        {"cse": True},
    )
    return _assemble(prepare, families, list(outputs)), maker


def _assemble(prepare: ca.Function, families: Sequence[BarrierRows], passed: list[str]) -> Kernel:
    """Loop over each family, then try the closed form. MX keeps loops as loops in the C code."""
    inputs = {name: ca.MX.sym(name, prepare.sparsity_in(name)) for name in prepare.name_in()}
    prepared = prepare.call(inputs)
    edges = [0, *accumulate(family.count for family in families)]
    inputs |= {name: ca.MX.sym(name, 1, edges[-1]) for name in MEMBER.slices}
    states = ca.horzsplit(ca.vertcat(*(inputs[name] for name in MEMBER.slices)), edges)
    size = inputs["nominal"].numel()
    pieces = [[ca.MX(size if name in ("rows", "memory_slope") else 1, 0) for name in RESULTS]]
    for i, family in enumerate(families):
        values = inputs[f"values_{i}"] = ca.MX.sym("values", family.width, family.count)
        pieces.append(family.loop(prepared[f"common_{i}"], ca.vertcat(states[i], values)))
    results = {name: ca.horzcat(*parts) for name, *parts in zip(RESULTS, *pieces, strict=True)}
    rows = results["rows"] = ca.horzcat(results["rows"], prepared["limit_rows"])
    slack = results["slack"] = ca.vertcat(results["slack"].T, prepared["limit_slack"])
    results["safe_slack"] = ca.vertcat(results["safe_slack"].T, prepared["limit_slack"])
    results |= {name: prepared[name] for name in passed}

    results["step"], solved = _closed_form(rows, slack)
    concluded = _conclude(results)
    changed = ca.mmax(concluded["decision"][:size] != inputs["nominal"])
    outcome = ca.if_else(solved, ca.if_else(changed, PROJECTED, NOMINAL), NEEDS_SOLVER)
    finite = prepared["finite"] * is_finite(slack, results["safe_slack"], ca.sum2(rows))
    outcome = ca.if_else(finite, outcome, NOT_FINITE)
    return Kernel(inputs, results | concluded | {"outcome": outcome})


def build_conclusion_kernel(main: Kernel) -> Kernel:
    """Write what follows from the ``step`` in the outputs of ``main`` into those outputs."""
    symbols = {name: ca.MX.sym(name, *main.function.size_out(name)) for name in main.outputs}
    outputs = _conclude(symbols)
    everything = ca.vertcat(*outputs.values())
    inputs = {name: value for name, value in symbols.items() if ca.depends_on(everything, value)}
    kernel = Kernel(inputs, outputs)
    kernel.connect(**{name: main.outputs[name] for name in (*inputs, *outputs)})
    return kernel


def _conclude(found: Mapping[str, ca.MX]) -> dict[str, ca.MX]:
    """What follows from the ``step``.

    Above a ``staleness`` of 1 the command is too far from the guess at which the margins were
    taken. ``rate`` is x' of the driven rows, and ``distance`` how far that is from the centre.
    """
    y, count, sent = found["step"], found["values"].numel(), found["on_time"]
    command = found["origin"] + found["to_input"] @ y
    command = ca.fmin(ca.fmax(command, found["lower"]), found["upper"])
    rate = found["nominal_rate"] + found["to_rate"] @ y
    decision = {
        "command": command,
        "nominal": found["asked"],
        "step": y,
        "values": found["values"],
        "standoff": found["standoff"],
        "residual": (y.T @ found["rows"][:, :count]).T + found["slack"][:count, :],
    }
    memory = {
        "sent": ca.horzcat(sent[:, 1:], command),
        "sent_time": found["time"],
        "own": found["next_own"],
        "last": found["memory"] + y.T @ found["memory_slope"],
        "changed": ca.MX.zeros(count),
    }
    return {
        "decision": ca.veccat(*(decision[name] for name in decision_layout(0, 0).slices)),
        "next": ca.veccat(*(memory[name] for name in MEMORY)),
        "next_shift": command - sent[:, -1],
        "staleness": ca.mmax(ca.fabs(found["to_staleness"] @ (command - found["guess"]))),
        "rate": rate,
        "distance": ca.norm_2(rate - found["centre"]),
    }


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
