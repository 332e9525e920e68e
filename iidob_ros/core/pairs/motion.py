"""How one shape of a pair moves, and bounds on how that depends on the state.

A joint that carries both shapes cannot change their gap, so it is left out. For the others, let J_j
be the velocity that joint j gives the shape's centre p at unit speed, and for a vector x

    S(x) = sum |J_j| |x_j|          N(x) = sum |x_j| over the joints that turn

A joint turns the J of those beyond it, so each derivative of p is a chain of cross products, and

    |d2p/dq2 [x, y]| <= N(x) S(y) + N(y) S(x)
    |d3p/dq3 [x, x, y]| <= 2 N(x) N(y) S(x) + N(x)^2 S(y)
"""

import casadi as ca

from iidob_ros.core.pairs.linkage import Linkage


class Motion:
    """The point at ``position``, moved by the joints that are 1 in ``moving``, at the speeds q'.

    Attributes:
        jacobian: J, a column a joint.
        velocity: p'.
        reach: A bound on |J x| for a unit vector x of the coordinates.
    """

    def __init__(self, linkage: Linkage, position: ca.SX, moving: ca.SX, speeds: ca.SX) -> None:
        self._linkage, self._speeds = linkage, speeds
        columns, spins = linkage.columns(position, moving)
        self.jacobian = ca.horzcat(*columns)
        self._lengths = ca.vertcat(*map(ca.norm_2, columns))
        self._turning = moving * ca.DM([not axis.prismatic for axis in linkage.axes])
        self.velocity = self.along(speeds)
        weights = ca.fabs(ca.jacobian(linkage.joint_values(speeds), speeds))
        self.reach = ca.norm_2(weights.T @ self._lengths)

        self._coasting = ca.SX.zeros(3)  # p'' while q'' = 0
        spin: dict[int, ca.SX] = {}
        for i, rate in enumerate(ca.vertsplit(linkage.joint_values(speeds))):
            before = spin.get(linkage.axes[i].parent, ca.SX(3, 1))
            spin[i] = before + spins[i] * rate
            self._coasting += ca.cross(before + spin[i], columns[i] * rate)

    def along(self, change: ca.SX) -> ca.SX:
        """J times a change of q, or of one of its derivatives."""
        return self.jacobian @ self._linkage.joint_values(change)

    def acceleration(self, accelerations: ca.SX) -> ca.SX:
        """p'' under these q''."""
        return self.along(accelerations) + self._coasting

    def changes(self, direction: ca.SX, accelerations: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """First-order bounds on the changes of p, p' and p'' as (q, q') moves by ``direction``.

        They hold whatever the signs of its entries. q'' stays at ``accelerations``.
        """
        (s_q, n_q), (s_v, n_v) = map(self._sums, ca.vertsplit(direction, self._speeds.numel()))
        (s, n), (s_a, n_a) = self._sums(self._speeds), self._sums(accelerations)
        second = n * s_v + n_v * s + n_a * s_q + n_q * s_a
        return s_q, n * s_q + n_q * s + s_v, second + n * (2 * n_q * s + n * s_q)

    def spread(self, weights: ca.SX) -> ca.SX:
        """Q, with n' Q n = sum (n . J_j weights_j)^2: at most (sum |n . J_j| weights_j)^2.

        It is 0 where joints mimic others, since their effects may cancel.
        """
        if len(self._linkage.axes) > weights.numel():
            return ca.SX.zeros(3, 3)
        scaled = self.jacobian @ ca.diag(self._linkage.joint_values(weights))
        return scaled @ scaled.T

    def _sums(self, values: ca.SX) -> tuple[ca.SX, ca.SX]:
        sizes = ca.fabs(self._linkage.joint_values(values))
        return ca.dot(self._lengths, sizes), ca.dot(self._turning, sizes)
