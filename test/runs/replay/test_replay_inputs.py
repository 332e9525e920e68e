"""What ``iidob replay`` makes of wrong efforts, of commands, of locked joints and of servo arms."""

import shlex

import numpy as np
import pytest
import yaml
from support.replays import Columns, iidob, overrides, replay
from support.servos import servo_settings
from support.swings import swing, write_config, write_table

from iidob_ros.calibration.faults import FaultFinder
from iidob_ros.settings.files import dump_settings, load_settings
from iidob_ros.settings.model import build_model

T, Q, V, TORQUE, GRAVITY = swing()
SENT = np.vstack([TORQUE[1:], TORQUE[-1:]])  # a row's command acts until the next row


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return write_config(tmp_path_factory.mktemp("config") / "arm.yaml")


@pytest.fixture(scope="module")
def model(config):
    return build_model(load_settings(config))


@pytest.mark.parametrize(
    ("efforts", "cause", "scale"),
    [
        (-TORQUE, "wrong sign", [-1, -1]),
        (TORQUE * [1, -1], "wrong sign", [1, -1]),
        (TORQUE / [12, -7], "motor currents", [12, -7]),
        (TORQUE * 1000, "another unit", [1e-3, 1e-3]),
        (TORQUE * 0, "all zero", None),
        (TORQUE - GRAVITY, "leave out gravity", None),
        (TORQUE, None, None),
        (TORQUE + np.sign(V) * [2, 1], None, None),
        (TORQUE + 0.4 * GRAVITY, None, None),
        (TORQUE + np.outer(T > 1, [15, 6]), None, None),
    ],
)
def test_a_wrong_reading_is_told_from_friction_a_payload_and_a_push(model, efforts, cause, scale):
    finder = FaultFinder(model)
    finder.add(np.diff(T, prepend=0), np.hstack([Q, V]), efforts, None)
    fault = next(iter(finder.faults()), None)
    assert (fault is None) if cause is None else (cause in fault.sentence)
    assert (fault and fault.scale) == (scale and pytest.approx(scale, rel=0.01))


def test_the_currents_of_a_slow_arm_with_friction_are_not_taken_to_leave_out_gravity(model):
    slow = GRAVITY + (TORQUE - GRAVITY) / 100 + np.sign(V) * 0.2 * np.abs(GRAVITY).mean(axis=0)
    finder = FaultFinder(model)
    finder.add(10 * np.diff(T, prepend=0), np.hstack([Q, V / 10]), slow / 11, None)
    [fault] = finder.faults()
    assert "motor currents" in fault.sentence


def test_currents_get_their_scale_in_place_of_a_disturbance(tmp_path, config):
    table = write_table(tmp_path / "amps.csv", T, q=Q, dq=V, tau=TORQUE / [12, -7])
    first = replay(config, table, tmp_path / "first")
    assert first.summary["suggested_settings"] == {"sensor.effort_scale": [12, -7]}
    assert "motor currents" in first.text and "disturbance.joint_torque" not in first.text
    second = replay(config, table, tmp_path / "second", "--set=sensor.effort_scale=[12,-7]")
    assert np.abs(second.estimate.group("tau_ext")).max() < 0.01
    assert second.summary["verdict"] == "unprotected"
    assert list(second.summary["reasons"]) == ["shadow"]


@pytest.mark.slow
def test_the_printed_settings_are_those_that_calibrate_writes(tmp_path, config):
    t, q, v, torque, _ = swing(4.0)
    noisy = v + np.random.default_rng(0).uniform(-2e-3, 2e-3, v.shape)
    pushed = torque - np.outer(np.sin(5 * t), [4, 2])
    table = write_table(tmp_path / "pushed.csv", t, a=q, dq=noisy, tau=pushed)
    flags = "--position=a{i}", "--set=sensor.delay=0"
    first = replay(config, table, tmp_path / "first", *flags, suggest=True)
    assert "beyond_bounds" in first.summary["reasons"]
    pasted = yaml.safe_load("\n".join(x for x in first.text.splitlines() if x.startswith("    ")))
    assert pasted == first.summary["suggested_settings"]
    assert pasted["sensor.velocity_noise"] == pytest.approx(
        first.summary["measured"]["noise_bound"][2:], rel=0.01
    )

    advised = shlex.split(first.text.splitlines()[-1])
    assert advised[:-1] == ["iidob", "calibrate", str(config), str(table), *flags, "--out"]
    assert iidob(*advised[1:-1], tmp_path / "new.yaml").status == 0
    mended = write_config(tmp_path / "mended.yaml", pasted | {"sensor.delay": 0.0})
    written = load_settings(tmp_path / "new.yaml").given
    assert {"format_version": 1, **load_settings(mended).given} == written
    second = replay(mended, table, tmp_path / "second", *flags)
    assert second.summary["samples_beyond_bounds"] == 0


def test_the_estimate_goes_by_the_commands_and_the_external_torque_by_the_efforts(tmp_path, config):
    table = write_table(tmp_path / "a.csv", T, q=Q, dq=V, tau=TORQUE, command=SENT - [6, 0])
    result = replay(config, table, tmp_path / "out")
    assert np.abs(result.estimate.group("tau_ext")).max() < 0.05
    assert result.summary["measured"]["per_joint"]["torque"] == pytest.approx([6, 0], abs=0.05)
    assert "effort differs from the command" in result.text


def test_commands_to_a_robot_that_adds_gravity(tmp_path, config):
    table = write_table(tmp_path / "a.csv", T, q=Q, dq=V, sent=SENT - GRAVITY)
    words = config, table, tmp_path / "out", "--command=sent{i}"
    assert "set hardware.robot_adds_gravity" in replay(*words).text
    result = replay(*words, "--set=hardware.robot_adds_gravity=true")
    assert np.abs(result.estimate.group("tau_ext")).max() < 0.01


def test_a_locked_joint_that_moves_voids_the_verdict(tmp_path):
    values = {"model.joints": ["joint2"], "disturbance.torque": [3.0]}
    table = write_table(tmp_path / "a.csv", T, "{name}/{stem}", q=Q, dq=V, tau=TORQUE)
    result = replay(write_config(tmp_path / "arm.yaml", values), table, tmp_path / "out")
    sentence = result.summary["reasons"]["locked_joint"]
    assert "'joint1' is locked at 0 rad, but is reported at" in sentence and sentence in result.text
    assert result.text.startswith("Unprotected: the model does not fit")
    assert not result.summary["suggested_settings"]


@pytest.mark.slow
def test_a_run_with_a_delay_and_a_faulty_drive_replays_to_its_own_estimates(tmp_path, config):
    faults = {"plant.delay": 0.008, "sensor.delay": 0.008, "plant.drive_offset": [0.5, -0.2]}
    words = overrides({**faults, "duration": 0.5, "reference.amplitude": 0.5})
    iidob("simulate", config, "--out", tmp_path / "run", *words)
    run = Columns(tmp_path / "run/trajectory.csv")
    estimate = replay(tmp_path / "run/config.yaml", tmp_path / "run", tmp_path / "out").estimate
    assert estimate.group("d_hat") == pytest.approx(run.group("d_hat")[:, 2:], abs=1e-9)
    assert np.abs(estimate.group("d_hat")[-1]).min() > 0.1
    assert np.abs(estimate.group("tau_ext")[-1]).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("interface", "unit"), [("position", "rad"), ("velocity", "rad/s")])
def test_a_servo_arm_is_replayed_and_reported_in_its_own_units(tmp_path, interface, unit):
    values = {"duration": 3, "reference.amplitude": 1.5, "plant.delay": 0.02}
    (config := tmp_path / "arm.yaml").write_text(dump_settings(servo_settings(interface, values)))
    assert iidob("simulate", config, "--out", tmp_path / "run").status == 0
    run = Columns(tmp_path / "run/trajectory.csv")
    own = replay(config, tmp_path / "run", tmp_path / "own")
    assert own.estimate.group("d_hat") == pytest.approx(run.group("d_hat")[:, 2:], abs=1e-9)
    assert own.estimate["intervention"][5:].max() < 1e-3
    for folder in ("run", "own"):
        assert iidob("report", tmp_path / folder).status == 0
        page = (tmp_path / folder / "report.html").read_text(encoding="utf-8")
        assert "Deflection" in page and f"joint1 ({unit})" in page and "N m" not in page

    # From positions and commands alone: an arm that falls 0.03 shorter of them is deflected so.
    groups, found = {"q": run.group("x")[:, :2]}, []
    for extra in (0, 0.03):
        table = write_table(tmp_path / "a.csv", run["t"], **groups, cmd=run.group("u_sent") + extra)
        result = replay(config, table, tmp_path / "out", "--set=sensor.velocity=estimated")
        found.append(result.estimate.group("deflection")[-1])
    assert found[1] - found[0] == pytest.approx([-0.03, -0.03], abs=1e-4)
    assert "iidob calibrate" in result.text and "to paste" not in result.text
    words = "--out", tmp_path / "no", "--set=sensor.velocity=estimated"
    refused = iidob("replay", config, write_table(table, run["t"], **groups), *words)
    assert refused.status == 2 and "--command" in refused.text


@pytest.mark.parametrize(
    ("spoiled", "cause"),
    [
        ({"command": SENT[:, ::-1]}, "commands seem to be swapped"),
        ({"tau": TORQUE[:, ::-1]}, "efforts seem to be swapped"),
        ({"dq": V[:, ::-1]}, "velocities seem to be swapped"),
        ({"dq": V * [1, 0]}, "but all zero at joint2"),
        ({"dq": V * [-1, 1]}, "-1 times as large at joint1"),
        ({"command": 0 * SENT}, "commands are all zero"),
    ],
)
def test_replay_and_calibrate_name_the_same_fault(tmp_path, config, spoiled, cause):
    columns = {"q": Q, "dq": V, "tau": TORQUE, "command": SENT} | spoiled
    table = write_table(tmp_path / "a.csv", T, **columns)
    replayed = replay(config, table, tmp_path / "out", suggest=True)
    assert cause in replayed.text and not replayed.summary["suggested_settings"]
    refused = iidob("calibrate", config, table, "--out", tmp_path / "a.yaml")
    assert refused.status == 1 and cause in refused.text


def test_an_episodes_first_samples_owe_nothing_to_the_one_before(tmp_path, config):
    rows = np.r_[0:200, 300:500]
    columns = {"q": Q[rows], "dq": V[rows], "command": SENT[rows]}
    table = write_table(tmp_path / "a.csv", np.tile(T[:200], 2), **columns)
    both = replay(config, table, tmp_path / "both")
    second = replay(config, table, tmp_path / "second", "--episodes=1").estimate
    assert (both.summary["restarts"], both.summary["rejected_samples"]) == (1, {})
    assert both.estimate.group("d_hat")[200:].tolist() == second.group("d_hat").tolist()
