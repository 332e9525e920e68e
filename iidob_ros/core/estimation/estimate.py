"""What the observer knows at one sample: all that the later stages need."""

import numpy as np

from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.system import System, Vector


def estimate_layout(system: System) -> Layout:
    """The parts of an `Estimate`, in the order in which they travel."""
    n = system.state_size
    return Layout(
        time=1,
        interval=1,
        scaling=1,
        gain_square=1,
        size_ratio=1,
        rate_ratio=1,
        state=n,
        input=system.input_size,
        disturbance=n,
        filtered=n,
        error_bound=n,
        rate_bound=n,
        model_spread=n,
    )


class Estimate:
    """Named views of one flat array, `data`. A stage overwrites its own at every step.

    Attributes:
        state: x, as measured.
        input: The input that was applied since the sample before.
        disturbance: d_hat.
        filtered: d_f, once the disturbance filter has seen the estimate; d_hat until then.
        error_bound: E + N, which bounds |d_hat - d| row by row.
        rate_bound: L, which bounds |d'| row by row.
        model_spread: How far measurement noise can move f + g u.
    """

    def __init__(self, system: System, data: Vector | None = None) -> None:
        self.layout = estimate_layout(system)
        self.data = np.zeros(self.layout.size) if data is None else data
        parts = self.layout.parts(self.data)
        self.state: Vector = parts.state
        self.input: Vector = parts.input
        self.disturbance: Vector = parts.disturbance
        self.filtered: Vector = parts.filtered
        self.error_bound: Vector = parts.error_bound
        self.rate_bound: Vector = parts.rate_bound
        self.model_spread: Vector = parts.model_spread

    @property
    def time(self) -> float:
        """Seconds since the observer started or restarted."""
        return self.data.item(0)

    @property
    def interval(self) -> float:
        """Seconds since the sample before; 0 at a start."""
        return self.data.item(1)

    @property
    def scaling(self) -> float:
        """r."""
        return self.data.item(2)

    @property
    def size_ratio(self) -> float:
        """Above 1, no disturbance within the size bound explains the samples."""
        return self.data.item(4)

    @property
    def rate_ratio(self) -> float:
        """Above 1, no disturbance within the rate bound explains the samples."""
        return self.data.item(5)

    @property
    def beyond_bounds(self) -> bool:
        """Whether the samples contradict the assumed bounds, so that the guarantee has lapsed."""
        return self.size_ratio > 1 or self.rate_ratio > 1
