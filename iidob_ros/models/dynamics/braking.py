"""The deceleration that an arm's motors can be counted on for. See docs/margin.md.

Each test is a pose, a direction for each joint, and a small linear program: the greatest B for
which some torque inside the limits slows all the joints that must brake at once. The heaviest joint
slows by B, and each other by a fixed multiple of it.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from iidob_ros.core.barrier import Barrier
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
        self._terms = ca.Function("terms", [arm.q, arm.v], [ca.densify(terms)], {"cse": True})
        random = np.random.default_rng(0)
        self._poses = model.system.test_states(_TESTS)[:, :n]
        self._directions = random.choice([-1.0, 1.0], (_TESTS, n))
        self._at_limit = random.random((_TESTS, n)) < 0.7
        still = self._terms(self._poses.T, np.zeros(n)).full().T.reshape(_TESTS, n + 2, n)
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
        rate = _CEILING
        for pose, direction in zip(self._poses, self._directions, strict=True):
            if not self._can_brake(pose, direction, rate, disturbed):
                low, high = 0.0, rate
                while high - low > 0.01 * high + 1e-3:
                    middle = (low + high) / 2
                    can = self._can_brake(pose, direction, middle, disturbed)
                    low, high = (middle, high) if can else (low, middle)
                rate = low
                if rate == 0:
                    break
        return rate

    def _can_brake(self, pose: Vector, direction: Vector, rate: float, disturbed: bool) -> bool:
        distance = np.where(direction > 0, self._upper - pose, pose - self._lower)
        speed = np.sqrt(2 * rate * self._multiples * np.minimum(distance, 2 * np.pi))
        # A joint that its speed limit holds back need only not speed up.
        share = (speed <= self._speed).astype(float)
        velocity = direction * np.minimum(speed, self._speed)
        return self._greatest(pose, velocity, direction, share, disturbed) >= rate

    def _at_rest(self, inset: float) -> float:
        span = self._upper - self._lower
        inward = inset * np.where(np.isfinite(span), span, 0.0)
        rate = _CEILING
        for pose, direction, chosen in zip(
            self._poses, self._directions, self._at_limit, strict=True
        ):
            limit = np.where(direction > 0, self._upper - inward, self._lower + inward)
            pose = np.where(chosen & np.isfinite(limit), limit, pose)
            found = self._greatest(pose, 0 * pose, direction * chosen, 1.0 * chosen, disturbed=True)
            rate = min(rate, found)
        return rate

    def _greatest(
        self, pose: Vector, velocity: Vector, direction: Vector, share: Vector, disturbed: bool
    ) -> float:
        """max B over (q'', B) such that direction q'' + share B <= 0 and the torques fit."""
        n = self._n
        terms = self._terms(pose, velocity).full()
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
