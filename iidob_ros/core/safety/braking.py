"""What the filter does when it cannot meet its rows: it brakes, and then leads back gently.

The command of least violation would serve one barrier with all the other joints, however far that
threw them. So the filter starts from the command that brakes every joint. From there it moves
toward the rows that braking leaves unmet. On the way it does no worse than braking by any barrier
that has not been crossed, and it brings no joint to more than the return speed.
"""

from types import SimpleNamespace

import casadi as ca
import numpy as np

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.limits import JERK_SHARE
from iidob_ros.core.safety.chain import stoppable_speed
from iidob_ros.core.safety.problem import FAR, Problem
from iidob_ros.core.safety.qp import tolerance
from iidob_ros.core.system import System

_DAMPING = 0.01  # so that rows which oppose each other do not ask for a vast step
_EMERGENCY_JERK = 4.0  # times the planned one, which leaves room for every joint at once


def braking_terms(
    system: System,
    state: ca.SX,
    last_rate: ca.SX,
    nominal_rate: ca.SX,
    to_rate: ca.SX,
    constants: SimpleNamespace,
) -> dict[str, ca.SX]:
    """The step ``to_brake``, and the least and the greatest x' of the driven rows while braking.

    x' of those rows is ``nominal_rate + to_rate y``, and ``last_rate`` under the last command. A
    row that is not a velocity is brought to rest by an x' of 0. Under a rate limit each joint gets
    its share of the jerk, since light joints that stopped at once would drive the heavy ones on.
    """
    moving = system.at_rest(np.ones(system.state_size))[system.driven] == 0
    speed = ca.DM(moving.astype(float)) * state[system.driven]
    first, second = constants.lambdas[0], constants.lambdas[1]

    def toward(wanted: ca.SX, gain: ca.SX, jerks: float) -> ca.SX:
        inverse_jerk = None if constants.jerk is None else 1 / (jerks * constants.jerk)
        change = wanted - speed
        return ca.sign(change) * stoppable_speed(ca.fabs(change), gain, inverse_jerk)

    square = to_rate.T @ to_rate
    square += (1e-14 * ca.trace(square) + 1e-100) * ca.SX.eye(square.size1())
    wish = toward(ca.SX(0), ca.fmin(first, second), 1.0)
    if constants.jerk is not None:
        change = constants.jerk / JERK_SHARE * constants.period
        wish = ca.fmin(ca.fmax(wish, last_rate - change), last_rate + change)
    wish -= nominal_rate
    return {
        "to_brake": ca.ldl_solve(to_rate.T @ wish, *ca.ldl(square, False)),
        "least_rate": toward(-constants.return_speed, first + second, _EMERGENCY_JERK),
        "most_rate": toward(constants.return_speed, first + second, _EMERGENCY_JERK),
    }


def build_return_kernel(problem: Problem, main: Kernel) -> Kernel:
    """From the braking ``step``: a ``target``, and the ``kept_slack`` within which to approach it.

    That step meets the kept rows, so the QP for the nearest point to the target has an answer.
    """
    count, size = problem.rows.shape
    given = ("nominal_rate", "to_rate", "least_rate", "most_rate", "step")
    inputs = {name: ca.MX.sym(name, *main.function.size_out(name)) for name in given}
    inputs["rows"] = ca.MX.sym("rows", size, count - problem.own.start)
    inputs |= {name: ca.MX.sym(name, count - problem.own.start) for name in ("slack", "gap")}
    nominal_rate, to_rate, least_rate, most_rate, brake, rows, slack, gap = inputs.values()
    room = 10 * tolerance(ca.norm_2(brake))

    speed_rows, speed_slack, reach = ca.MX(size, 0), ca.MX(0, 1), ca.MX(FAR)
    if problem.speeds.stop:
        lengths = ca.repmat(ca.fmax(ca.sqrt(ca.sum2(to_rate**2)), 1e-100), 2)
        speed_rows = ca.horzcat(to_rate.T, -to_rate.T) / ca.repmat(lengths.T, size)
        speed_slack = ca.vertcat(nominal_rate - least_rate, most_rate - nominal_rate) / lengths
        speed_slack = ca.fmin(ca.fmax(speed_slack, room - (brake.T @ speed_rows).T), FAR)
        reach = ca.mmax((brake.T @ speed_rows).T + speed_slack)

    residual = (brake.T @ rows).T + slack
    unmet = residual < -room
    target, intact = brake, unmet * (gap >= 0)
    # Each projection is on the sum of some rows, weighted by their shortfalls.
    for wanted in (unmet, unmet, intact, intact):
        shortfall = wanted * ca.fmin(ca.fmax(-(target.T @ rows).T - slack, 0), reach)
        direction = rows @ shortfall
        weight = ca.sumsqr(direction) + _DAMPING * ca.sum1(shortfall) ** 2
        target += direction * ca.sumsqr(shortfall) / ca.fmax(weight, 1e-100)

    kept = ca.if_else(unmet - intact, FAR, slack + ca.fmax(room - residual, 0))
    outputs = {"target": target, "kept_slack": ca.vertcat(speed_slack, kept)}
    kernel = Kernel(inputs, outputs | {"speed_rows": speed_rows})
    kernel.connect(
        **{name: main.outputs[name] for name in given},
        rows=problem.rows[problem.own.start :],
        slack=problem.slack[problem.own.start :],
        gap=problem.gap[problem.own.start :],
        speed_rows=problem.rows[problem.speeds],
    )
    return kernel
