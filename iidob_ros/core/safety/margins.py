"""What each method takes off the barrier condition to allow for what it does not know.

With b the chain's last link and Phi(u) = b'(f + g u + d_f) + lambda b, each row of the QP is

    Phi(u) - offset >= floor

A margin first prepares what all barriers share, once a sample; it then gives each barrier's
terms from symbols that stand for those shared values.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.disturbance import DisturbanceBounds
from iidob_ros.core.errors import ConditionError, SettingsError, suggest
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.estimation.observer_gain import growth_terms
from iidob_ros.core.safety.chain import Chain, rate_of
from iidob_ros.core.system import System

METHODS = ("iidob", "robust", "none")
MARGINS = ("tracked", "paper", "trimmed")

#: A row is evaluated again when the command moves x' by more than this many error bounds.
_TRUST = 10.0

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
    """

    estimate: SimpleNamespace
    k: SimpleNamespace
    state: ca.SX
    timing_error: ca.SX
    guess: ca.SX
    velocity: ca.SX
    delay: ca.SX


@dataclass(frozen=True)
class Terms:
    """The row's ``offset`` and ``floor``, and ``at_rest``, their sum in the steady state.

    ``noise`` is how far noise on the state can move the row from one sample to the next.
    """

    offset: ca.SX
    floor: ca.SX
    at_rest: ca.SX
    noise: ca.SX | float = 0.0


class Margin:
    """No margin at all: the base of the others."""

    keeps_barriers = True
    has_bound = False  # whether `bound` is defined, so that rows can be screened
    uses_estimate = True
    remembers = False  # whether `terms` reads the last sample's Phi - offset

    def __init__(self, system: System) -> None:
        self.system = system

    def shared(self, now: Situation) -> dict[str, ca.SX]:
        return {}

    def trust(self, shared: dict[str, ca.SX]) -> ca.SX:
        """How far the command may move x' from the guess before the rows are out of date."""
        return ca.SX(ca.DM.inf(self.system.state_size))

    def terms(self, chain: Chain, s: SimpleNamespace, k: SimpleNamespace, last: ca.SX) -> Terms:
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

    def terms(self, chain: Chain, s: SimpleNamespace, k: SimpleNamespace, last: ca.SX) -> Terms:
        return _plain(self._margin)


class NoBarriers(Margin):
    """``safety.method: none``. Only the input limits remain."""

    keeps_barriers = False

    def terms(self, chain: Chain, s: SimpleNamespace, k: SimpleNamespace, last: ca.SX) -> Terms:
        return Terms(ca.SX(0), ca.SX(-1e100), ca.SX(0))


class RobustMargin(Margin):
    """The worst-case CBF that the paper compares with: no estimate, and omega_0 |db/dx p|."""

    uses_estimate = False

    def __init__(self, system: System, bounds: DisturbanceBounds) -> None:
        super().__init__(system)
        self._bounds = bounds

    def shared(self, now: Situation) -> dict[str, ca.SX]:
        return {"p": self.system.terms(now.state)[2]}

    def terms(self, chain: Chain, s: SimpleNamespace, k: SimpleNamespace, last: ca.SX) -> Terms:
        return _plain(self._bounds.norms(ca.jacobian(chain.last, self.system.state) @ s.p) @ k.size)


class PaperMargin(Margin):
    """Theorem 2. The sampled form of psi_0 + psi_1 v >= 0 is

        H_k >= beta H_(k-1) + (1 - beta) m / lambda_iota,    beta = exp(-lambda_iota dt)

    with H = h_iota = Phi - offset and m = r^2 |dH/dx|^2 / (rho (4 kappa - 2 lambda_iota)) +
    rho omega. Stored values of H follow the true d where psi_0 follows d_hat, so this asks for
    H' + lambda_iota H >= m outright. If ``trimmed``, both norms leave out the undisturbed rows.
    """

    remembers = True

    def __init__(self, system: System, trimmed: bool) -> None:
        super().__init__(system)
        self._rows = system.disturbed if trimmed else list(range(system.state_size))

    def shared(self, now: Situation) -> dict[str, ca.SX]:
        system, interval = self.system, now.estimate.interval
        slope = ca.jacobian(system.dynamics, system.state)[:, self._rows]
        return {
            "slope": ca.Function("slope", [system.state, system.input], [slope])(
                now.state, now.guess
            ),
            "scaling": now.estimate.scaling,
            "dt": ca.if_else(interval > 0, interval, now.k.period),
        }

    def terms(self, chain: Chain, s: SimpleNamespace, k: SimpleNamespace, last: ca.SX) -> Terms:
        x, rows = self.system.state, self._rows
        gradient = ca.gradient(chain.last, x)
        offset = k.rho_tilde * k.omega + (1 + s.scaling**2) * ca.sumsqr(gradient[rows]) / (
            2 * k.rho_tilde * (k.zeta - chain.gain)
        )
        top = rate_of(self.system, chain.last, s.velocity) + chain.decay - offset
        top_gradient = ca.gradient(top, x)[rows] + s.slope.T @ gradient
        m = k.rho * k.omega + s.scaling**2 * ca.sumsqr(top_gradient) / (
            k.rho * (4 * k.kappa - 2 * chain.next_gain)
        )
        steady = m / chain.next_gain
        beta = ca.exp(-chain.next_gain * s.dt)
        # A sampled input can jump, so an H below 0 is mended at once instead of decaying.
        return Terms(offset, beta * ca.fmax(last, 0) + (1 - beta) * steady, offset + steady)


class TrackedMargin(Margin):
    """The observer's own error bound, over the delay and the hold. docs/margin.md derives it.

    margin = |db/dx| error + |dPhi/dx| state_error + jitter |Phi'| + T / 2 max(0, -b'')
    """

    has_bound = True

    def __init__(self, system: System, noisy: bool) -> None:
        super().__init__(system)
        self._noisy = noisy

    def shared(self, now: Situation) -> dict[str, ca.SX]:
        system, estimate, k = self.system, now.estimate, now.k
        hold = k.period + k.jitter
        miss = estimate.error_bound + ca.fabs(estimate.filtered - estimate.disturbance)
        miss = system.on_disturbed_rows(miss) + (estimate.model_spread if self._noisy else 0)
        rate = system.on_disturbed_rows(estimate.rate_bound)

        flow = system.flow(now.state, now.guess)
        state_error = k.noise if self._noisy else ca.SX.zeros(system.state_size)
        error = miss + rate * (now.delay + hold)
        if not now.delay.is_zero():
            slip = now.delay * (miss + rate * now.delay / 2) + now.timing_error
            knock_on = ca.fabs(system.flow(now.state + slip, now.guess) - flow)
            state_error = state_error + slip + now.delay / 2 * knock_on
            error += knock_on
        return {
            "error": error,
            "state_error": state_error,
            "bend": (system.flow(now.state + hold * now.velocity, now.guess) - flow) / hold,
        }

    def trust(self, shared: dict[str, ca.SX]) -> ca.SX:
        trust = super().trust(shared)
        rows = self.system.disturbed
        trust[rows] = _TRUST * shared["error"][rows]
        return trust

    def terms(self, chain: Chain, s: SimpleNamespace, k: SimpleNamespace, last: ca.SX) -> Terms:
        system = self.system
        gradient = ca.gradient(chain.last, system.state)
        rate = rate_of(system, chain.last, s.velocity)
        sensitivity = ca.gradient(rate + chain.gain * chain.last, system.state)
        curvature = rate_of(system, rate, s.velocity) + ca.dot(gradient, s.bend)
        margin = self._sum(
            k,
            ca.dot(ca.fabs(gradient), s.error) + ca.dot(ca.fabs(sensitivity), s.state_error),
            ca.fabs(curvature + chain.gain * rate),
            ca.fmax(0, -curvature),
        )
        noise = 2 * ca.dot(ca.fabs(sensitivity), k.noise) if self._noisy else 0.0
        return Terms(margin, ca.SX(0), margin, noise)

    def bound(
        self,
        along: Callable[[ca.SX], Slopes],
        in_time: Slopes,
        s: SimpleNamespace,
        k: SimpleNamespace,
    ) -> tuple[ca.SX, ca.SX]:
        def of_phi(slopes: Slopes) -> ca.SX:
            return slopes[1] + k.lambdas[1] * slopes[0]

        errors, bend = along(s.error)[0] + of_phi(along(s.state_error)), along(s.bend)[0]
        margin = self._sum(k, errors, of_phi(in_time) + bend, in_time[1] + bend)
        return margin, 2 * self._noisy * of_phi(along(k.noise))

    @staticmethod
    def _sum(k: SimpleNamespace, errors: ca.SX, phi_rate: ca.SX, sag: ca.SX) -> ca.SX:
        return errors + k.jitter * phi_rate + (k.period + k.jitter) / 2 * sag


def choose(method: str, margin: str, observer: Observer) -> Margin:
    """The margin with these names, for the estimates of ``observer``."""
    for kind, choice, known in (("method", method, METHODS), ("margin", margin, MARGINS)):
        if choice not in known:
            raise SettingsError(f"There is no {kind} '{choice}'. {suggest(choice, known)}")
    if method == "none":
        return NoBarriers(observer.system)
    if method == "robust":
        return RobustMargin(observer.system, observer.bounds)
    if margin == "tracked":
        return TrackedMargin(observer.system, observer.sampling.noisy)
    if (cap := observer.gains.max_bandwidth) < math.inf:
        raise ConditionError(
            f"The {margin} margin needs the full gain psi, and max_bandwidth = {cap:g} voids its "
            "proof. Use the tracked margin, or remove the cap."
        )
    if observer.bounds.jumps:
        raise ConditionError(
            f"The {margin} margin needs a rate bound on the whole disturbance, and a jump has "
            "none. Use the tracked margin."
        )
    return PaperMargin(observer.system, trimmed=margin == "trimmed")


def omega(observer: Observer, trimmed: bool) -> float:
    """The paper's omega; if ``trimmed``, less the terms for parts of psi that are always zero."""
    size = observer.system.disturbance_size
    value = observer.gains.omega(observer.bounds, size)
    if trimmed:
        for term, power in zip(growth_terms(observer.system), (2, 4), strict=True):
            if term.is_zero():
                value -= size * observer.bounds.size**power / (2 * observer.gains.eta)
    return value


def _plain(margin: ca.SX) -> Terms:
    return Terms(margin, ca.SX(0), margin)
