"""Kernels, sweeps and the arrays that they are bound to, as C.

An array is known by its address. So whatever the stages share in Python they share in C, and an
array starts with the numbers that it holds when `Program.files` is called.
"""

import math
import re
import textwrap
from dataclasses import dataclass

import numpy as np

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.codegen.sweep import SweepCall
from iidob_ros.export.text import render

# CasADi's functions all have one signature, and the loops take every table whether they read it.
_PREAMBLE = """\
/* Generated from the equations of iidob_ros. Do not edit. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-variable"
#endif
#define CASADI_SYMBOL_EXPORT
"""


@dataclass
class _Block:
    """An array that owns its memory."""

    name: str
    array: np.ndarray
    written: bool = False

    @property
    def kind(self) -> str:
        return {"float64": "double", "int64": "int64_t"}[self.array.dtype.name]

    @property
    def numbers(self) -> str:
        words = ", ".join(map(c_number, self.array.ravel(order="K").tolist()))
        return textwrap.fill(words, 100, initial_indent="  ", subsequent_indent="  ")


class Program:
    """Collects routines, which the library's own C calls, and the arrays that it reads or writes.

    In C a routine is ``run_<name>(buffers)``, and an array is ``<NAME>(buffers)``.
    """

    def __init__(self) -> None:
        self._blocks: dict[int, _Block] = {}
        self._routines: dict[str, list[str]] = {}
        self._sources: dict[str, str] = {}
        self._symbols: dict[str, list[str]] = {"kernels": [], "sweeps": []}
        self._names: dict[str, str] = {}
        self._constants: dict[str, _Block] = {}
        self._work = [1, 1]
        self.defines: dict[str, float] = {}

    def arrays(self, **arrays: np.ndarray) -> None:
        """Give C these arrays by name."""
        for name, array in arrays.items():
            self._names[name.upper()] = self._address(array, name, written=True)

    def constants(self, **arrays: np.ndarray) -> None:
        """Give C these numbers, as ``<NAME>``."""
        self._constants |= {name.upper(): _Block(name, array) for name, array in arrays.items()}

    def copy(self, routine: str, target: np.ndarray, source: np.ndarray) -> None:
        if target.size != source.size:
            raise ValueError(f"{routine} copies {source.size} numbers to {target.size}.")
        to, start = self._address(target, routine, True), self._address(source, routine, False)
        self._add(routine, f"memmove({to}, {start}, {source.size} * sizeof(double));")

    def kernel(self, routine: str, kernel: Kernel, name: str = "") -> None:
        """``name`` is for its file and its arrays, if the routine has several kernels."""
        name, function = name or routine, kernel.function
        symbol = f"iidob_{name}_kernel"
        self._sources[f"kernels/{name}.c"] = re.sub(r"\bkernel", symbol, kernel.source())
        self._symbols["kernels"].append(symbol)
        self._work = [max(self._work[0], function.sz_w()), max(self._work[1], function.sz_iw())]
        given = [self._address(a, f"{name}_{key}", False) for key, a in kernel.inputs.items()]
        found = [self._address(a, f"{name}_{key}", True) for key, a in kernel.outputs.items()]
        self._add(
            routine,
            f"const double *arguments[{function.sz_arg()}] = {{{', '.join(given)}}};",
            f"double *results[{function.sz_res()}] = {{{', '.join(found)}}};",
            f"{symbol}(arguments, results, b->integer_work, b->work, 0);",
        )

    def sweeps(self, routine: str, *calls: SweepCall, partial: bool = False) -> None:
        """If ``partial``, they run for the members from ``b->first`` to before ``b->end``."""
        for index, call in enumerate(calls):
            name = f"{routine}_{index}"
            symbol = f"iidob_{name}_sweep"
            self._sources[f"sweeps/{name}.c"] = call.sweep.source().replace("sweep(", f"{symbol}(")
            self._symbols["sweeps"].append(symbol)
            inputs = len(call.arrays) - call.sweep.function.n_out()
            addresses = (self._address(a, name, i >= inputs) for i, a in enumerate(call.arrays))
            span = "b->first, b->end" if partial else f"0, {len(call.members)}"
            self._add(
                routine,
                f"void *arrays[] = {{{', '.join(f'(void *)({a})' for a in addresses)}}};",
                f"{symbol}(arrays, {span});",
            )

    def files(self) -> dict[str, str]:
        """By their paths in the folder of generated code."""
        places = {b.name: f"b->{b.name}" if b.written else b.name for b in self._blocks.values()}

        def placed(code: str) -> str:
            return re.sub(r"@(\w+)", lambda name: places[name[1]], code)

        def wrapped(line: str) -> str:
            return textwrap.fill(placed(line), 96, subsequent_indent=" " * 8)

        values = {
            "blocks": self._blocks.values(),
            "routines": {name: list(map(wrapped, code)) for name, code in self._routines.items()},
            "names": {name: placed(code) for name, code in self._names.items()},
            "defines": {name: c_number(value) for name, value in self.defines.items()},
            "constants": self._constants,
            "work": self._work,
            **self._symbols,
        }
        files = {name: render(f"generated/{name}", values) for name in ("program.h", "program.c")}
        return files | {path: _PREAMBLE + source for path, source in self._sources.items()}

    def _add(self, routine: str, *lines: str) -> None:
        block = ["{", *(f"  {line}" for line in lines), "}"] if len(lines) > 1 else lines
        self._routines.setdefault(routine, []).extend(block)

    def _address(self, array: np.ndarray, name: str, written: bool) -> str:
        """The C for its first number, with @ for wherever its block turns out to be."""
        if not array.size:
            return "b->work"
        owner = array
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if not (array.flags.c_contiguous and owner.flags.forc):
            raise ValueError(f"The array {name} has gaps.")
        if any(block.name == name for block in self._blocks.values()):
            name = f"{name}_{len(self._blocks)}"
        block = self._blocks.setdefault(id(owner), _Block(name, owner))
        block.written |= written
        offset = (array.ctypes.data - owner.ctypes.data) // owner.itemsize
        return f"@{block.name} + {offset}" if offset else f"@{block.name}"


def c_number(value: float) -> str:
    """A literal that has exactly this value."""
    if math.isfinite(value):
        return repr(value if isinstance(value, int) else float(value))
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
