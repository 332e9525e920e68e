"""The safety filter's kernel: every row of the QP, and its answer where that has a closed form.

With the cost's weight R^T R and y = R (u - u_nominal), the QP is a least-distance problem,

    minimise |y|^2   subject to   rows y + slack >= 0

whose rows have unit length: first the barriers, then the lower and the upper input limits.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from types import SimpleNamespace

import casadi as ca
from numpy.typing import ArrayLike

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.chain import Chain, rate_of
from iidob_ros.core.estimate import estimate_layout
from iidob_ros.core.kernel import Kernel, constants, is_finite
from iidob_ros.core.margins import Margin, Situation
from iidob_ros.core.prediction import predict, sent_symbols
from iidob_ros.core.sampling import Sampling
from iidob_ros.core.system import System

_FAR = 1e20  # the slack of a limit that is not set
_TOLERANCE = 1e-10


class Outcome(IntEnum):
    """What the kernel found."""

    NOMINAL = 0  # the nominal command meets every row
    PROJECTED = 1  # its projection on one row meets them all
    GUESS_STALE = 2  # as either, but far from the guess at which the margins were taken
    NEEDS_SOLVER = 3
    NOT_FINITE = 4


def build_qp_kernel(
    system: System,
    barriers: Sequence[Barrier],
    degrees: Sequence[int],
    margin: Margin,
    sampling: Sampling,
    weighted: bool,
    values: Mapping[str, ArrayLike],
) -> Kernel:
    """The kernel for these barriers. ``values`` gives the names and sizes of its constants."""
    m = system.input_size
    estimate, parts = estimate_layout(system).symbols()
    numbers, k = constants(values)
    nominal, shift = ca.SX.sym("nominal", m), ca.SX.sym("shift", m)
    sent = sent_symbols(system, sampling)
    previous = sent[:, -1]

    disturbance = system.on_disturbed_rows(k.use_estimate * parts.filtered * margin.uses_estimate)
    pending = ca.horzsplit(sent)[: sampling.delay_steps]
    state, jumps = predict(system, parts.state, disturbance, pending, k.period)
    drift, matrix = system.affine(state)
    guess, delay = previous + shift, len(pending) * k.period
    velocity = drift + matrix @ guess + disturbance
    shared = margin.shared(Situation(parts, k, state, k.jitter * jumps, guess, velocity, delay))
    to_input = _inverse_weight(matrix) if weighted else ca.SX.eye(m)
    shared |= {
        "measured": parts.state,
        "sample_time": parts.time,
        "state": state,
        "time": parts.time + delay,
        "velocity": velocity,
        "nominal_velocity": drift + matrix @ nominal + disturbance,
        "to_velocity": matrix @ to_input,
    }

    step = k.effort_rate * ca.if_else(
        parts.interval > 0, ca.fmin(parts.interval, k.period), k.period
    )
    lower = ca.fmin(ca.fmax(previous - step, -k.effort), k.effort)
    upper = ca.fmax(ca.fmin(previous + step, k.effort), -k.effort)
    lengths = ca.sqrt(ca.sum2(to_input**2))
    limit_rows = (ca.diag(1 / lengths) @ to_input).T
    limit_slack = ca.vertcat((nominal - lower) / lengths, (upper - nominal) / lengths)

    members = [
        _Member(system, barrier, degree, margin, shared, k)
        for barrier, degree in zip(barriers, degrees, strict=True)
    ]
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
        "to_input": to_input,
        "lower": lower,
        "upper": upper,
        "guess": guess,
        "staleness": ca.diag(1 / (margin.trust(shared) + 1e-100)) @ matrix,
        "finite": is_finite(estimate, nominal, ca.vec(to_input)),
        **{f"common_{i}": member.common for i, member in enumerate(members)},
    }
    prepare = ca.Function(
        "prepare",
        list(inputs.values()),
        list(prepared.values()),
        list(inputs),
        list(prepared),
        {"cse": True},
    )
    return _assemble(prepare, members)


def _assemble(prepare: ca.Function, members: Sequence["_Member"]) -> Kernel:
    """Loop over each family, then try the closed form. MX keeps loops as loops in the C code."""
    inputs = {name: ca.MX.sym(name, prepare.sparsity_in(name)) for name in prepare.name_in()}
    prepared = prepare.call(inputs)
    sizes = [member.count for member in members]
    inputs["last"] = ca.MX.sym("last", 1, sum(sizes))
    inputs["inverse_braking"] = ca.MX.sym("inverse_braking", 1, sum(sizes))
    results, start = [], 0
    for i, member in enumerate(members):
        part = slice(start, start + member.count)
        start += member.count
        values = inputs[f"values_{i}"] = ca.MX.sym("values", member.width, member.count)
        own = ca.vertcat(inputs["last"][:, part], inputs["inverse_braking"][:, part], values)
        results.append(member.loop(prepared[f"common_{i}"], own))
    rows, slack, *reports = (ca.horzcat(*pieces) for pieces in zip(*results, strict=True))
    rows = ca.horzcat(rows, prepared["limit_rows"])
    slack = ca.vertcat(slack.T, prepared["limit_slack"])

    # If one row is enough, it is the farthest. The mean of tied rows is a row that they imply.
    worst = ca.mmin(slack)
    tied = slack <= worst
    row = rows @ tied / ca.sum1(tied)
    y = ca.if_else(worst < 0, -worst / ca.sumsqr(row), 0) * row
    solved = ca.dot(y, y) < ca.inf
    solved *= ca.mmin(rows.T @ y + slack) >= -_TOLERANCE * (1 + ca.fabs(ca.fmin(worst, 0)))
    command = inputs["nominal"] + prepared["to_input"] @ y
    command = ca.fmin(ca.fmax(command, prepared["lower"]), prepared["upper"])

    stale = ca.mmax(ca.fabs(prepared["staleness"] @ (command - prepared["guess"]))) > 1
    outcome = ca.if_else(stale, float(Outcome.GUESS_STALE), worst < 0)
    outcome = ca.if_else(solved, outcome, float(Outcome.NEEDS_SOLVER))
    finite = prepared["finite"] * is_finite(slack, row)
    outputs = {
        "outcome": ca.if_else(finite, outcome, float(Outcome.NOT_FINITE)),
        "command": command,
        "step": y,
        "rows": rows,
        "slack": slack,
        **dict(zip(_Member.REPORTS, reports, strict=True)),
        **{name: prepared[name] for name in ("to_input", "lower", "upper", "guess", "staleness")},
    }
    return Kernel(inputs, outputs)


class _Member:
    """One barrier or family. What its members share is computed once, as `common`."""

    REPORTS = ("values", "standoff", "lowest", "link", "top", "top_slope")

    def __init__(
        self,
        system: System,
        barrier: Barrier,
        degree: int,
        margin: Margin,
        shared: Mapping[str, ca.SX],
        k: SimpleNamespace,
    ) -> None:
        self.count, self.width = barrier.values.shape
        # Symbols stand for the shared values, so that derivatives along x treat them as constant.
        sparse = {name: ca.sparsify(value) for name, value in shared.items()}
        symbols = {name: ca.SX.sym(name, value.sparsity()) for name, value in sparse.items()}
        s = SimpleNamespace(**symbols)
        last, inverse_braking = ca.SX.sym("last"), ca.SX.sym("inverse_braking")
        own = ca.vertcat(last, inverse_braking, barrier.parameters)

        jerk = getattr(k, "jerk", None)
        chain = Chain(
            system, barrier.value, degree, k.lambdas, k.return_speed, inverse_braking, jerk
        )
        terms = margin.terms(chain, s, k, last)
        gradient = ca.gradient(chain.last, system.state)
        top = rate_of(system, chain.last, s.nominal_velocity) + chain.decay - terms.offset
        slope = s.to_velocity.T @ gradient
        length = ca.fmax(ca.norm_2(slope), 1e-12)
        standoff = chain.standoff(terms.at_rest)
        now = [system.state, system.time]
        row, slack, *reports = ca.substitute(
            [
                slope / length,
                (top - terms.floor) / length,
                standoff,
                chain.lowest,
                chain.last,
                top,
                slope,
            ],
            now,
            [s.state, s.time],
        )
        value = ca.substitute([barrier.value], now, [s.measured, s.sample_time])[0]
        results = [ca.densify(result) for result in (row, slack, value, *reports)]
        stacked = ca.cse(ca.vertcat(*results))

        everything = ca.vertcat(
            *(symbol for symbol in ca.symvar(stacked) if not ca.depends_on(own, symbol))
        )
        stacked, stand_ins, common = ca.extract_parametric(
            stacked, everything, {"extract_trivial": True}
        )
        self.common = ca.substitute(
            [ca.vertcat(*common)], list(symbols.values()), list(sparse.values())
        )[0]
        offsets = [0]
        for result in results:
            offsets.append(offsets[-1] + result.numel())
        one = ca.Function("member", [ca.vertcat(*stand_ins), own], ca.vertsplit(stacked, offsets))
        self.loop = one if self.count == 1 else one.map("family", "serial", self.count, [0], [])


def _inverse_weight(matrix: ca.SX) -> ca.SX:
    """R^-1 for R^T R = g^T g, under which the cost is the change of x'."""
    size = matrix.size2()
    square = matrix.T @ matrix
    square += (1e-14 * ca.trace(square) + 1e-100) * ca.SX.eye(size)
    diagonal, strict, _ = ca.ldl(square, False)
    return ca.solve(strict + ca.SX.eye(size), ca.diag(1 / ca.sqrt(diagonal)))
