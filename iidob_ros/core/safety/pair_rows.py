"""The QP's rows for pairs of shapes. Only those that the screen cannot rule out are built.

The answer to a QP with some rows left out is the answer to the whole, if it meets those rows too.
So rows are added until the screen proves that of the rest, or until there is no room for more.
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
from iidob_ros.core.safety.margins.base import Margin
from iidob_ros.core.safety.problem import Problem
from iidob_ros.core.safety.screen import Screen
from iidob_ros.core.system import Vector

_RESULTS = [name for name in RESULTS if name != "values"]
# Rows are built at once for every q'' so near to the centre.
_NEAR = 3.0
# A row costs as much as screening eight pairs, and the solver goes through it many times.
_PAIRS_A_ROW, _LEAST_BATCH, _BATCHES = 32, 64, 4


def batch_and_capacity(barrier: PairBarrier | None, margin: Margin) -> tuple[int, int]:
    """How many rows are built after one screen, and in all."""
    total = 0 if barrier is None else len(barrier.pairs)
    batch = max(_LEAST_BATCH, total // _PAIRS_A_ROW) if margin.has_bound else total
    return min(batch, total), min(_BATCHES * batch, total)


class PairRows:
    """Builds rows into ``problem``, for ``kernel``'s last run.

    Attributes:
        count: How many rows are built.
        radius: The others hold under every q'' that is nearer than this to the centre.
        near: A pair whose clearance is no more than this gets a row.
        members: A `MEMBER` for each pair.
        screen_calls: They fill ``clearance``, which has a number for each pair.
        row_call: It builds the rows of its ``members``.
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
        self.batch, self._capacity = batch_and_capacity(barrier, margin)
        self.near = _NEAR
        self.count, self.radius = 0, math.inf
        self.members = np.zeros((len(barrier.pairs), MEMBER.size))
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
        self._built = self._room_for(self._capacity) | {
            "rows": problem.rows[problem.pairs],
            "slack": problem.slack[problem.pairs],
            "safe_slack": problem.safe_slack[problem.pairs],
            "gap": problem.gap[problem.pairs],
        }
        self.row_call = self._call_into(self._built, *self._arrays)

        self.clearance = np.zeros(len(barrier.pairs))
        if margin.has_bound:
            screen = Screen(barrier, maker, self.members, [*self._arrays, out["centre"]])
            self.clearance, self.screen_calls = screen.clearance, screen.calls
        else:  # nothing is proved, or nothing needs to be
            sweep = Sweep([], [own], [ca.SX(-1 if margin.keeps_barriers else math.inf)])
            tables = [(self.members, np.arange(len(self.members)))]
            self.screen_calls = [SweepCall(sweep, [], tables, [self.clearance])]
        self.memories = np.zeros(self._capacity)
        self.memory_call = self._memory_call(out["step"])

        estimate = estimate_layout(barrier.system).parts(kernel.inputs["estimate"])
        self.gaps = Gaps(barrier, estimate.state, estimate.time)
        calls = [self.row_call] * margin.keeps_barriers + [self.memory_call] * margin.remembers
        calls += self.screen_calls
        kernel.companions = [*(call.sweep for call in calls), *self.gaps.sweeps]

    def start(self) -> None:
        """Call after each run of the kernel."""
        self.count = 0
        if self._last_shapes is not None:
            changed = (self.barrier.shapes != self._last_shapes).any(axis=1)
            self._changed[:] = changed[self.barrier.pairs[:, 1]]

    def add(self) -> int:
        """Screen around the centre, and build a batch of the nearest rows. The new `count`."""
        for call in self.screen_calls:
            call.run()
        clearance, members, before = self.clearance, self.row_call.members, self.count
        if before:
            clearance[members[:before]] = math.inf
        self.radius = clearance.item(clearance.argmin())
        if self.radius > self.near:
            return before
        [wanted] = (clearance <= self.near).nonzero()
        if len(wanted) > (room := min(self.batch, self._capacity - before)):
            found = clearance[wanted]
            wanted = wanted[found < np.partition(found, room)[room]]
        self.count += len(wanted)
        members[before : self.count], clearance[wanted] = wanted, math.inf
        self.radius = clearance.item(clearance.argmin())
        self.row_call.run(self.count, before)
        return self.count

    def remember(self) -> None:
        """Call after a step, if the margin remembers."""
        self._last_shapes = self.barrier.shapes.copy()
        self.memory_call.run(self.count)
        self.last[:] = 0.0
        self.last[self.row_call.members[: self.count]] = self.memories[: self.count]

    def residual(self, y: Vector) -> Vector:
        """What each built row has to spare at the step ``y``."""
        return self._built["rows"][: self.count] @ y + self._built["slack"][: self.count]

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
        nominal, count = ca.SX.sym("nominal"), self._capacity
        tables = [self._built[name].reshape(count, -1) for name in ("memory", "memory_slope")]
        sweep = Sweep([y], [nominal, slope], [nominal + ca.dot(slope, y)])
        return SweepCall(sweep, [step], [(t, np.arange(count)) for t in tables], [self.memories])
