"""One function, run for many members of tables as one compiled loop."""

import ctypes
import os
from collections.abc import Sequence
from functools import lru_cache

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from iidob_ros.core.codegen import compiler
from iidob_ros.core.codegen.kernel import Compilable, load
from iidob_ros.core.codegen.lanes import loop_source
from iidob_ros.core.system import Vector

Indices = NDArray[np.int64]

_WORTH_COMPILING = 3e7  # operations, which take the interpreter about as long as a compile


class Sweep:
    """``outputs`` as a function of ``shared`` symbols, and of ``rows``: a row of each table.

    The code does not depend on how many members there are. It is interpreted until `load` is
    called for it, or until that has taken about as long as a compile.
    """

    flags = ("-O1", *compiler.vector_flags())  # -O2 is no faster, and takes twice as long
    companions: Sequence[Compilable] = ()

    def __init__(
        self, shared: Sequence[ca.SX], rows: Sequence[ca.SX], outputs: Sequence[ca.SX]
    ) -> None:
        results = [ca.densify(ca.vec(output)) for output in outputs]
        self.function = ca.Function("member", [*shared, *rows], results, {"cse": True})
        self.loaded = False
        self._shared, self._spent = len(shared), 0
        self._compiled: ctypes._NamedFuncPointer | None = None
        self._interpreted = lru_cache(64)(
            lambda count: self.function.map("all", "serial", count, [*range(len(shared))], [])
        )

    def source(self) -> str:
        return loop_source(self.function, self._shared)

    def bind(self, library: os.PathLike[str] | None) -> None:
        self.loaded = True
        if library is not None:
            try:
                self._compiled = ctypes.PyDLL(os.fspath(library)).sweep
                self._compiled.restype = None
            except OSError:
                compiler.warn_interpreted(f"{library} cannot be loaded (a noexec folder?)")


class SweepCall:
    """A `Sweep` on fixed arrays, so that a call converts and allocates nothing.

    Args:
        shared: An array for each shared input.
        tables: For each of the rows, its table, and which row of it each member takes.
        outputs: An array for each output, with a row for each member that is run at once.

    Attributes:
        members: The members that `run` takes, from the front. At first in their order.
        arrays: What the compiled loop gets the addresses of.
    """

    def __init__(
        self,
        sweep: Sweep,
        shared: Sequence[Vector],
        tables: Sequence[tuple[Vector, Indices]],
        outputs: Sequence[Vector],
    ) -> None:
        self.sweep, self._shared, self._outputs = sweep, shared, outputs
        self._tables = [(table, np.array(rows, dtype=np.int64)) for table, rows in tables]
        self._count = outputs[0].size // sweep.function.nnz_out(0)
        self.members: Indices = np.arange(self._count, dtype=np.int64)
        self._check()
        self.arrays = [
            self.members,
            *shared,
            *(part[i] for i in (0, 1) for part in self._tables),
            *outputs,
        ]
        addresses = (ctypes.c_void_p * len(self.arrays))(*(a.ctypes.data for a in self.arrays))
        self._first, self._end = ctypes.c_int64(), ctypes.c_int64()
        self._arguments = addresses, self._first, self._end

    def run(self, end: int | None = None, first: int = 0) -> None:
        """Fill the outputs' rows from ``first`` to before ``end``, for those of `members`."""
        end = self._count if end is None else end
        compiled = self.sweep._compiled
        if compiled is not None:
            self._first.value, self._end.value = first, end
            compiled(*self._arguments)
        elif end > first:
            self._interpret(end, first)

    def _interpret(self, end: int, first: int) -> None:
        sweep, count = self.sweep, end - first
        sweep._spent += count * sweep.function.n_instructions()
        if not sweep.loaded and sweep._spent > _WORTH_COMPILING:
            load(sweep)
            self.run(end, first)
            return
        columns = [table[rows[self.members[first:end]]].ravel() for table, rows in self._tables]
        buffer, evaluate = sweep._interpreted(count).buffer()
        for index, array in enumerate([*self._shared, *columns]):
            buffer.set_arg(index, array.reshape(-1).data)
        for index, array in enumerate(self._outputs):
            buffer.set_res(index, array.reshape(self._count, -1)[first:].reshape(-1).data)
        evaluate()

    def _check(self) -> None:
        """The compiled loop trusts every size and index."""
        function, tables = self.sweep.function, self._tables
        arrays = [*self._shared, *(table for table, _ in tables), *self._outputs]
        widths = [array.size for array in self._shared] + [table.shape[1] for table, _ in tables]
        if not (
            all(array.flags.c_contiguous and array.dtype == float for array in arrays)
            and widths == [function.nnz_in(i) for i in range(function.n_in())]
            and [array.size for array in self._outputs]
            == [self._count * function.nnz_out(i) for i in range(function.n_out())]
            and all(len(rows) == len(tables[0][1]) >= self._count for _, rows in tables)
            and all(((rows >= 0) & (rows < len(table))).all() for table, rows in tables)
        ):
            raise ValueError(f"The arrays do not fit {function}.")
