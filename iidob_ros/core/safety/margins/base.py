"""What each method takes off the barrier condition to allow for what it does not know.

With b the chain's last link and Phi(u) = b'(f + g u + d_f) + lambda b, each row of the QP is

    Phi(u) - offset >= floor

A margin first prepares what all barriers share, once a sample; it then gives each barrier's
terms from symbols that stand for those shared values.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.disturbance import DisturbanceBounds
from iidob_ros.core.safety.chain import Chain
from iidob_ros.core.system import System

#: Bounds on the changes of b and of b'.
Slopes = tuple[ca.SX, ca.SX]


@dataclass(frozen=True)
class Situation:
    """One sample, as a margin sees it.

    Attributes:
        estimate: The parts of the `Estimate`.
        k: The filter's constants.
        state: The state predicted for when the command takes effect.
        timing_error: How far jitter can move that state.
        guess: The input at which the terms that are not linear in the input are taken.
        velocity: x' at ``state`` and ``guess``.
        delay: The time to ``state``.
        starts: Whether the filter did not bring the system here.
    """

    estimate: SimpleNamespace
    k: SimpleNamespace
    state: ca.SX
    timing_error: ca.SX
    guess: ca.SX
    velocity: ca.SX
    delay: ca.SX
    starts: ca.SX


@dataclass(frozen=True)
class Terms:
    """The row's ``offset`` and ``floor``, and ``at_rest``, their sum in the steady state.

    ``noise`` is how far noise on the state can move the row from one sample to the next.
    ``memory`` comes back as ``member.last`` at the next sample, if the margin `remembers`, and as 0
    for a pair that had no row. By default it is Phi - offset under the command.
    """

    offset: ca.SX
    floor: ca.SX
    at_rest: ca.SX
    noise: ca.SX | float = 0.0
    memory: ca.SX | None = None


class Margin:
    """No margin at all: the base of the others."""

    keeps_barriers = True
    has_bound = False  # whether `bound` is defined, so that rows can be screened
    uses_estimate = True
    remembers = False  # whether `terms` reads the last sample's memory

    def __init__(self, system: System) -> None:
        self.system = system

    def shared(self, now: Situation) -> dict[str, ca.SX]:
        return {}

    def trust(self, shared: dict[str, ca.SX]) -> ca.SX:
        """How far the command may move x' from the guess before the rows are out of date."""
        return ca.SX(ca.DM.inf(self.system.state_size))

    def terms(
        self, chain: Chain, s: SimpleNamespace, k: SimpleNamespace, member: SimpleNamespace
    ) -> Terms:
        return _plain(ca.SX(0))

    def bound(
        self,
        along: Callable[[ca.SX], Slopes],
        in_time: Slopes,
        s: SimpleNamespace,
        k: SimpleNamespace,
    ) -> tuple[ca.SX, ca.SX]:
        """Upper bounds on the margin and on its ``noise``, for a barrier of degree 2.

        They must be linear in the `Slopes`, which are given ``along`` any change of the state,
        whatever its signs, and ``in_time``.
        """
        raise NotImplementedError


class FixedMargin(Margin):
    """A margin that is given, as the screen's bound is."""

    def __init__(self, system: System, margin: ca.SX) -> None:
        super().__init__(system)
        self._margin = margin

    def terms(
        self, chain: Chain, s: SimpleNamespace, k: SimpleNamespace, member: SimpleNamespace
    ) -> Terms:
        return _plain(self._margin)


class NoBarriers(Margin):
    """``safety.method: none``. Only the input limits remain."""

    keeps_barriers = False

    def terms(
        self, chain: Chain, s: SimpleNamespace, k: SimpleNamespace, member: SimpleNamespace
    ) -> Terms:
        return Terms(ca.SX(0), ca.SX(-1e100), ca.SX(0))


class RobustMargin(Margin):
    """The worst-case CBF that the paper compares with: no estimate, and omega_0 |db/dx p|."""

    uses_estimate = False

    def __init__(self, system: System, bounds: DisturbanceBounds) -> None:
        super().__init__(system)
        self._bounds = bounds

    def shared(self, now: Situation) -> dict[str, ca.SX]:
        return {"p": self.system.terms(now.state)[2]}

    def terms(
        self, chain: Chain, s: SimpleNamespace, k: SimpleNamespace, member: SimpleNamespace
    ) -> Terms:
        return _plain(self._bounds.norms(ca.jacobian(chain.last, self.system.state) @ s.p) @ k.size)


def _plain(margin: ca.SX) -> Terms:
    return Terms(margin, ca.SX(0), margin)
