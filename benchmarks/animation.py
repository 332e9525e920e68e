"""Draw the README's animation: a Panda with elastic gears is shoved at a wall, with and without us.

python benchmarks/animation.py docs/images/pushed.gif
"""

import sys

import mujoco
import numpy as np
import twin
import twins
from elastic_twin import ElasticTwin
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrow

import iidob_ros as iidob

ARM, SECONDS, FRAMES_A_SECOND = twin.PANDA, 5.0, 20
FORCE, SOFTNESS = 20.0, 0.03  # N; the share of the twin's usual stiffness that holds the pose
RADIUS, CLEARANCE = 0.08, 0.06  # m: of the sphere on the wrist, and from it to the wall at first
BLUE, DARK, ORANGE, RED = "#1f6fb4", "#30343b", "#e8871e", "#c8302b"
ARROW = {"width": 0.015, "length_includes_head": True, "color": ORANGE, "zorder": 3}

MODEL = ARM.spec().compile()
POSE, WRIST = mujoco.MjData(MODEL), MODEL.jnt_bodyid[-1]


def skeleton(q):
    """The origin of each link, from the base to the wrist."""
    POSE.qpos[:] = q
    mujoco.mj_forward(MODEL, POSE)
    return np.vstack([np.zeros(3), POSE.xpos[MODEL.jnt_bodyid]])


def shove(t):
    return FORCE * np.clip(1.3 * np.sin(np.pi * t / 2.5) ** 2 - 0.3, 0, 1)


def run(case, shield):
    """The skeleton at every sample, under a soft controller that only holds its pose."""

    def push(t):
        jacobian = np.zeros((3, MODEL.nv))
        mujoco.mj_jac(MODEL, POSE, jacobian, None, places[-1][-1], WRIST)
        return shove(t) * jacobian[0]

    arm, places = ElasticTwin(case.faults, push, case.gears), []
    for _ in range(round(SECONDS / ARM.period)):
        places.append(skeleton(arm.position))
        q, v, _ = arm.measure()
        spring = SOFTNESS * ARM.stiffness * (ARM.home - q) - np.sqrt(SOFTNESS) * ARM.damping * v
        torque = arm.gravity(q) + spring
        arm.step(shield.step(q, torque, v) if shield else torque)
    return np.array(places)


def draw(axes, title, points, time, wall):
    x, z = points[:, 0], points[:, 2]
    gap = wall - x[-1] - RADIUS
    axes.clear()
    axes.axvspan(wall, 1, color=RED, alpha=0.15, linewidth=0)
    axes.axvline(wall, color=RED)
    axes.plot(x, z, "-o", color=DARK, linewidth=9, markersize=11, mfc="white", mew=2)
    axes.add_patch(Circle((x[-1], z[-1]), RADIUS, color=BLUE if gap >= 0 else RED, alpha=0.45))
    if length := 0.2 * shove(time) / FORCE:
        tail = x[-1] - RADIUS - length, z[-1]
        axes.add_patch(FancyArrow(*tail, length, 0, **ARROW))
    words = (
        f"{1e3 * gap:.0f} mm from the wall" if gap >= 0 else f"{-1e3 * gap:.0f} mm into the wall"
    )
    axes.text(0.1, 0.1, f"pushed with {shove(time):.0f} N", color=ORANGE, size=12)
    axes.text(0.1, 0.03, words, color=BLUE if gap >= 0 else RED, size=12)
    axes.set(xlim=(-0.15, 0.85), ylim=(0, 0.85), xticks=[], yticks=[], aspect=1, title=title)


def main(path):
    case, wall = twins.draw(100, ARM, rigid=False), skeleton(ARM.home)[-1, 0] + RADIUS + CLEARANCE
    scene = {
        "disturbance.force": FORCE,
        "disturbance.link": "panda_link7",
        "spheres.wrist.link": "panda_link7",
        "spheres.wrist.radius": RADIUS,
        "barriers.wall.type": "half_space",
        "barriers.wall.point": [wall, 0.0, 0.0],
        "barriers.wall.normal": [-1.0, 0.0, 0.0],
    }
    shield = iidob.Shield(twins.calibrated(case).changed(scene))
    runs = {"Without the filter": run(case, None), "With iidob_ros": run(case, shield)}
    for title, places in runs.items():
        print(f"{title}: the least gap is {1e3 * (wall - RADIUS - places[:, -1, 0].max()):.1f} mm")
    print(shield.verdict)

    figure = Figure(figsize=(8, 3.7))
    figure.subplots_adjust(0.01, 0.01, 0.99, 0.91, 0.03)
    panels = figure.subplots(1, 2)

    def frame(time):
        for axes, (title, places) in zip(panels, runs.items(), strict=True):
            draw(axes, title, places[round(time / ARM.period)], time, wall)

    times = np.arange(0, SECONDS, 1 / FRAMES_A_SECOND)
    FuncAnimation(figure, frame, times).save(path, PillowWriter(FRAMES_A_SECOND), dpi=80)


if __name__ == "__main__":
    main(sys.argv[1])
