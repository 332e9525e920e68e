"""Real arms' recordings, against the robot's own estimate, identified friction and Pinocchio."""

import numpy as np
import pytest
from support import replays
from support.bags import KINDS, write_bag
from support.replays import PANDA_JOINTS, correlations, momentum_observer, replay, rms
from support.robots import recorded_file

CAP = "--set=observer.max_bandwidth=20"


@pytest.fixture(scope="module")
def panda(tmp_path_factory):
    folder, path = tmp_path_factory.mktemp("panda"), recorded_file("panda_contact_b9.csv")
    config = folder / "panda.yaml"
    assert replays.iidob("init", recorded_file("panda.urdf"), "--out", config).status == 0
    patterns = "--time=time", "--position=q{i}", "--velocity=dq{i}", "--effort=tau_J{i}"
    result = replay(config, path, folder / "out", CAP, *patterns, suggest=True)
    result.config, result.path = config, path
    result.samples, result.table = replays.real_samples(path, "q", "dq", "tau_J")
    return result


def test_the_panda_estimate_agrees_with_the_robots_own(panda):
    ours, theirs = panda.estimate.group("tau_ext"), -panda.table.group("tau_ext")
    assert correlations(ours, theirs)[rms(theirs).argmax()] >= 0.99
    assert rms(ours - theirs).max() <= 0.5
    assert panda.estimate["t"] == pytest.approx(panda.table["time"], abs=1e-9)


def test_the_flaws_of_the_panda_recording_are_reported(panda):
    assert panda.status == 0
    assert panda.summary["rejected_samples"] == {"repeated stamp": 10}
    assert panda.summary["suggested_settings"]["rate"] == 200
    for flaw in ("55% of the samples repeat", "the config's rate is", "at rest"):
        assert flaw in panda.text


@pytest.mark.parametrize("kind", KINDS)
def test_the_panda_file_as_a_bag_gives_the_same_numbers(panda, tmp_path, kind):
    table = replays.Columns(panda.path)
    stamps = [17 * 10**17 + round(t * 1e9) for t in table["time"].tolist()]
    names = ["panda_finger_joint1", *PANDA_JOINTS[::-1]]
    fields = [np.pad(table.group(x)[:, ::-1], ((0, 0), (1, 0))) for x in ("q", "dq", "tau_J")]
    states = [(stamp, names, *rest) for stamp, *rest in zip(stamps, *fields, strict=True)]
    bag = write_bag(tmp_path, kind, {"/joint_states": states})
    estimate = replay(panda.config, bag, tmp_path / "out", CAP).estimate
    for name, column in panda.estimate.items():
        np.testing.assert_array_equal(estimate[name], column, name)


def test_at_rest_the_estimate_is_a_momentum_observers(panda):
    pytest.importorskip("pinocchio")
    momentum = momentum_observer(recorded_file("panda.urdf"), PANDA_JOINTS, panda.samples, 20)
    assert rms(panda.estimate.group("tau_ext") - momentum).max() < 0.01


def test_a_frictionless_model_of_the_pendulum_finds_its_friction(tmp_path):
    path = recorded_file("dfki_C1_sysid.csv")
    arm = replays.Pendulum(recorded_file("dfki_C1_model_1.0.yml"), tmp_path)
    result = replay(arm.config, path, tmp_path / "out", "--set=observer.max_bandwidth=50")
    (_, _, velocity, _), _ = replays.real_samples(path, "pos_meas", "vel_meas", "tau_meas")
    estimate = arm.below_8_hz(result.estimate.group("tau_ext"))
    friction = arm.below_8_hz(arm.friction_torque(velocity))
    assert correlations(estimate, friction).min() > 0.7
    # The identified model itself, friction included, leaves 0.18 and 0.09 N m unexplained.
    assert (rms(estimate - friction) < 1.1 * np.array([0.18, 0.09])).all()
