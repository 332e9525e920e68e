"""One picture of a run: a column for each tracked state."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iidob_ros.models.model import Model
from iidob_ros.runs.units import command_units

_MAX_COLUMNS = 8
_BLUE, _ORANGE, _GREY, _RED = "#1f6fb4", "#e8871e", "#8a8a8a", "#c8302b"
_LEGEND_ABOVE: dict[str, Any] = {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "ncol": 3,
    "fontsize": "small",
    "frameon": False,
    "borderpad": 0,
}


def plot_run(model: Model, run: SimpleNamespace, path: Path) -> None:
    """Draw the columns of a `RunLog`: states, disturbances, inputs, and the least barrier."""
    system, time = model.system, run.t[:, 0]
    count = min(run.target.shape[1], _MAX_COLUMNS)
    units = command_units(model)
    figure = Figure(figsize=(max(9, 3.2 * count), 8), layout="constrained")
    grid = figure.add_gridspec(4, count, height_ratios=[3, 2.2, 2.2, 1.6])
    for i in range(count):
        state, disturbance, command = (figure.add_subplot(grid[row, i]) for row in range(3))
        state.set_title(system.state_names[i], parse_math=False, pad=20)
        state.plot(time, run.target[:, i], "--", color=_GREY, label="reference")
        state.plot(time, run.x[:, i], color=_BLUE, label="actual")
        for drawn, limit in enumerate(filter(np.isfinite, (model.lower[i], model.upper[i]))):
            state.axhline(limit, color=_RED, linewidth=1, label=None if drawn else "limit")

        row = system.disturbed[min(i, len(system.disturbed) - 1)]
        unit = f" ({units[i]})" if units[i] else ""
        factor, label = 1.0, f"disturbance of {system.state_names[row]}'"
        if model.arm:
            label = f"disturbance ({model.arm.units[i]}/s²)"
        if not model.interface.is_torque:
            factor, label = model.servo_arm.inertia[i], f"deflection{unit}"
        disturbance.plot(time, factor * run.d[:, row], color=_GREY, linewidth=3, label="true")
        disturbance.plot(
            time, factor * run.d_hat[:, row], color=_ORANGE, linewidth=1, label="estimate"
        )
        disturbance.set_ylabel(label, parse_math=False)

        command.plot(time, run.u[:, i], color=_BLUE, label="safe")
        _fit(command, run.u[:, i])
        command.plot(
            time, run.u_nominal[:, i], color=_GREY, linewidth=0.8, label="nominal", zorder=1
        )
        label = f"{model.interface} command{unit}" if model.arm else f"u: {system.input_names[i]}"
        command.set_ylabel(label, parse_math=False)
        state.set_ylabel(f"position ({model.arm.units[i]})" if model.arm else "state")
        if i == 0:
            for axes in (state, disturbance, command):
                axes.legend(**_LEGEND_ABOVE)

    barrier = figure.add_subplot(grid[3, :])
    barrier.plot(time, run.h_least.min(axis=1), color=_BLUE)
    barrier.axhline(0, color=_RED, linewidth=1)
    barrier.set(xlabel="time (s)", ylabel="least barrier")
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        axes.margins(x=0)
    figure.savefig(path, dpi=100)


def _fit(axes: Axes, values: np.ndarray) -> None:
    """Scale to ``values`` without their briefest peaks, which would flatten the rest."""
    if (finite := values[np.isfinite(values)]).size:
        low, high = np.quantile(finite, [0.005, 0.995])
        pad = 0.25 * (high - low) + 1e-3 * (1 + abs(high))
        axes.set_ylim(low - pad, high + pad)
