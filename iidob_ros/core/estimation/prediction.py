"""The state at which a command will take effect, from the commands still on their way."""

import casadi as ca

from iidob_ros.core.samples.sampling import GAP, Sampling
from iidob_ros.core.system import System


def sent_symbols(system: System, sampling: Sampling) -> ca.SX:
    """Symbols for the last commands, a column each, oldest first. There are at least two."""
    return ca.SX.sym("sent", system.input_size, max(sampling.delay_steps, 2))


def pending_commands(sent: ca.SX, sampling: Sampling) -> list[ca.SX]:
    """Those of ``sent`` that have yet to take effect."""
    return ca.horzsplit(sent)[sent.size2() - sampling.delay_steps :]


def predict(
    system: System, state: ca.SX, disturbance: ca.SX, pending: list[ca.SX], period: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """The state after each of ``pending`` has acted for a period, by the midpoint rule.

    The second result bounds how far that state moves for each second by which the commands
    start and end off time: the sum of the jumps of x'.
    """
    jumps = ca.SX.zeros(system.state_size)
    last = None
    for command in pending:
        start = system.flow(state, command) + disturbance
        slope = system.flow(state + period / 2 * start, command) + disturbance
        state = state + period * slope
        if last is not None:
            jumps += ca.fabs(slope - last)
        last = slope
    return state, jumps if last is None else jumps + ca.fabs(last)


def aligned(sent: ca.SX, elapsed: ca.SX, applied: ca.SX, period: ca.SX) -> ca.SX:
    """``sent``, ``elapsed`` seconds after the sample that its last command answers.

    That command was held over the samples that got none. If time has not gone on, as at a start,
    the ``applied`` input stands for all.
    """
    count = sent.size2()
    held = ca.if_else(elapsed > GAP * period, ca.fmin(ca.floor(elapsed / period - 0.5), count), 0)
    for power in reversed(range(count.bit_length())):  # by binary digits, to keep the code short
        places = 1 << power
        moved = sent[:, [min(i + places, count - 1) for i in range(count)]]
        sent, held = ca.if_else(held >= places, moved, sent), held - places * (held >= places)
    return ca.if_else(elapsed > 0, sent, ca.repmat(applied, 1, count))
