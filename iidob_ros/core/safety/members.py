"""The relative degree of each member of a filter's barriers, kept true as their values change."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from numpy.typing import ArrayLike

from iidob_ros.core.barrier import Barrier, FamilyValues
from iidob_ros.core.errors import ModelError, SampleError
from iidob_ros.core.safety.relative_degree import DegreeTest
from iidob_ros.core.system import System, Vector


class Members:
    """Finds the degrees at construction. Call `bind` before `set`.

    Attributes:
        degrees: For each barrier or family, the degrees among its members, in rising order.
    """

    def __init__(self, system: System, barriers: Sequence[Barrier]) -> None:
        self._test = DegreeTest(system)
        self._found = {barrier: self._test.members(barrier) for barrier in barriers}
        self.degrees = {family: sorted(set(own.tolist())) for family, own in self._found.items()}

    def bind(self, barriers: Sequence[Barrier], inputs: Mapping[str, Vector]) -> None:
        """Keep the values and the degrees of ``barriers`` in these inputs of a kernel."""
        self._bound, self._values = barriers, FamilyValues(barriers, inputs)
        self._degree, self._changed = inputs["degree"], inputs["changed"]
        self._rows = {name: row for row, name in enumerate(n for b in barriers for n in b.names)}
        self._degree[:] = [degree for barrier in barriers for degree in self._found[barrier]]

    def set(self, name: str, values: ArrayLike) -> None:
        """Raises `SampleError` for values that the kernel has no row for."""
        numbers = self._values.checked(name, values)
        if family := self._changeable.get(name):
            try:
                [degree] = self._test.members(family, numbers[None])
            except ModelError as error:
                raise SampleError(str(error)) from None
            if degree not in self.degrees[family]:
                raise SampleError(
                    f"These values give barrier '{name}' a relative degree of {degree}, which none "
                    "of its family had at the start. Declare a member with that degree."
                )
            self._degree[self._rows[name]] = degree
        self._values.set(name, numbers)
        self._changed[self._rows[name]] = 1

    @cached_property
    def _changeable(self) -> dict[str, Barrier]:
        """The family of each member whose values may change its relative degree."""
        return {
            name: family
            for family in self._bound
            if not self._test.is_highest(self.degrees[family][0]) or self._test.may_be_lower(family)
            for name in family.names
        }
