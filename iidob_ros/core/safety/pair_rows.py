"""The QP's rows for pairs of shapes. Only those that the screen cannot rule out are built.

The answer to a QP with some rows left out is the answer to the whole, if it meets those rows too.
So rows are built until the screen proves that of the rest. Of those that are built, the QP takes a
batch of the tightest whenever its answer breaks one.
"""

import math
from collections.abc import Mapping

import casadi as ca
import numpy as np

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.codegen.sweep import Sweep, SweepCall
from iidob_ros.core.estimation.estimate import estimate_layout
from iidob_ros.core.pairs.barrier import Gaps, PairBarrier
from iidob_ros.core.safety.barrier_rows import MEMBER, RESULTS, RowMaker
from iidob_ros.core.safety.problem import FAR, Problem
from iidob_ros.core.safety.qp import meets
from iidob_ros.core.safety.screen import Screen
from iidob_ros.core.system import Vector

_RESULTS = [name for name in RESULTS if name != "values"]

#: What the `Problem` has of a row.
TAKEN = ("rows", "slack", "safe_slack", "gap")
#: Rows are built at once for every q'' so near to the centre.
NEAR = 3.0
#: How many rows the QP takes at once, and in all.
BATCH, CAPACITY = 48, 384


class PairRows:
    """Builds rows for ``kernel``'s last run, and gives some of them to ``problem``.

    Attributes:
        count: How many rows are built.
        taken: How many of them the QP has.
        radius: The rows that are not built hold under every q'' nearer than this to the centre.
        allowance: A step that has built more rows than this cannot afford to build them again.
        members: A `MEMBER` for each pair.
        screen_calls: They fill ``clearance``, which has a number for each pair.
        row_call: It builds the rows of its ``members`` into ``built``.
        memory_call: It gives the built rows' ``memories``, which go to `last` for the next sample.
    """

    def __init__(
        self,
        barrier: PairBarrier,
        maker: RowMaker,
        kernel: Kernel,
        problem: Problem,
        braking_rates: Vector,
    ) -> None:
        self.barrier, out, margin = barrier, kernel.outputs, maker.margin
        total, self._problem = len(barrier.pairs), problem
        self.count, self.taken, self.radius = 0, 0, math.inf
        self.allowance = max(total // 2, CAPACITY) if margin.has_bound else math.inf
        self._offset = np.zeros(total)  # infinite for a row that the QP has
        self.members = np.zeros((total, MEMBER.size))
        member = MEMBER.parts(self.members.T)
        member.inverse_braking[:] = np.repeat(1 / braking_rates, barrier.counts)
        self.last, self._changed = member.last[0], member.changed[0]
        self.remembers = margin.remembers
        self._last_shapes = barrier.shapes.copy() if margin.remembers else None

        own, results = maker.results(barrier, [barrier.degree])
        self._sweep = Sweep(
            [maker.situation, maker.constants],
            [*barrier.rows, own],
            [results[name] for name in _RESULTS],
        )
        self._widths = {name: results[name].numel() for name in _RESULTS}
        self._arrays = out["situation"], kernel.inputs["constants"]
        self.built = self._room_for(total)
        self.built["rows"] = self.built["rows"].reshape(total, -1)
        self._copies = [(getattr(problem, name), self.built[name]) for name in TAKEN]
        self.row_call = self._call_into(self.built, *self._arrays)

        self.clearance = np.zeros(total)
        if margin.has_bound:
            screen = Screen(barrier, maker, self.members, [*self._arrays, out["centre"]])
            self.clearance, self.screen_calls = screen.clearance, screen.calls
        else:  # nothing is proved, or nothing needs to be
            sweep = Sweep([], [own], [ca.SX(-1 if margin.keeps_barriers else math.inf)])
            tables = [(self.members, np.arange(len(self.members)))]
            self.screen_calls = [SweepCall(sweep, [], tables, [self.clearance])]
        self.memories = np.zeros(len(self.members))
        self.memory_call = self._memory_call(out["step"])

        estimate = estimate_layout(barrier.system).parts(kernel.inputs["estimate"])
        self.gaps = Gaps(barrier, estimate.state, estimate.time)
        calls = [self.row_call] * margin.keeps_barriers + [self.memory_call] * margin.remembers
        calls += self.screen_calls
        kernel.companions = [*(call.sweep for call in calls), *self.gaps.sweeps]

    def start(self) -> None:
        """Call after each run of the kernel."""
        self.count = self.taken = 0
        if self._last_shapes is not None:
            changed = (self.barrier.shapes != self._last_shapes).any(axis=1)
            self._changed[:] = changed[self.barrier.pairs[:, 1]]

    def build(self) -> int:
        """Screen around the centre, and build the rows that are not proved. How many those were."""
        for call in self.screen_calls:
            call.run()
        clearance, members, before = self.clearance, self.row_call.members, self.count
        if before:
            clearance[members[:before]] = math.inf
        self.radius = clearance.item(clearance.argmin())
        if self.radius > NEAR:
            return 0
        [wanted] = (clearance <= NEAR).nonzero()
        self.count = end = before + len(wanted)
        members[before:end], clearance[wanted], self._offset[before:end] = wanted, math.inf, 0.0
        self.radius = clearance.item(clearance.argmin())
        self.row_call.run(end, before)
        return len(wanted)

    def hold(self, y: Vector, slack: str) -> bool:
        """Whether the built rows that the QP lacks hold at the step ``y``, with this ``slack``."""
        if (count := self.count) == self.taken:
            return True
        numbers = self.built[slack][:count]
        if self.taken:
            numbers = numbers + self._offset[:count]
        return meets(self.built["rows"][:count], numbers, y)

    def take(self, y: Vector) -> None:
        """Give the QP a batch of the rows that it lacks: those with the least to spare at ``y``."""
        count, taken, place = self.count, self.taken, self._problem.pairs
        first = place.start + taken
        more = min(BATCH, place.stop - first, count - taken)
        chosen: slice | np.ndarray = slice(count)
        if more < count:
            chosen = _least(np.fmax(self.residual(y), -FAR) + self._offset[:count], more)
        for given, built in self._copies:
            given[first : first + more] = built[chosen]
        self._offset[chosen], self.taken = math.inf, taken + more

    def remember(self) -> None:
        """Call after a step, if the margin remembers."""
        self._last_shapes = self.barrier.shapes.copy()
        self.memory_call.run(self.count)
        self.last[:] = 0.0
        self.last[self.row_call.members[: self.count]] = self.memories[: self.count]

    def residual(self, y: Vector) -> Vector:
        """What each built row has to spare at the step ``y``."""
        return self.built["rows"][: self.count] @ y + self.built["slack"][: self.count]

    def names_of(self, rows: np.ndarray) -> np.ndarray:
        """The numbers of the names to which these of the built rows belong."""
        members = self.row_call.members[rows]
        return np.unique(np.searchsorted(self.barrier.starts, members, "right") - 1)

    def evaluate(self, gaps: Vector, situation: Vector, constants: Vector) -> Mapping[str, Vector]:
        """The parts of a `BarrierState` for each name, from all rows, leaving the QP alone.

        A name's standoff is the most by which its least gap exceeds what any of its pairs has
        beyond its own standoff.
        """
        found = self._room_for(len(gaps))
        self._call_into(found, situation, constants).run()
        least = self.barrier.least
        results = {name: least(found[name]) for name in ("lowest", "link", "top")}
        return results | {
            "values": least(gaps),
            "standoff": least(gaps) - least(gaps - found["standoff"]),
        }

    def standoff(self) -> Vector:
        """At the last sample."""
        return self.evaluate(self.gaps.by_pair, *self._arrays)["standoff"]

    def _room_for(self, count: int) -> dict[str, Vector]:
        return {name: np.zeros(count * width) for name, width in self._widths.items()}

    def _call_into(
        self, results: Mapping[str, Vector], situation: Vector, constants: Vector
    ) -> SweepCall:
        barrier = self.barrier
        tables = [(barrier.shapes, rows) for rows in barrier.pairs.T]
        tables.append((self.members, np.arange(len(self.members))))
        outputs = [results[name] for name in _RESULTS]
        return SweepCall(self._sweep, [situation, constants], tables, outputs)

    def _memory_call(self, step: Vector) -> SweepCall:
        y, slope = ca.SX.sym("step", len(step)), ca.SX.sym("slope", len(step))
        nominal, count = ca.SX.sym("nominal"), len(self.members)
        tables = [self.built[name].reshape(count, -1) for name in ("memory", "memory_slope")]
        sweep = Sweep([y], [nominal, slope], [nominal + ca.dot(slope, y)])
        return SweepCall(sweep, [step], [(t, np.arange(count)) for t in tables], [self.memories])


def _least(numbers: Vector, count: int) -> np.ndarray:
    """The places of the ``count`` least numbers, the greatest last. Of equal ones, the first."""
    if not count:
        return np.zeros(0, dtype=int)
    edge = np.partition(numbers, count - 1)[count - 1]
    [below], [level] = (numbers < edge).nonzero(), (numbers == edge).nonzero()
    return np.append(below, level[: count - len(below)])
