"""The deceleration that an arm's motors can be counted on for. See docs/margin.md.

Each test is a pose, a direction for each joint, and a small linear program: the greatest B for
which some torque inside the limits slows all the joints that must brake at once. The heaviest joint
slows by B, and each other by a fixed multiple of it.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.disturbance import DisturbanceBounds
from iidob_ros.core.limits import share_out
from iidob_ros.core.system import Vector, broadcast
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.model import Model

_TESTS = 400
_RESERVE = 0.8  # the rest is left for the margin, and for poses between the tests
_CEILING = 1e3
_GREATEST_MULTIPLE = 4.0  # a joint that brakes harder also comes faster, which loads the others

#: The rate used where the motors may have no deceleration left.
LEAST_RATE = 0.5


@dataclass(frozen=True)
class Braking:
    """Decelerations of the slowest joint, in rad/s^2 or m/s^2.

    Attributes:
        at_limits: At the position limits, against gravity and the worst disturbance.
        near_limits: The same, a tenth of each joint's range before its limit.
        on_the_way: At the highest speeds that the barriers allow, with no disturbance.
        multiples: Each joint's deceleration over that of the slowest.
    """

    at_limits: float
    near_limits: float
    on_the_way: float
    multiples: Vector

    @property
    def enough(self) -> bool:
        return min(_RESERVE * self.at_limits, self.near_limits, self.on_the_way) >= LEAST_RATE

    @property
    def rate(self) -> float:
        return max(min(_RESERVE * self.at_limits, self.on_the_way), LEAST_RATE)


class BrakingTest:
    """Tests of ``model``'s arm under disturbances within ``bounds``."""

    def __init__(self, model: Model, arm: Arm, bounds: DisturbanceBounds) -> None:
        import daqp

        self._solve = daqp.solve
        self._n = n = len(arm.joints)
        self._effort = broadcast("The effort limit", model.limits.effort, n)
        self._lower, self._upper, self._speed = model.lower[:n], model.upper[:n], model.upper[n:]
        worst = bounds.worst(arm.disturbance_torques)
        terms = ca.horzcat(arm.body.mass_matrix(arm.q), arm.body.bias(arm.q, arm.v), worst)
        self._kernel = Kernel({"q": arm.q, "v": arm.v}, {"terms": terms.T})
        self._kernel.bind(None)  # interpreted: it runs too briefly to be worth a compile
        random = np.random.default_rng(0)
        self._poses = model.system.test_states(_TESTS)[:, :n]
        self._directions = random.choice([-1.0, 1.0], (_TESTS, n))
        self._at_limit = random.random((_TESTS, n)) < 0.7
        still = self._terms(self._poses, 0 * self._poses).swapaxes(1, 2)
        spare = np.maximum(self._effort - np.abs(still[:, n]) - still[:, n + 1], 0.1 * self._effort)
        amounts = share_out((np.abs(still[:, :n]) / spare[:, :, None]).reshape(-1, n))
        self._multiples = np.minimum(amounts / amounts.min(), _GREATEST_MULTIPLE)

    def braking(self) -> Braking:
        return Braking(
            at_limits=self._at_rest(0.0),
            near_limits=self._at_rest(0.1),
            on_the_way=self.moving(disturbed=False),
            multiples=self._multiples,
        )

    def moving(self, disturbed: bool) -> float:
        """The rate at which every joint can brake from the speed which that rate allows."""
        rate, left = _CEILING, np.arange(_TESTS)
        while rate > 0 and (index := self._first_to_fail(left, rate, disturbed)) is not None:
            low, high = 0.0, rate
            while high - low > 0.01 * high + 1e-3:
                middle = (low + high) / 2
                can = self._first_to_fail(left[[index]], middle, disturbed) is None
                low, high = (middle, high) if can else (low, middle)
            rate, left = low, left[index + 1 :]
        return rate

    def _first_to_fail(self, tests: np.ndarray, rate: float, disturbed: bool) -> int | None:
        """Which of ``tests`` cannot brake at ``rate`` from the speeds that it allows."""
        poses, directions = self._poses[tests], self._directions[tests]
        distance = np.where(directions > 0, self._upper - poses, poses - self._lower)
        speed = np.sqrt(2 * rate * self._multiples * np.minimum(distance, 2 * np.pi))
        # A joint that its speed limit holds back need only not speed up.
        shares = (speed <= self._speed).astype(float)
        terms = self._terms(poses, directions * np.minimum(speed, self._speed))
        for i in np.flatnonzero(self._plain_rates(terms, directions, shares, disturbed) < rate):
            if self._greatest(terms[i], directions[i], shares[i], disturbed) < rate:
                return int(i)
        return None

    def _at_rest(self, inset: float) -> float:
        span, chosen = self._upper - self._lower, self._at_limit
        inward = inset * np.where(np.isfinite(span), span, 0.0)
        limits = np.where(self._directions > 0, self._upper - inward, self._lower + inward)
        poses = np.where(chosen & np.isfinite(limits), limits, self._poses)
        terms, shares = self._terms(poses, 0 * poses), chosen.astype(float)
        directions = self._directions * shares
        rate, plain = _CEILING, self._plain_rates(terms, directions, shares, disturbed=True)
        for i in np.argsort(plain):
            if plain[i] >= rate:
                break
            rate = min(rate, self._greatest(terms[i], directions[i], shares[i], disturbed=True))
        return rate

    def _terms(self, poses: Vector, velocities: Vector) -> Vector:
        """For each pose: M, the bias and the worst disturbance, side by side."""
        kernel, found = self._kernel, np.zeros((len(poses), self._n, self._n + 2))
        for row, kernel.inputs["q"][:], kernel.inputs["v"][:] in zip(
            found, poses, velocities, strict=True
        ):
            kernel.run()
            row[:] = kernel.outputs["terms"].reshape(row.shape)
        return found

    def _plain_rates(
        self, terms: Vector, directions: Vector, shares: Vector, disturbed: bool
    ) -> Vector:
        """B if each joint brakes just as it must: a lower bound that spares most programs."""
        n = self._n
        cost = np.einsum("tij,tj->ti", terms[..., :n], -directions * shares * self._multiples)
        headroom = self._effort - disturbed * terms[..., n + 1]
        rates = ((headroom - np.sign(cost) * terms[..., n]) / (np.abs(cost) + 1e-12)).min(axis=1)
        return np.where((np.abs(terms[..., n]) <= headroom).all(axis=1), rates, 0.0)

    def _greatest(self, terms: Vector, direction: Vector, share: Vector, disturbed: bool) -> float:
        """max B over (q'', B) such that direction q'' + share B <= 0 and the torques fit."""
        n = self._n
        headroom = np.minimum(self._effort, 1e20) - disturbed * terms[:, n + 1]
        if headroom.min() < 0:
            return 0.0
        rows = np.zeros((2 * n + 1, n + 1))
        rows[:n, :n], rows[n:-1, :n] = terms[:, :n], np.diag(direction)
        rows[n:-1, n], rows[-1, n] = share * self._multiples, 1
        upper = np.concatenate([headroom - terms[:, n], np.zeros(n), [2 * _CEILING]])
        lower = np.concatenate([-headroom - terms[:, n], np.full(n + 1, -1e30)])
        # The small quadratic term only picks one of the linear program's answers.
        answer, _, status, _ = self._solve(1e-7 * np.eye(n + 1), -rows[-1], rows, upper, lower)
        return max(float(answer[n]), 0.0) if status > 0 else 0.0


def barrier_rates(model: Model, arm: Arm, joint_rates: Vector) -> Vector:
    """The braking rate of each barrier, in its own units. Velocity barriers have no use for one."""
    rates = np.concatenate([_rates(model, arm, barrier, joint_rates) for barrier in model.barriers])
    return np.where(rates > 0, rates, joint_rates.min())


def _rates(model: Model, arm: Arm, barrier: Barrier, joint_rates: Vector) -> Vector:
    """The h'' that the joints give, the sum of |dh/dq_j| B_j, which 9 test poses in 10 exceed."""
    system, rates = model.system, np.zeros(len(barrier.names))
    rate = ca.dot(ca.fabs(ca.gradient(barrier.value, arm.q)), joint_rates)
    if rate.is_constant():
        return rates + float(rate)
    function = ca.Function("rate", [system.state, system.time, barrier.parameters], [rate])
    states = ca.DM(system.test_states(_TESTS).T)
    for names, values in barrier.alike():
        members = values[np.linspace(0, len(values), _TESTS, endpoint=False).astype(int)]
        rates[names] = np.nanquantile(function(states, 0.0, members.T).full(), 0.1)
    return rates
