"""Which command moved the plant between two samples, and which others jitter may have let do so."""

from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.samples.sampling import GAP, Sampling


@dataclass(frozen=True)
class InEffect:
    """Whether a command is ``known``, and the ``candidates``: a column each, that one first."""

    known: ca.SX
    candidates: ca.SX


class DelayLine:
    """The commands that were sent, newest first, with their ages in nanoseconds.

    It decides as `CommandHistory` does for commands that come with stamps. It has room for samples
    at twice the rate; if they come faster still, its oldest command counts as due.
    """

    def __init__(self, sampling: Sampling, inputs: int) -> None:
        self._sampling, self._inputs = sampling, inputs
        self._slots = 2 * sampling.delay_steps + 1 + sampling.jitter_steps
        self.memory = Layout(
            sent=inputs * self._slots, ages=self._slots, count=1, uncommanded=inputs, may_be_late=1
        )

    def step(
        self, kept: SimpleNamespace, dt: ca.SX, applied: ca.SX, sent: InEffect, given: InEffect
    ) -> tuple[InEffect, ca.SX]:
        """What was in effect over the last ``dt``, and the next memory.

        Args:
            sent: The command that answered the last sample, if any did.
            given: What the caller says was in effect, which replaces the line.
        """
        sampling, slots = self._sampling, self._slots
        period, reach = round(sampling.period * 1e9), sampling.jitter_steps
        line = ca.horzcat(sent.candidates, ca.reshape(kept.sent, self._inputs, slots)[:, :-1])
        follows = sent.known * (1 - given.known) * (dt > 0)
        count = follows * ca.fmin(kept.count + 1, slots)
        ages = ca.vertcat(0, ca.vertsplit(kept.ages, [0, slots - 1, slots])[0])
        elapsed = ca.if_else(follows, ca.fmax(ca.floor(dt * 1e9 + 0.5), 1), 0)
        # Over lost samples, it is the command of the last period.
        lost = ca.if_else(elapsed > GAP * period, elapsed - period, 0)
        due = ages + lost >= round((sampling.delay_steps - 0.5) * sampling.period * 1e9)
        filled = ca.DM(range(slots)) < count
        pending = ca.fmin(ca.dot(filled, 1 - due), slots - 1 - reach)

        def slot(offset: int) -> ca.SX:
            place = pending + offset
            place = ca.if_else((place >= 0) * (place < count), place, pending)
            return sum(ca.if_else(place == i, line[:, i], 0) for i in range(slots))

        own = ca.horzcat(*(slot(offset) for offset in sorted(range(-reach, reach + 1), key=abs)))
        known = ca.logic_or(given.known, pending < count)
        candidates = ca.if_else(given.known, given.candidates, own)
        if reach:  # the first command may be late, too
            late = ca.if_else(kept.may_be_late > 0, kept.uncommanded, candidates[:, 0])
            candidates = ca.horzcat(candidates, late)
        return InEffect(known, candidates), self.memory.pack(
            sent=ca.if_else(follows, ca.vec(line), 0),
            ages=ages + elapsed,
            count=count,
            uncommanded=ca.if_else(known, kept.uncommanded, applied),
            may_be_late=ca.if_else(known, ca.fmax(kept.may_be_late - 1, 0), reach),
        )
