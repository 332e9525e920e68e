"""A caller's numbers for the joints, as an array or by name."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.errors import SampleError
from iidob_ros.core.system import Vector

JointValues = ArrayLike | Mapping[str, Any]


def in_order(values: JointValues, names: Sequence[str], label: str) -> Vector:
    """A new array with a finite number for each of ``names``. A dict may have other keys too.

    Raises:
        SampleError: A name is missing, the length is wrong, or a number is not finite.
    """
    listed: Any = values
    if isinstance(values, Mapping):
        if missing := [name for name in names if name not in values]:
            raise SampleError(f"The {label} lack {missing}. They have {list(values)[:20]}.")
        listed = [values[name] for name in names]
    try:
        numbers = np.array(listed, dtype=float)
    except (TypeError, ValueError):
        raise SampleError(f"The {label} must be numbers, but are {listed!r}.") from None
    if numbers.shape != (len(names),):
        raise SampleError(
            f"The {label} must be a number for each of {list(names)}, but have the shape "
            f"{numbers.shape}."
        )
    if not math.hypot(*numbers.tolist()) < math.inf:
        raise SampleError(f"The {label} are not finite: {numbers.tolist()}.")
    return numbers
