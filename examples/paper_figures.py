"""Redraw the three result figures of Wang and Xu's paper with the sampled simulator.

python examples/paper_figures.py FOLDER
"""

import argparse
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iidob_ros import Loop, RunLog, load_settings

DURATION = 10.0
BLUE, ORANGE, GREY, RED = "#1f6fb4", "#e8871e", "#c4c4c4", "#c8302b"


def simulate(config: str, *overrides: str) -> SimpleNamespace:
    """The columns of a run, with its model and its summary."""
    settings = load_settings(config, overrides)
    loop = Loop(settings)
    log = RunLog(settings, loop.model)
    for step in loop.run(DURATION):
        log.add(step)
    return SimpleNamespace(**vars(log.columns()), model=loop.model, summary=log.finish())


def draw_state(axes: Axes, run: SimpleNamespace, index: int, label: str) -> None:
    axes.plot(run.t, run.x[:, index], color=BLUE, linewidth=2.4, label=label)
    axes.plot(run.t, run.target[:, index], "--", color="black", linewidth=1, label="reference")
    axes.set_ylim(-2.3, 2.3)


def draw_limits(axes: Axes, run: SimpleNamespace, index: int) -> None:
    for limit, edge in ((run.model.lower[index], -2.3), (run.model.upper[index], 2.3)):
        if np.isfinite(limit):
            axes.axhspan(limit, edge, color=RED, alpha=0.12, linewidth=0, label="unsafe")
            axes.axhline(limit, color=RED, linewidth=0.8)


def draw_disturbance(axes: Axes, run: SimpleNamespace, index: int) -> None:
    axes.plot(run.t, run.d[:, index], color=GREY, linewidth=4, label="true $d$")
    axes.plot(run.t, run.d_hat[:, index], color=ORANGE, linewidth=1.3, label=r"estimate $\hat d$")


def observer_figure(figure: Figure) -> None:
    figure.suptitle("Example 1: the observer and the tracking controller, with no barrier")
    run, panels = simulate("planar", "safety.method=none"), figure.subplots(2, 2)
    for i, (state, disturbance) in enumerate(panels.T):
        draw_state(state, run, i, "state")
        draw_disturbance(disturbance, run, i)
        state.set_ylabel(f"$x_{i + 1}$")
        disturbance.set_ylabel(f"$d_{i + 1}$")


def comparison_figure(figure: Figure) -> None:
    figure.suptitle("Example 1: the IIDOB-CBF-QP and the worst-case robust CBF")
    ours, robust = simulate("planar"), simulate("planar", "safety.method=robust")
    panels = figure.subplot_mosaic([[0, 1], ["error", "error"]])
    for i in range(2):
        draw_state(panels[i], ours, i, "IIDOB-CBF-QP")
        panels[i].plot(robust.t, robust.x[:, i], color=ORANGE, linewidth=1.2, label="robust CBF")
        draw_limits(panels[i], ours, i)
        panels[i].set_ylabel(f"$x_{i + 1}$")
    for run, color in ((ours, BLUE), (robust, ORANGE)):
        reachable = np.clip(run.target, run.model.lower, run.model.upper)
        panels["error"].plot(run.t, np.linalg.norm(run.x - reachable, axis=1), color=color)
    panels["error"].set(ylabel="distance to the reference\nclipped to the safe set", ylim=(0, 0.45))


def manipulator_figure(figure: Figure) -> None:
    figure.suptitle("Example 2: a two-link arm, pushed at its tip, keeps to its joint limits")
    run, panels = simulate("manipulator"), figure.subplots(2, 2)
    for i, (state, disturbance) in enumerate(panels.T):
        draw_state(state, run, i, "joint angle")
        draw_limits(state, run, i)
        draw_disturbance(disturbance, run, 2 + i)
        state.set_ylabel(f"$q_{i + 1}$ (rad)")
        disturbance.set_ylabel(rf"$d$ on $\ddot q_{i + 1}$ (rad/s$^2$)")


FIGURES = {
    "paper_observer.png": observer_figure,
    "paper_comparison.png": comparison_figure,
    "paper_manipulator.png": manipulator_figure,
}


def finish(figure: Figure) -> None:
    """Give the panels their time axes, and the figure one legend."""
    entries = {}
    for axes in figure.axes:
        axes.set(xlim=(0, DURATION), xlabel="time (s)")
        axes.grid(alpha=0.25)
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.supxlabel(" ", fontsize=18)  # room for the legend
    figure.legend(entries.values(), entries, loc="lower center", ncol=5, frameon=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where to write " + ", ".join(FIGURES))
    parser.add_argument("--force", action="store_true", help="replace pictures that are there")
    arguments = parser.parse_args()
    for path in (arguments.folder / name for name in FIGURES):
        if path.exists() and not arguments.force:
            parser.error(f"{path} exists. Choose another folder, or give --force.")
    try:
        arguments.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"Cannot make the folder {arguments.folder}: {error.strerror}.")
    for name, draw in FIGURES.items():
        figure = Figure(figsize=(9, 5.4), layout="constrained")
        draw(figure)
        finish(figure)
        figure.savefig(arguments.folder / name, dpi=100)
        print(arguments.folder / name)


if __name__ == "__main__":
    main()
