"""From a URDF to a protected arm, in the closed loop. Pinocchio says where the arm went."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support.robots import PUBLISHED, TWO_LINK, published_urdf

from iidob_ros.calibration.proposal.derivation import Proposal
from iidob_ros.cli.main import main
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.models.dynamics.wrench import WrenchEstimator
from iidob_ros.runs.run_log import RunLog
from iidob_ros.settings.files import load_settings
from iidob_ros.simulation.loop import Loop

pin = pytest.importorskip("pinocchio")

PANDA_WALL = Path(__file__).parents[2] / "examples" / "panda_wall.yaml"


def run(settings, duration):
    loop = Loop(settings)
    log = RunLog(settings, loop.model)
    for step in loop.run(duration):
        log.add(step)
    return log.finish(), log.columns()


@pytest.mark.parametrize("name", PUBLISHED)
def test_init_then_simulate_keeps_the_urdfs_limits_and_no_filter_does_not(tmp_path, name):
    urdf, config = published_urdf(name), str(tmp_path / "arm.yaml")
    assert main(["init", str(urdf), "--out", config]) == 0
    assert main(["check", config]) == 0
    assert main(["simulate", config, "--duration", "6", "--out", str(tmp_path / "run")]) == 0
    with (tmp_path / "run" / "trajectory.csv").open() as file:
        header = next(csv.reader(file))
        column = dict(zip(header, np.loadtxt(file, delimiter=",").T, strict=True))
    model, settings, nearest = pin.buildModelFromUrdf(str(urdf)), load_settings(config), []
    for joint in settings["model.joints"]:
        index = model.joints[model.getJointId(joint)]
        assert np.abs(column[f"u/{joint}"]).max() <= model.effortLimit[index.idx_v]
        assert np.abs(column[f"x/{joint}_velocity"]).max() <= model.velocityLimit[index.idx_v]
        if index.nq == 1:
            nearest.append(model.upperPositionLimit[index.idx_q] - column[f"x/{joint}"].max())
            nearest.append(column[f"x/{joint}"].min() - model.lowerPositionLimit[index.idx_q])
    assert 0 <= min(nearest) < 0.01
    assert not column["beyond_bounds"].any()

    unfiltered, _ = run(settings.changed({"safety.method": "none"}), 6)
    positions = [h for key, h in unfiltered["least_barriers"].items() if "velocity" not in key]
    assert min(positions) < -0.1


def panda_gaps(positions):
    """The least gap of the example's hand and wrist to its wall, and to its ball."""
    model = pin.buildModelFromUrdf(str(published_urdf("panda")))
    data, centres = model.createData(), []
    spheres = {"panda_hand": [0, 0, 0.04], "panda_link6": [0.04, 0, 0]}
    for q in positions:
        pin.framesForwardKinematics(model, data, np.append(q[:7], [0, 0]))
        centres += [data.oMf[model.getFrameId(k)].act(np.array(c)) for k, c in spheres.items()]
    to_ball = np.linalg.norm(np.array(centres) - [0.25, -0.5, 0.3], axis=1)
    return 0.65 - np.array(centres)[:, 0].max() - 0.11, to_ball.min() - 0.21


def test_a_loaded_pushed_panda_in_mujoco_needs_the_estimate_to_keep_off_a_wall_and_a_ball():
    pytest.importorskip("mujoco")
    settings = load_settings(PANDA_WALL, [f"model.urdf={published_urdf('panda')}"])
    assert (settings["plant.type"], settings["plant.payload_mass"]) == ("mujoco", 2)
    summary, columns = run(settings, 10)
    assert max(panda_gaps(columns.target)) < -0.05
    assert summary["safe"]
    assert all(0 <= gap < 0.02 for gap in panda_gaps(columns.x))
    assert (np.abs(columns.u) <= [87] * 4 + [12] * 3).all()
    assert summary["samples_beyond_bounds"] == summary["samples_outside_error_bound"] == 0
    assert summary["status_counts"]["infeasible"] == 0

    _, blind = run(settings.changed({"safety.use_estimate": False}), 10)
    assert min(panda_gaps(blind.x)) < -0.001


def test_the_estimated_wrench_is_within_five_percent_of_the_push_in_mujoco():
    pytest.importorskip("mujoco")
    settings = Proposal(published_urdf("panda")).settings.changed(
        {
            "plant.type": "mujoco",
            "plant.push.torque": None,
            "plant.push.direction": [12, -8, 10, 0.6, -0.5, 0.3],
            "reference.offset": None,
            "reference.amplitude": 0.3,
            "reference.phase": None,
        }
    )
    loop = Loop(settings)
    estimator, estimate = WrenchEstimator(loop.model.arm), Estimate(loop.model.system)
    true, found = [], []
    for step in loop.run(4):
        estimate.state[:], estimate.external[:] = step.state, step.estimate
        estimator.step(estimate)
        assert not estimator.ambiguous
        true.append(np.array(settings["plant.push.direction"]) * np.sin(3 * step.time))
        found.append(estimator.wrench.copy())
    error = np.linalg.norm(np.subtract(found, true), axis=0) / np.linalg.norm(true, axis=0)
    assert error.max() < 0.05


def two_link(**values):
    held = {"start": [0.0, 1.5], "reference.offset": None, "reference.amplitude": None}
    return Proposal(TWO_LINK).settings.changed(held | values)


def tip_of(columns):
    angles = np.cumsum(columns.x[:, :2], axis=1)
    return np.cos(angles).sum(axis=1), np.sin(angles).sum(axis=1)


@pytest.mark.parametrize("told", [True, False])
def test_the_arm_dodges_a_thrown_ball_only_if_told_its_velocity(told):
    ball = {"type": "sphere", "protects": "tip", "centre": [9, 0, 9], "radius": 0.2}
    loop = Loop(two_link(**{f"barriers.ball.{key}": value for key, value in ball.items()}))
    velocity, least = np.array([-1.0, 0, 0]), np.inf
    for index, step in enumerate(loop.run(2.5)):
        centre = np.array([2.2, 0, 1.05]) + velocity * step.time
        if index % 25 == 0:  # a tracker at 20 Hz
            moved = loop.model.workspace.move("ball", centre, velocity * told, step.time)
            for name, values in moved.items():
                loop.stages.safety_filter.set_values(name, values)
        angles = np.cumsum(step.state[:2])
        tip = np.array([np.cos(angles).sum(), 0, np.sin(angles).sum()])
        least = min(least, np.linalg.norm(tip - centre) - 0.2)
    assert 0 <= least < 0.02 if told else least < -0.01


def test_a_box_and_a_self_collision_both_hold():
    values = {
        "limits.upper": 3.1,
        "reference.amplitude": [0.0, 1.5],
        "spheres.stand.link": "base",
        "spheres.stand.radius": 0.8,
        "barriers.self.type": "self_collision",
        "barriers.self.protects": "tip",
        "barriers.self.against": "stand",
        "barriers.cell.type": "box",
        "barriers.cell.protects": "tip",
        "barriers.cell.lower": [-2, -1, -2],
        "barriers.cell.upper": [1.7, 1, 2],
        "reference.phase": None,
    }
    summary, columns = run(two_link(**values), 5)
    x, z = tip_of(columns)
    assert summary["safe"]
    assert 0.8 <= np.hypot(x, z).min() < 0.81
    assert 1.69 < x.max() <= 1.7
