"""Run panda_wall.yaml with the estimate, without it and with no filter, and draw the three.

pip install mujoco example-robot-data
python examples/panda_wall.py panda.png
"""

import argparse
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

from iidob_ros import Loop, RunLog, load_settings

CONFIG = Path(__file__).with_suffix(".yaml")
PANDA = "cmeel.prefix/share/example-robot-data/robots/panda_description/urdf/panda.urdf"
BLUE, ORANGE, GREY, RED = "#1f6fb4", "#e8871e", "#8a8a8a", "#c8302b"
CASES = {
    "with the estimate": (BLUE, []),
    "without the estimate": (ORANGE, ["safety.use_estimate=false"]),
    "no filter": (GREY, ["safety.method=none"]),
}


def simulate(urdf: Path, overrides: list[str]):
    """The model, and the run's columns with ``gap``: the least to the wall or the ball, in mm."""
    settings = load_settings(CONFIG, [f"model.urdf={urdf}", *overrides])
    loop = Loop(settings)
    log = RunLog(settings, loop.model)
    for step in loop.run(settings["duration"]):
        log.add(step)
    run = log.columns()
    shapes = [name.startswith(("wall/", "ball/")) for name in loop.model.barrier_names]
    run.gap = 1000 * run.h_least[:, shapes].min(axis=1)
    run.load = 100 * np.abs(run.u / loop.model.limits.effort).max(axis=1)
    return loop.model, run


def draw_scene(axes, model, runs: dict[str, SimpleNamespace]) -> None:
    """The arm where it is held furthest from its reference, and the hand's paths."""
    arm, shapes = model.arm, model.workspace.shapes

    def place(link, offset, poses):
        return ca.Function("place", [arm.q], [arm.body.point(link, offset, arm.q)])(poses.T).full()

    def ball(centre, radius, **style):
        around, up = np.meshgrid(np.linspace(0, 2 * np.pi, 32), np.linspace(0, np.pi, 16))
        unit = np.array([np.cos(around) * np.sin(up), np.sin(around) * np.sin(up), np.cos(up)])
        axes.plot_surface(*(np.reshape(centre, (3, 1, 1)) + radius * unit), linewidth=0, **style)

    y, z = np.meshgrid([-0.6, 0.45], [0.0, 0.8])
    axes.plot_surface(shapes["wall"].point[0] + 0 * y, y, z, color=RED, alpha=0.13, shade=False)
    ball(shapes["ball"].centre, shapes["ball"].radius, color=RED, antialiased=False)
    pose = runs["with the estimate"].x[np.argmin(runs["no filter"].gap), :7]
    links = [arm.body.root] + [joint.child for joint in arm.body.robot.chain("panda_hand_tcp")]
    skeleton = np.hstack([place(link, [0, 0, 0], pose) for link in links])
    axes.plot(*skeleton, "-o", color="#30343b", linewidth=7, markersize=9, mfc="white", mew=2)
    for sphere in model.workspace.spheres:
        ball(place(sphere.link, sphere.centre, pose), sphere.radius, color=BLUE, alpha=0.12)
    hand = next(sphere for sphere in model.workspace.spheres if sphere.name == "hand")
    for label, style in (("no filter", "--"), ("with the estimate", "-")):
        path = place(hand.link, hand.centre, runs[label].x[:, :7])
        axes.plot(*path, style, color=CASES[label][0], linewidth=1.6)
    axes.set(xlim=(-0.15, 0.75), ylim=(-0.6, 0.45), zlim=(0, 0.8))
    axes.set(xticks=[0, 0.3, 0.6], yticks=[-0.3, 0, 0.3], zticks=[0, 0.3, 0.6])
    axes.set_box_aspect((0.9, 1.05, 0.8), zoom=1.05)
    axes.view_init(elev=30, azim=-100)
    axes.set_title("A Panda in MuJoCo: 2 kg unmodelled, pushed with 20 N")


def draw(model, runs: dict[str, SimpleNamespace], path: Path) -> None:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    grid = figure.add_gridspec(2, 2, height_ratios=[2.2, 1])
    draw_scene(figure.add_subplot(grid[:, 0], projection="3d", computed_zorder=False), model, runs)
    gap = figure.add_subplot(grid[0, 1])
    load = figure.add_subplot(grid[1, 1], sharex=gap)
    for label, run in reversed(runs.items()):
        gap.plot(run.t, run.gap, color=CASES[label][0], label=label)
    gap.axhspan(-1000, 0, color=RED, alpha=0.1, linewidth=0)
    gap.set_yscale("symlog", linthresh=2)
    gap.set_yticks([-100, -10, -1, 0, 1, 10, 100], ["-100", "-10", "-1", "0", "1", "10", "100"])
    gap.set(ylim=(-200, 200), ylabel="gap to wall or ball (mm)", xmargin=0)
    gap.legend(ncol=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    load.plot(runs["with the estimate"].t, runs["with the estimate"].load, color=BLUE)
    load.axhline(100, color=RED, linewidth=1)
    load.set(ylim=(0, 110), xlabel="time (s)", ylabel="torque (% of limit)", xmargin=0)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", type=Path, help="the image to write")
    parser.add_argument("--urdf", type=Path, help="by default, that of example-robot-data")
    arguments = parser.parse_args()
    try:
        urdf = arguments.urdf or metadata.distribution("example-robot-data").locate_file(PANDA)
    except metadata.PackageNotFoundError:
        parser.error("give --urdf, or pip install example-robot-data")
    runs = {}
    for label, (_, overrides) in CASES.items():
        model, run = simulate(urdf, overrides)
        runs[label] = run
        print(
            f"{label:21} least gap {run.gap.min():6.1f} mm, peak torque {run.load.max():3.0f}% of "
            f"its limit, beyond the bounds at {run.beyond_bounds.sum():.0f} samples"
        )
    draw(model, runs, arguments.picture)


if __name__ == "__main__":
    main()
