"""A CasADi function bound to fixed buffers, so that a call converts and allocates nothing."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from typing import Protocol

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.codegen import compiler
from iidob_ros.core.errors import SampleError
from iidob_ros.core.system import Vector

# In a shared library CasADi's one-line helpers, and libm's fmin and fmax, would each be a call.
_HELPER = re.compile(r"^casadi_real casadi_(sq|sign|fabs|fmin|fmax|if_else)\(", re.MULTILINE)
_INLINE = """\
#include <math.h>
#define fmin(x, y) (x < y || y != y ? x : y)
#define fmax(x, y) (x > y || y != y ? x : y)
"""


class Layout:
    """Names for the parts of a flat vector, for its symbols and its numbers alike."""

    def __init__(self, **sizes: int) -> None:
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, size in sizes.items():
            self.slices[name] = slice(self.size, self.size + size)
            self.size += size

    def symbols(self) -> tuple[ca.SX, SimpleNamespace]:
        """A new symbolic vector, and its parts."""
        vector = ca.SX.sym("part", self.size)
        return vector, self.parts(vector)

    def parts(self, vector: ca.SX | Vector) -> SimpleNamespace:
        return SimpleNamespace(**{name: vector[part] for name, part in self.slices.items()})

    def pack(self, **parts: ca.SX | float) -> ca.SX:
        """The vector with these parts, and zeros for the others."""
        vector = ca.SX.zeros(self.size)
        for name, value in parts.items():
            vector[self.slices[name]] = value
        return vector


def constants(values: Mapping[str, ArrayLike]) -> tuple[ca.SX, SimpleNamespace]:
    """Symbols for ``values``. As inputs of a kernel they can change without a compile."""
    return Layout(**{name: int(np.size(value)) for name, value in values.items()}).symbols()


def flatten(values: Mapping[str, ArrayLike]) -> Vector:
    """The numbers for the symbols that `constants` gave."""
    return np.concatenate([np.ravel(value) for value in values.values()], dtype=float)


def is_finite(*columns: ca.SX) -> ca.SX:
    """An expression that is 1 if every entry is finite, and else 0."""
    return ca.fabs(ca.sum1(ca.vertcat(*columns))) < ca.inf


def put(buffer: Vector, values: ArrayLike, label: str) -> None:
    """Copy ``values`` into ``buffer``, refusing a wrong length rather than broadcasting it."""
    try:
        if len(values) == len(buffer):  # type: ignore[arg-type]
            buffer[:] = values
            return
    except (TypeError, ValueError):
        pass
    raise SampleError(f"The {label} must be {len(buffer)} numbers, but is {values!r}.")


class Compilable(Protocol):
    """What `load` takes. Its ``companions`` are loaded with it."""

    loaded: bool
    flags: tuple[str, ...]
    companions: Sequence["Compilable"]

    def source(self) -> str: ...

    def bind(self, library: os.PathLike[str] | None) -> None: ...


class Kernel:
    """Write to `inputs`, call `run`, read `outputs`. A matrix is stored column by column.

    The first `run` compiles, or loads from the cache; call `load` to have that done earlier.
    """

    def __init__(self, inputs: Mapping[str, ca.SX], outputs: Mapping[str, ca.SX]) -> None:
        results = [ca.densify(output) for output in outputs.values()]
        self.function = ca.Function(
            "kernel", list(inputs.values()), results, list(inputs), list(outputs), {"cse": True}
        )
        self.inputs = {name: np.zeros(value.numel()) for name, value in inputs.items()}
        self.outputs = {name: np.zeros(value.numel()) for name, value in outputs.items()}
        self.run: Callable[[], object] = self._load_and_run
        self.loaded = False
        self.compiled = False
        self.flags: tuple[str, ...] = ()
        self.companions: Sequence[Compilable] = ()

    def connect(self, **arrays: Vector) -> None:
        """Read these inputs from, or write these outputs to, arrays that others have too."""
        for name, array in arrays.items():
            buffers = self.inputs if name in self.inputs else self.outputs
            if self.loaded or array.size != buffers[name].size or not array.flags.c_contiguous:
                raise ValueError(f"'{name}' of {self.function} cannot be this array.")
            buffers[name] = array.reshape(-1)

    def evaluate(self, **inputs: ArrayLike) -> dict[str, Vector]:
        """One interpreted call that leaves the buffers alone. Inputs not given are theirs."""
        results = self.function.call(
            {
                name: np.reshape(value, self.function.size_in(name), order="F")
                for name, value in {**self.inputs, **inputs}.items()
            }
        )
        return {name: value.full().ravel(order="F") for name, value in results.items()}

    def _load_and_run(self) -> None:
        load(self)
        self.run()

    def source(self) -> str:
        generator = ca.CodeGenerator("kernel")
        generator.add(self.function)
        return _INLINE + _HELPER.sub(r"static inline \g<0>", str(generator.dump()))

    def bind(self, library: os.PathLike[str] | None) -> None:
        function = self.function
        if library is not None:
            try:
                function = ca.external("kernel", os.fspath(library))
            except RuntimeError:
                compiler.warn_interpreted(f"{library} cannot be loaded (a noexec folder?)")
        self._buffer, self.run = function.buffer()
        for index, array in enumerate(self.inputs.values()):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self.outputs.values()):
            self._buffer.set_res(index, array.data)
        self.loaded = True
        self.compiled = function is not self.function


def load(*kernels: Compilable) -> None:
    """Make ``kernels`` ready to run, compiling side by side those that the cache lacks."""
    everything = dict.fromkeys(part for kernel in kernels for part in (kernel, *kernel.companions))
    waiting = [kernel for kernel in everything if not kernel.loaded]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        libraries = [pool.submit(compiler.library, k.source(), k.flags) for k in waiting]
        for kernel, library in zip(waiting, libraries, strict=True):
            kernel.bind(library.result())
