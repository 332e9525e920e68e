"""The estimate on two real arms' recordings and in simulation, beside a momentum observer.

    python benchmarks/real_data.py DATA_FOLDER [--plot docs/images/friction.png]

docs/results.md says where the recordings come from. Needs Pinocchio (the ``test`` extra).
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

from support import replays
from support.replays import correlations, momentum_observer, overrides, replay, rms

from iidob_ros.settings.shipped import config_folder

SETTLED = 0.5  # s. Both observers start from zero.


def row(*cells: object) -> None:
    texts = (", ".join(f"{x:.3f}" for x in c) if isinstance(c, np.ndarray) else c for c in cells)
    print("|", " | ".join(map(str, texts)), "|")


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def panda(data: Path, scratch: Path) -> None:
    recording, config = data / "panda_contact_b9.csv", scratch / "panda.yaml"
    replays.iidob("init", data / "panda.urdf", "--out", config)
    samples, table = replays.real_samples(recording, "q", "dq", "tau_J")
    theirs = -table.group("tau_ext")
    loaded = int(rms(theirs).argmax())
    heading(
        "Panda, against the robot's own estimate",
        *("Bandwidth", "Observer", f"Correlation, joint {loaded + 1}", "RMS difference, N m"),
    )
    for bandwidth in (20, 100):
        result = replay(
            config, recording, scratch / "out", f"--set=observer.max_bandwidth={bandwidth}"
        )
        momentum = momentum_observer(data / "panda.urdf", replays.PANDA_JOINTS, samples, bandwidth)
        for name, estimate in (("IIDOB", result.estimate.group("tau_ext")), ("momentum", momentum)):
            match = correlations(estimate, theirs)[loaded]
            row(f"{bandwidth} rad/s", name, f"{match:.4f}", rms(estimate - theirs))


def pendulum(data: Path, scratch: Path, plot: Path | None) -> None:
    recording = data / "dfki_C1_sysid.csv"
    arm = replays.Pendulum(data / "dfki_C1_model_1.0.yml", scratch)
    samples, _ = replays.real_samples(recording, "pos_meas", "vel_meas", "tau_meas")
    t, _, velocity, _ = samples
    friction = arm.friction_torque(velocity)
    heading(
        "Double pendulum, against the identified friction",
        *("Bandwidth", "Observer", "Correlation, raw", "Correlation below 8 Hz"),
        "RMS difference below 8 Hz, N m",
    )
    for bandwidth in (20, 50):
        cap = f"--set=observer.max_bandwidth={bandwidth}"
        ours = replay(arm.config, recording, scratch / "out", cap).estimate.group("tau_ext")
        momentum = momentum_observer(arm.urdf, arm.joints, samples, bandwidth, arm.rotor_inertia)
        for name, estimate in (("IIDOB", ours), ("momentum", momentum)):
            slow = arm.below_8_hz(estimate), arm.below_8_hz(friction)
            figures = correlations(estimate, friction), correlations(*slow), rms(slow[0] - slow[1])
            row(f"{bandwidth} rad/s", name, *figures)
        if plot and bandwidth == 20:
            plot_friction(plot, arm, t, velocity, ours)


def plot_friction(
    path: Path, arm: replays.Pendulum, t: np.ndarray, velocity: np.ndarray, estimate: np.ndarray
) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5), layout="constrained")
    rows = figure.subplots(2, 2, sharey="row", width_ratios=[2.2, 1])
    speeds = np.linspace(velocity.min(axis=0), velocity.max(axis=0), 1000)
    friction, curve = arm.friction_torque(velocity), arm.friction_torque(speeds)
    slow = [arm.below_8_hz(signal) for signal in (estimate, friction, velocity)]
    for i, (over_time, over_speed) in enumerate(rows):
        over_time.plot(t, estimate[:, i], color="#cfe0f7", lw=0.5, label="estimate at 20 rad/s")
        over_time.plot(t, slow[0][:, i], color="#1f66c9", label="the same below 8 Hz")
        over_time.plot(t, slow[1][:, i], color="#c2650a", label="identified friction, below 8 Hz")
        over_time.set(ylabel=f"{arm.joints[i]} torque (N m)", ylim=(-1.1, 1.1))
        over_speed.plot(slow[2][:, i], slow[0][:, i], ".", color="#1f66c9", ms=2, alpha=0.4)
        over_speed.plot(speeds[:, i], curve[:, i], color="#c2650a")
    for axes in rows.flat:
        axes.spines[["top", "right"]].set_visible(False)
    rows[1, 0].set_xlabel("time (s)")
    rows[1, 1].set_xlabel("joint velocity (rad/s)")
    legend = rows[0, 0].get_legend_handles_labels()
    figure.legend(*legend, ncols=3, frameon=False, loc="outside upper center")
    figure.savefig(path, dpi=100)


def simulation(scratch: Path) -> None:
    """The two-link arm under the paper's force. Both observers get the same noisy samples."""
    urdf, joints = config_folder() / "two_link.urdf", ("joint1", "joint2")
    replays.iidob("simulate", "manipulator", "--out", scratch / "run")
    run = replays.Columns(scratch / "run" / "trajectory.csv")
    t, states = run["t"], run.group("x")
    efforts = np.roll(run.group("u"), 1, axis=0)
    # The arm's links are 1 m long and q = 0 is horizontal; the force is w along x and along z.
    w = 5 * np.sin(t) + 2 * np.cos(2 * t) + 4 * np.sin(3 * t) + 3 * np.cos(4 * t)
    angles = states[:, :2].cumsum(axis=1)
    truth = w[:, None] * (np.cos(angles) - np.sin(angles))[:, ::-1].cumsum(axis=1)[:, ::-1]
    heading(
        "Two-link arm in simulation: RMS error over RMS of the true joint torques",
        *("Velocity noise, RMS", "Bandwidth", "IIDOB", "Momentum"),
    )
    for noise in (0.0, 0.01):
        bound = np.sqrt(3) * noise * np.array([0.01, 0.01, 1, 1])
        noisy = states + np.random.default_rng(0).uniform(-1, 1, states.shape) * bound
        rows, header = np.column_stack([t, noisy, efforts]), "t,q0,q1,dq0,dq1,tau0,tau1"
        np.savetxt(scratch / "noisy.csv", rows, delimiter=",", header=header)
        samples = (t, noisy[:, :2], noisy[:, 2:], efforts)
        for bandwidth in (20, 50, 200):
            words = overrides({"safety.margin": "tracked", "observer.max_bandwidth": bandwidth})
            result = replay("manipulator", scratch / "noisy.csv", scratch / "out", *words)
            momentum = momentum_observer(urdf, joints, samples, bandwidth)
            errors = [
                np.linalg.norm((estimate - truth)[t >= SETTLED])
                / np.linalg.norm(truth[t >= SETTLED])
                for estimate in (result.estimate.group("tau_ext"), momentum)
            ]
            row(f"{noise:g} rad/s", f"{bandwidth} rad/s", *(f"{error:.1%}" for error in errors))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder with the recordings")
    parser.add_argument("--plot", type=Path, help="where to draw the pendulum's friction")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        panda(arguments.data, Path(scratch))
        pendulum(arguments.data, Path(scratch), arguments.plot)
        simulation(Path(scratch))


if __name__ == "__main__":
    main()
