"""One picture of a calibration: each joint's residual, before and after."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from iidob_ros.calibration.result import Residuals


def plot_residuals(residuals: Residuals, joints: Sequence[str], path: Path) -> None:
    figure = Figure(figsize=(10, 1 + 1.3 * len(joints)), layout="constrained")
    panels = figure.subplots(len(joints), sharex=True, squeeze=False)[:, 0]
    for j, (panel, joint) in enumerate(zip(panels, joints, strict=True)):
        panel.plot(residuals.time, residuals.before[:, j], color="0.7", lw=1, label="before")
        panel.plot(residuals.time, residuals.after[:, j], color="C0", lw=1, label="after")
        panel.set_title(joint, loc="left", fontsize=9, parse_math=False)
        panel.set_ylabel(residuals.unit)
        panel.grid(alpha=0.3)
    panels[0].legend(loc="upper right", ncol=2)
    panels[-1].set_xlabel("s")
    figure.suptitle("What the model leaves unexplained, pushes included")
    figure.savefig(path, dpi=100)
