"""For every pair of shapes, a cheap proof that its row cannot bind. docs/collision.md derives it.

A first sweep finds each shape's motion and its part of a bound on the margin. A second runs the
row's own chain on each pair's gap h, on h' and on h'', each rounded toward danger, and with that
bound for the margin. The result is the pair's clearance: its row holds under every command whose
q'' is less than that from a given one, the centre.
"""

from collections.abc import Sequence
from types import SimpleNamespace

import casadi as ca
import numpy as np

from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.codegen.sweep import Sweep, SweepCall
from iidob_ros.core.pairs.barrier import PairBarrier
from iidob_ros.core.pairs.distance import SHAPE, centre_at, from_core, uncertainty
from iidob_ros.core.pairs.linkage import WORLD
from iidob_ros.core.pairs.motion import Motion
from iidob_ros.core.safety.barrier_rows import MEMBER, RowMaker, row_of
from iidob_ros.core.safety.chain import LEAST_LEVERAGE
from iidob_ros.core.safety.margins.base import FixedMargin
from iidob_ros.core.safety.problem import FAR
from iidob_ros.core.system import System, Vector

_THIRD = 1.16  # the third derivative of |z| is at most 2 / sqrt(3) / |z|^2
_ROUNDING = 1e-4  # of a clearance, so that every row that counts as active is built


class Screen:
    """Runs on the kernel's arrays: the situation, the constants, and the centre, which is a q''.

    Attributes:
        clearance: For each pair. It is negative where the row may bind at the centre itself.
        calls: Run in turn, they fill it.
    """

    def __init__(
        self, barrier: PairBarrier, maker: RowMaker, members: Vector, arrays: Sequence[Vector]
    ) -> None:
        self.clearance = np.zeros(len(barrier.pairs))
        # A point is a shape together with the body of its partner, whose joints are left out.
        bodies = barrier.shapes[:, SHAPE.slices["body"].start].astype(int)
        own, partners = barrier.pairs.ravel(), bodies[barrier.pairs[:, ::-1].ravel()]
        keys = np.column_stack([own, np.where(bodies[own] == WORLD, WORLD, partners)])
        keys, ends = np.unique(keys, axis=0, return_inverse=True)
        carriers = np.array([barrier.linkage.carriers(i) for i in range(WORLD, bodies.max() + 1)])
        moving = carriers[bodies[keys[:, 0]] - WORLD] * (1 - carriers[keys[:, 1] - WORLD])

        sweep, layout = _point_sweep(barrier, maker)
        points = np.zeros((len(keys), layout.size))
        tables = [(barrier.shapes, keys[:, 0]), (moving, np.arange(len(keys)))]
        self.calls = [SweepCall(sweep, arrays, tables, [points])]
        for flat, part in barrier.kinds.items():
            first, second = ends.reshape(-1, 2)[part].T
            if len(first):
                tables = [
                    (points, first),
                    (points, second),
                    (barrier.shapes, barrier.pairs[part, 1]),
                ]
                tables.append((members, np.arange(part.start, part.stop)))
                sweep = _pair_sweep(maker, layout, flat)
                self.calls.append(SweepCall(sweep, arrays[1:2], tables, [self.clearance[part]]))


def _point_sweep(barrier: PairBarrier, maker: RowMaker) -> tuple[Sweep, Layout]:
    """What `_pair_sweep` needs of one shape.

    With z the place of one shape from the other and c the curvature of their gap, each bound is
    linear in 1, u = c |z'| and `_THIRD` u^2 + c |z''|. A shape gives its part of those three
    coefficients.
    """
    system, linkage, s, k = barrier.system, barrier.linkage, maker.s, maker.k
    n, gain = system.state_size // 2, k.lambdas[0]
    (row, shape), moving = SHAPE.symbols(), ca.SX.sym("moving", len(linkage.axes))
    centre = ca.SX.sym("centre", n)
    position = linkage.position((1, shape.body, centre_at(shape, system.time)))
    motion = Motion(linkage, position, moving, system.state[n:])
    velocity, doubt = motion.velocity + shape.velocity, uncertainty(shape, system.time)
    speed = ca.norm_2(velocity)

    def slopes(place: ca.SX, rate: ca.SX, bend: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Bounds on the changes of b and of b', from those of z, z' and z''."""
        return (
            ca.vertcat(gain * place + rate, place, 0),
            ca.vertcat(gain * rate + bend, gain * place + 2 * rate, place),
        )

    _, swing, bend = motion.changes(s.velocity, s.velocity[n:])
    margin, noise = maker.margin.bound(
        lambda direction: slopes(*motion.changes(direction, s.velocity[n:])),
        slopes(speed + doubt[1], swing + doubt[2], bend),
        s,
        k,
    )
    parts = {
        "position": position,
        "velocity": velocity,
        "acceleration": motion.acceleration(centre),
        "doubt": doubt + ca.vertcat(shape.radius, 0, 0),
        "speed": speed,
        "swing": swing,
        "reach": motion.reach,
        "margin": margin + (noise if k.jerk is not None else 0),
    }
    if k.jerk is not None:
        parts["jerk"] = ca.vec(motion.spread(k.jerk))
    layout = Layout(**{name: part.numel() for name, part in parts.items()})
    [packed] = ca.substitute([layout.pack(**parts)], [system.state, system.time], [s.state, s.time])
    return Sweep([maker.situation, maker.constants, centre], [row, moving], [packed]), layout


def _pair_sweep(maker: RowMaker, layout: Layout, flat: bool) -> Sweep:
    (first, a), (second, b) = layout.symbols(), layout.symbols()
    (row, shape), (own, member) = SHAPE.symbols(), MEMBER.symbols()
    distance, normal = from_core(a.position - b.position, shape, flat)
    curvature = ca.if_else(shape.flat, 0, 1 / distance) if flat else 1 / distance
    turn = curvature * (a.speed + b.speed)
    basis = ca.vertcat(1, turn, _THIRD * turn**2 + curvature * (a.swing + b.swing))
    doubt, margin = a.doubt + b.doubt, ca.dot(a.margin + b.margin, basis)

    def toward(name: str) -> ca.SX:
        return ca.dot(normal, getattr(a, name) - getattr(b, name))

    def leverage(name: str) -> ca.SX:
        spread = ca.reshape(getattr(a, name) + getattr(b, name), 3, 3)
        return ca.sqrt(ca.fmax(ca.bilin(ca.triu2symm(ca.triu(spread)), normal), 0))

    # A gap is convex in z, so h'' >= normal . z''. And a row is no harder to meet while receding.
    gap, rate = distance - doubt[0], toward("velocity") - doubt[1]
    closing = ca.fmin(rate, 0)
    k = SimpleNamespace(**vars(maker.k) | {"return_speed": None})  # which acts only outside
    s = SimpleNamespace(
        nominal_velocity=ca.vertcat(closing, toward("acceleration") - doubt[2]),
        to_velocity=ca.SX([0, 1]),
    )
    free = gap - margin / (k.lambdas[0] * k.lambdas[1])
    if k.jerk is not None:
        k.jerk = ca.fmax(leverage("jerk"), LEAST_LEVERAGE * ca.mmin(k.jerk))

    x = ca.SX.sym("gap", 2)
    line = System(x, ca.vertcat(x[1], 0), [0, 1], [0, 1])
    slack = row_of(line, x[0], 2, FixedMargin(line, margin), s, k, member, maker.brakes)["slack"]
    slack = ca.substitute(slack, x, ca.vertcat(gap, closing))
    clearance = slack / (a.reach + b.reach + 1e-9) - _ROUNDING
    # Inside the standoff the chain is not monotonic, so nothing is proved. Nor is it by a NaN.
    clearance = ca.if_else(free > 0, clearance, ca.fmin(clearance, free))
    return Sweep([maker.constants], [first, second, row, own], [ca.fmax(clearance, -FAR)])
