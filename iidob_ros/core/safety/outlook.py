"""What the QP is posed on at one sample: a state, what pushes it, and the commands allowed."""

from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.estimation.prediction import aligned, pending_commands, predict
from iidob_ros.core.limits import InputLimits
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import System


@dataclass(frozen=True)
class Sample:
    """What the filter's kernel is given.

    Attributes:
        estimate: The parts of the `Estimate`.
        sent: The last commands, a column each, oldest first.
        elapsed: Seconds since the sample that the last of them answers; none at a start.
        own: What the last `Outlook` asked to remember.
    """

    estimate: SimpleNamespace
    nominal: ca.SX
    sent: ca.SX
    elapsed: ca.SX
    own: ca.SX


@dataclass(frozen=True)
class Outlook:
    """The barriers are kept at ``state``, ``delay`` ahead, where x' = f + g u + ``disturbance``.

    Attributes:
        timing_error: How far jitter can move that state.
        starts: Whether the filter did not bring the system here.
        sent, own: As in the `Sample`, to go on from.
        guess: The likeliest command.
        wish: The command to come nearest to, between ``lower`` and ``upper``.
    """

    state: ca.SX
    disturbance: ca.SX
    delay: ca.SX
    timing_error: ca.SX
    starts: ca.SX
    sent: ca.SX
    own: ca.SX
    guess: ca.SX
    wish: ca.SX
    lower: ca.SX
    upper: ca.SX


def predicted_outlook(
    system: System,
    sampling: Sampling,
    limits: InputLimits,
    sample: Sample,
    constants: SimpleNamespace,
) -> Outlook:
    """The measured state, once the commands on their way have acted."""
    now, period = sample.estimate, constants.period
    sent = aligned(sample.sent, sample.elapsed, now.input, period)
    disturbance = system.on_disturbed_rows(constants.use_estimate * now.filtered)
    pending = pending_commands(sent, sampling)
    state, jumps = predict(system, now.state + now.state_offset, disturbance, pending, period)
    dt = ca.if_else(now.interval > 0, ca.fmin(now.interval, period), period)
    lower, upper = limits.bounds(sent, dt, constants)
    return Outlook(
        state=state,
        disturbance=disturbance,
        delay=len(pending) * period,
        timing_error=constants.jitter * jumps,
        starts=sample.elapsed <= 0,
        sent=sent,
        own=sample.own,
        guess=sent[:, -1],
        wish=sample.nominal,
        lower=lower,
        upper=upper,
    )
