"""The gaps between pairs of shapes, as one family of barriers."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.codegen.sweep import Indices, Sweep, SweepCall
from iidob_ros.core.errors import ModelError
from iidob_ros.core.pairs.distance import (
    SHAPE,
    centre_at,
    from_box,
    from_core,
    from_point,
    uncertainty,
)
from iidob_ros.core.pairs.linkage import Linkage
from iidob_ros.core.system import System, Vector


class PairBarrier(Barrier):
    """Each name stands for one pair or for several, and its h is the least of their gaps.

    Args:
        shapes: A `SHAPE` a row. It is not copied: a change takes effect at the next evaluation.
        pairs: The rows of a sphere and of any shape, for each pair, in the order of the names.
        counts: How many pairs each name has.
        round_count: How many pairs, from the first, never have a flat shape.

    Attributes:
        value: One pair's gap, from its two rows as ``parameters``.
        enforced: What the QP keeps non-negative: the gap to the nearest place at which the shape
            may be. For a flat shape it is the gap to the plane that touches the shape nearest to
            the sphere. A convex shape lies behind that plane, and unlike the distance from a box
            it has no jump in its curvature.
        held: Symbols of ``enforced``, and what they stand for. No derivative is taken of those.
    """

    degree: int = 2

    def __init__(
        self,
        system: System,
        linkage: Linkage,
        names: Sequence[str],
        shapes: Vector,
        pairs: Indices,
        counts: Sequence[int],
        round_count: int,
    ) -> None:
        self.system, self.linkage, self.shapes, self.pairs = system, linkage, shapes, pairs
        self.names, self.unit, self.counts = tuple(names), "m", np.array(counts)
        self.starts = np.cumsum(self.counts) - self.counts
        self.kinds = {False: slice(0, round_count), True: slice(round_count, len(pairs))}

        (first, sphere), (second, shape) = SHAPE.symbols(), SHAPE.symbols()
        self.rows, self.parameters = (first, second), ca.vertcat(first, second)
        time, reach = system.time, sphere.radius + shape.radius
        apart = linkage.position(
            (1, sphere.body, sphere.centre), (-1, shape.body, centre_at(shape, time))
        )
        self.value = from_core(apart, shape, may_be_flat=True)[0] - reach

        normal, offset = ca.SX.sym("normal", 3), ca.SX.sym("offset")
        doubt, now = ca.SX.sym("doubt", 3), ca.SX.sym("now")
        distance = ca.if_else(shape.flat, ca.dot(normal, apart) + offset, from_point(apart)[0])
        growth = (doubt[1] + doubt[2] / 2 * (time - now)) * (time - now)
        self.enforced = distance - reach - doubt[0] - growth
        gap, direction = from_box(apart, shape)
        self.held = (
            [normal, offset, doubt, now],
            [direction, gap - ca.dot(direction, apart), uncertainty(shape, time), time],
        )

    @property
    def values(self) -> Vector:  # type: ignore[override]
        """A copy of the two rows of each pair."""
        return self.shapes[self.pairs].reshape(len(self.pairs), -1)

    def alike(self) -> Iterator[tuple[Indices, Vector]]:
        """The names whose pairs lie on the same two bodies, and the values of those pairs."""
        bodies = self.shapes[self.pairs, SHAPE.slices["body"].start]
        kind = np.unique(bodies, axis=0, return_inverse=True)[1].ravel()
        values = self.values
        for index in range(kind.max() + 1):
            yield np.flatnonzero(kind[self.starts] == index), values[kind == index]

    def least(self, by_pair: Vector, out: Vector | None = None) -> Vector:
        """The least among the pairs of each name."""
        if len(self.starts) < len(by_pair):
            return np.minimum.reduceat(by_pair, self.starts, out=out)
        return np.positive(by_pair, out=out)

    @cached_property
    def gap_sweeps(self) -> dict[bool | None, Sweep]:
        return gap_sweeps(self.system, self.linkage)


def gap_sweeps(system: System, linkage: Linkage) -> dict[bool | None, Sweep]:
    """Under None, each shape's centre and radius. Then the gaps, by whether one may be flat."""
    row, shape = SHAPE.symbols()
    centre = linkage.position((1, shape.body, centre_at(shape, system.time)))
    sweeps: dict[bool | None, Sweep] = {
        None: Sweep([system.state, system.time], [row], [ca.vertcat(centre, shape.radius)])
    }
    first, second = ca.SX.sym("first", 4), ca.SX.sym("second", 4)
    for flat in (False, True):
        gap = from_core(first[:3] - second[:3], shape, flat)[0] - first[3] - second[3]
        sweeps[flat] = Sweep([], [first, second, row], [gap])
    return sweeps


class Gaps:
    """Evaluates a `PairBarrier` at the ``state`` and the ``time`` that those arrays then hold.

    Attributes:
        balls: Each shape's centre in the world, and its radius.
        by_pair: Each pair's gap.
    """

    def __init__(self, barrier: PairBarrier, state: Vector, time: Vector) -> None:
        shapes, sweeps = barrier.shapes, barrier.gap_sweeps
        self.balls, self.by_pair = np.zeros((len(shapes), 4)), np.zeros(len(barrier.pairs))
        everyone = [(shapes, np.arange(len(shapes)))]
        self.calls = [SweepCall(sweeps[None], [state, time], everyone, [self.balls])]
        for flat, part in barrier.kinds.items():
            first, second = barrier.pairs[part].T
            if len(first):
                tables = [(self.balls, first), (self.balls, second), (shapes, second)]
                self.calls.append(SweepCall(sweeps[flat], [], tables, [self.by_pair[part]]))
        self.sweeps = [call.sweep for call in self.calls]

    def run(self) -> Vector:
        for call in self.calls:
            call.run()
        return self.by_pair


def split_pairs(barriers: Sequence[Barrier]) -> tuple[list[Barrier], PairBarrier | None, slice]:
    """The other barriers, the family of pairs if there is one, and its place among all names."""
    plain = [barrier for barrier in barriers if not isinstance(barrier, PairBarrier)]
    if len(barriers) > len(plain) + 1:
        raise ModelError(
            "The workspace barriers of two models cannot be mixed. Declare them in one."
        )
    start = 0
    for barrier in barriers:
        if isinstance(barrier, PairBarrier):
            return plain, barrier, slice(start, start + len(barrier.names))
        start += len(barrier.names)
    return plain, None, slice(start, start)
