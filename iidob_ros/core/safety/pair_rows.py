"""The QP's rows for pairs of shapes. Only those that the screen cannot rule out are built.

The answer to a QP with some rows left out is the answer to the whole, if it meets those rows too.
So rows are added until the screen proves that of the rest, and the command never depends on it.
"""

import math
from collections.abc import Mapping

import numpy as np

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.codegen.sweep import Sweep, SweepCall
from iidob_ros.core.estimation.estimate import estimate_layout
from iidob_ros.core.pairs.barrier import Gaps, PairBarrier
from iidob_ros.core.safety.barrier_rows import MEMBER, RESULTS, RowMaker
from iidob_ros.core.safety.screen import Screen
from iidob_ros.core.system import Vector

_RESULTS = [name for name in RESULTS if name != "values"]
# Rows are built at once for every q'' so near to the likeliest. A position command moves little.
_RADIUS, _POSITION_RADIUS = 3.0, 0.01
_ROWS_A_SCREEN = 0.05  # of the pairs: so many rows cost about as much as screening all again


class PairRows:
    """The whole QP of ``kernel``'s last run: the rows built for pairs, and then the kernel's own.

    Attributes:
        screening: False builds every row at every sample.
        radius: The other rows hold under every q'' that is no further than this from the centre.
        count: How many rows are built.
        problem: The rows, their slack and their safe slack.
    """

    def __init__(
        self, barrier: PairBarrier, maker: RowMaker, kernel: Kernel, braking_rates: Vector
    ) -> None:
        self.barrier, self._out = barrier, kernel.outputs
        out, total, m = kernel.outputs, len(barrier.pairs), barrier.system.input_size
        self._members = np.zeros((total, MEMBER.size))
        member = MEMBER.parts(self._members.T)
        member.inverse_braking[:] = np.repeat(1 / braking_rates, barrier.counts)
        self.last, self._changed = member.last[0], member.changed[0]
        self._last_shapes = barrier.shapes.copy() if maker.margin.remembers else None
        own, results = maker.results(barrier, [barrier.degree])
        self._sweep = Sweep(
            [maker.situation, maker.constants],
            [*barrier.rows, own],
            [results[name] for name in _RESULTS],
        )
        self._widths = {name: results[name].numel() for name in _RESULTS}
        self._arrays = out["situation"], kernel.inputs["constants"]
        self._fixed = out["rows"].reshape(-1, m), out["slack"], out["safe_slack"]
        self._call, self._built = self._bound(*self._arrays, spare=len(out["slack"]))
        self._whole = [
            self._built["rows"].reshape(-1, m),
            self._built["slack"],
            self._built["safe_slack"],
        ]

        estimate = estimate_layout(barrier.system).parts(kernel.inputs["estimate"])
        self.gaps = Gaps(barrier, estimate.state, estimate.time)
        self.screening, self._needed = True, maker.margin.keeps_barriers
        self._screen = None
        if maker.margin.has_bound:
            self._screen = Screen(barrier, maker, self._members, [*self._arrays, out["centre"]])
        sweeps = [self._sweep] * self._needed + (self._screen.sweeps if self._screen else [])
        kernel.companions = [*sweeps, *self.gaps.sweeps]
        self._chosen, self.radius = np.zeros(total, dtype=bool), math.inf
        self._near = _POSITION_RADIUS if hasattr(maker.k, "command_acceleration") else _RADIUS
        self._to_acceleration = out["to_acceleration"].reshape(m, -1).T
        self.count, self.problem = 0, self._fixed

    def start(self) -> None:
        """Call after each run of the kernel."""
        if self._screen is not None and self.screening:
            self._screen.run()
            self.radius = self._near
            np.less_equal(self._screen.clearance, self._near, out=self._chosen)
        else:
            self.radius = math.inf
            self._chosen.fill(self._needed)
        if self._last_shapes is not None:
            changed = (self.barrier.shapes != self._last_shapes).any(axis=1)
            self._changed[:] = changed[self.barrier.pairs[:, 1]]
        self._build()

    def extend(self, y: Vector, distance: float) -> bool:
        """Build the rows not proved to hold at ``y``, that far from the centre. False if none."""
        assert self._screen is not None  # or else the radius is infinite
        self.radius, before = distance + self._near, self.count
        wanted = self._screen.clearance <= self.radius
        if np.count_nonzero(wanted) > before + 8 + _ROWS_A_SCREEN * len(wanted):
            self._out["centre"][:] = (
                self._to_acceleration.dot(y) + self._out["nominal_acceleration"]
            )
            self.radius = self._near
            self._screen.run()
            wanted = self._screen.clearance <= self._near
        self._chosen |= wanted
        if np.count_nonzero(self._chosen) == before:
            return False
        self._build()
        return True

    def remember(self, y: Vector) -> None:
        """For a margin that needs it, and so is not screened: each pair's ``top`` under ``y``."""
        total, built, self._last_shapes = len(self.last), self._built, self.barrier.shapes.copy()
        self.last[:] = built["top"][:total] + built["top_slope"].reshape(-1, len(y))[:total].dot(y)

    def names_of(self, rows: np.ndarray) -> np.ndarray:
        """The numbers of the names to which these of the built rows belong."""
        return np.unique(
            np.searchsorted(self.barrier.starts, self._call.members[rows], "right") - 1
        )

    def evaluate(self, gaps: Vector, situation: Vector, constants: Vector) -> Mapping[str, Vector]:
        """The parts of a `BarrierState` for each name, from all rows, leaving the QP alone.

        A name's standoff is what its least gap exceeds the least room of its pairs by.
        """
        call, found = self._bound(situation, constants)
        call.run()
        least = self.barrier.least
        results = {name: least(found[name]) for name in ("lowest", "link", "top")}
        return results | {
            "values": least(gaps),
            "standoff": least(gaps) - least(gaps - found["standoff"]),
        }

    def standoff(self) -> Vector:
        """At the last sample."""
        return self.evaluate(self.gaps.by_pair, *self._arrays)["standoff"]

    def _build(self) -> None:
        [members] = self._chosen.nonzero()
        self.count = count = len(members)
        if not count:
            self.problem = self._fixed
            return
        self._call.members[:count] = members
        self._call.run(count)
        end = count + len(self._fixed[1])
        (rows, slack, safe_slack), fixed = self._whole, self._fixed
        rows[count:end], slack[count:end], safe_slack[count:end] = fixed
        self.problem = rows[:end], slack[:end], safe_slack[:end]

    def _bound(
        self, situation: Vector, constants: Vector, spare: int = 0
    ) -> tuple[SweepCall, dict[str, Vector]]:
        barrier, total = self.barrier, len(self._members)
        results = {name: np.zeros((total + spare) * width) for name, width in self._widths.items()}
        tables = [(barrier.shapes, rows) for rows in barrier.pairs.T]
        tables.append((self._members, np.arange(total)))
        outputs = [results[name][: total * width] for name, width in self._widths.items()]
        return SweepCall(self._sweep, [situation, constants], tables, outputs), results
