"""What the observer knows at one sample: all that the later stages need."""

import numpy as np

from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.system import System, Vector

_SCALARS = (
    *("time", "interval", "scaling", "gain_square"),
    *("size_ratio", "rate_ratio", "drive_ratio", "ringing_ratio"),
)
_PLACE = {name: index for index, name in enumerate(_SCALARS)}


def estimate_layout(system: System) -> Layout:
    """The parts of an `Estimate`, in the order in which they travel."""
    n, m = system.state_size, system.input_size
    return Layout(
        **dict.fromkeys(_SCALARS, 1),
        state=n,
        input=m,
        disturbance=n,
        filtered=n,
        error_bound=n,
        rate_bound=n,
        model_spread=n,
        external=n,
        drive_error=m,
        state_offset=n,
        state_bound=n,
    )


class Estimate:
    """Named views of one flat array, `data`. A stage overwrites its own at every step.

    Attributes:
        state: x, as measured.
        input: The input that was applied since the sample before.
        disturbance: d_hat. In closed loop it holds all that lies between command and motion.
        filtered: d_f, once the disturbance filter has seen the estimate; d_hat until then. Where
            the state is estimated, it is the disturbance that moves that estimate.
        error_bound: A bound on |d_hat - d|, row by row.
        rate_bound: L, which bounds the rate of d's smooth part, row by row.
        model_spread: How far measurement noise can move f + g u.
        external: The estimate by the applied input: d_hat less the drive's error.
        drive_error: The applied input less the command, smoothed as d_hat is.
        state_offset: The estimated state less ``state``; 0 unless the state is estimated.
        state_bound: How far the true state can then be from the estimated one.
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
        self.external: Vector = parts.external
        self.drive_error: Vector = parts.drive_error
        self.state_offset: Vector = parts.state_offset
        self.state_bound: Vector = parts.state_bound

    @property
    def time(self) -> float:
        """Seconds since the observer started or restarted."""
        return self.data.item(_PLACE["time"])

    @property
    def interval(self) -> float:
        """Seconds since the sample before; 0 at a start."""
        return self.data.item(_PLACE["interval"])

    @property
    def scaling(self) -> float:
        """r."""
        return self.data.item(_PLACE["scaling"])

    @property
    def size_ratio(self) -> float:
        """Above 1, no disturbance within the size bound explains the samples."""
        return self.data.item(_PLACE["size_ratio"])

    @property
    def rate_ratio(self) -> float:
        """Above 1, no disturbance within the rate bound explains the samples."""
        return self.data.item(_PLACE["rate_ratio"])

    @property
    def drive_ratio(self) -> float:
        """Above 1, the applied input differs from the command by more than any disturbance may."""
        return self.data.item(_PLACE["drive_ratio"])

    @property
    def ringing(self) -> bool:
        """Whether the motion keeps oscillating, by more than the bounds explain."""
        return self.data.item(_PLACE["ringing_ratio"]) >= 1

    @property
    def beyond_bounds(self) -> bool:
        """Whether the samples contradict the assumed bounds, so that the guarantee has lapsed."""
        return self.size_ratio > 1 or self.rate_ratio > 1
