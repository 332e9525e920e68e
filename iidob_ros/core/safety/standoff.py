"""Whether the margins leave any state to be in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iidob_ros.core.errors import ConditionError
from iidob_ros.core.system import System, Vector

_STATES_A_SCALE = 24


@dataclass(frozen=True)
class BarrierState:
    """The barriers at one state, a number each.

    Attributes:
        values: h.
        standoff: The h that the margin keeps, at rest and once the estimate has settled.
        lowest: The least link of the barrier's chain.
        last: Its last link, h_(iota-1).
        top: What is left of the barrier condition under the holding input; the paper's h_iota.
    """

    values: Vector
    standoff: Vector
    lowest: Vector
    last: Vector
    top: Vector


def require_safe_set(
    system: System,
    names: Sequence[str],
    start: Vector | None,
    evaluate_at: Callable[[Vector], BarrierState],
) -> None:
    """Refuse margins that exclude every test state of the safe set."""
    best: tuple[float, BarrierState] | None = None
    for state in _candidates(system, start):
        found = evaluate_at(state)
        found.standoff[np.isnan(found.standoff)] = np.inf  # the margin overflowed
        spare = float((found.values - found.standoff).min())
        if spare >= 0:
            return
        if found.values.min() >= 0 and (best is None or spare > best[0]):
            best = spare, found
    if best is not None:
        found = best[1]
        i = int(np.argmin(found.values - found.standoff))
        raise ConditionError(
            "The margin leaves no safe set in the system's region: at the best state found, "
            f"barrier '{names[i]}' needs h >= {found.standoff[i]:.4g}, but h = "
            f"{found.values[i]:.4g}. For the paper's margin raise eta; for the others lower the "
            "disturbance bounds, the noise or the delay, or raise the lambdas."
        )


def _candidates(system: System, start: Vector | None) -> Iterator[Vector]:
    """The start, the region's centre, and then states ever nearer to each."""
    centre = (system.region[0] + system.region[1]) / 2
    anchors = system.at_rest(np.array([centre] if start is None else [start, centre]))
    yield from anchors
    states = system.at_rest(system.test_states(_STATES_A_SCALE))
    for scale in (1.0, 0.3, 0.1, 0.03):
        for anchor in anchors[: 1 if scale == 1 else None]:
            yield from anchor + scale * (states - anchor)
