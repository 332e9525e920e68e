"""From a config and a recording to a protected arm, in MuJoCo."""

import numpy as np
import pytest
import yaml
from support import recorded_arm as worn
from support.robots import recorded_file

import iidob_ros as iidob
from iidob_ros.cli.main import main
from iidob_ros.settings.files import dump_settings

WALL = {"spheres.tip.link": "tip", "spheres.tip.radius": 0.05, "barriers.no.type": "half_space"}
WALL |= {"barriers.no.point": [-1.5, 0, 0], "barriers.no.normal": [1, 0, 0]}


def iidob_command(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrate")
    config, out = folder / "arm.yaml", folder / "new" / "calibrated.yaml"
    config.write_text(dump_settings(worn.config(start=[0.1, 0.0]).changed(WALL)))
    recording = worn.write_csv(worn.record(worn.WornArm(push=worn.pushes)), folder / "arm.csv")
    given = ["--set=limits.effort_rate=2000", "--set=disturbance.force=12", "--command=sent{i}"]
    assert iidob_command("calibrate", config, recording, "--out", out, *given) == 0
    return config, recording, out


def test_the_config_keeps_what_was_given_and_passes_check(files):
    settings = iidob.load_settings(out := files[2])
    kept = ("limits.upper", "limits.effort_rate", "disturbance.force", "start", "barriers.no.point")
    assert [settings[key] for key in kept] == [(1,), (2000,), 12, (0.1, 0), (-1.5, 0, 0)]
    assert (settings["rate"], settings["sensor.delay"]) == (500, 0.006)
    assert settings["disturbance.bound"] is None
    assert settings["sensor.velocity_noise"] == pytest.approx([0.01, 0.01], rel=0.2)
    assert list(yaml.safe_load(out.read_text())) == ["/**"]
    assert out.with_name("calibrated_residuals.png").read_bytes().startswith(b"\x89PNG")
    assert iidob_command("check", out) == 0


def test_the_arm_is_protected_from_other_pushes_and_keeps_its_room(files):
    stages = iidob.Stages(iidob.load_settings(files[2]))
    arm, positions, statuses = worn.WornArm(push=lambda t: -worn.pushes(1.1 * t)), [], set()
    for k in range(2000):
        q, v, effort = arm.measure()
        estimate = stages.disturbance_filter.step(stages.observer.step(worn.DT, [*q, *v], effort))
        decision = stages.safety_filter.step(estimate, arm.controller(q, v, np.array([-1.2, 1.2])))
        arm.step(decision.command)
        positions.append(arm.data.qpos.copy())
        statuses |= {decision.status, estimate.beyond_bounds} if k > 100 else set()
    gaps = 1 - np.abs(positions)
    assert gaps.min() > 0
    assert gaps[1000:].mean(axis=0).max() < 0.02
    assert not statuses & {iidob.Status.INFEASIBLE, True}


def test_a_file_is_not_replaced_unasked(files, capsys):
    config, recording, out = files
    before = out.read_text()
    assert iidob_command("calibrate", config, recording, "--out", out) == 2
    assert iidob_command("calibrate", config, recording, "--out", recording, "--force") == 2
    assert iidob_command("excite", out, "--out", out, "--force") == 2
    assert iidob_command("calibrate", config, recording, "--out", out.parent, "--force") == 2
    assert out.read_text() == before
    assert "--force" in capsys.readouterr().err


def test_a_push_that_the_arm_cannot_withstand_gives_no_config(files, tmp_path, capsys):
    words = *files[:2], "--out", tmp_path / "a.yaml", "--set=disturbance.force=500"
    assert iidob_command("calibrate", *words, "--command=sent{i}") == 1
    assert "cannot brake" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_real_panda_at_rest_gets_the_cause(tmp_path, capsys):
    config, recording = tmp_path / "panda.yaml", recorded_file("panda_contact_b9.csv")
    values = {"model.urdf": str(recorded_file("panda.urdf")), "disturbance.link": "panda_hand"}
    values |= {"model.joints": [f"panda_joint{n}" for n in range(1, 8)]}
    config.write_text(dump_settings(worn.config(limits__lower=-4, limits__upper=4).changed(values)))
    assert iidob_command("calibrate", config, recording, "--out", tmp_path / "a.yaml") == 1
    assert "`iidob excite`" in capsys.readouterr().err


def test_a_real_pendulum_gets_its_authors_model_from_a_wrong_urdf(tmp_path):
    config, out, half = tmp_path / "a.yaml", tmp_path / "b.yaml", tmp_path / "half.csv"
    half.write_text("\n".join(recorded_file("dfki_C1_sysid.csv").read_text().splitlines()[:1501]))
    assert iidob_command("init", recorded_file("dfki_C1_pendubot.urdf"), "--out", config) == 0
    assert iidob_command("calibrate", config, half, "--out", out) == 0
    theirs = yaml.safe_load(recorded_file("dfki_C1_model_1.0.yml").read_text())
    body = iidob.Stages(iidob.load_settings(out)).model.arm.body
    assert body.friction == pytest.approx(
        np.pi / 2 * np.array([theirs["cf1"], theirs["cf2"]]), rel=0.25
    )
    assert float(body.mass_matrix([0, 0])[1, 1]) == pytest.approx(
        theirs["I2"], rel=0.1
    )  # not 0.092


@pytest.mark.parametrize("suffix", [".csv", ".yaml"])
def test_the_excitation_keeps_to_limits_and_barriers(tmp_path, suffix):
    floor = {"barriers.no.point": [0, 0, -0.5], "barriers.no.normal": [0, 0, 1]}
    config, out = tmp_path / "arm.yaml", tmp_path / f"motion{suffix}"
    config.write_text(dump_settings(worn.config(start=[0.3, 0.0]).changed(WALL | floor)))
    assert iidob_command("excite", config, "--out", out, "--duration=20") == 0
    if suffix == ".csv":
        t, q, v, a = np.hsplit(np.loadtxt(out, delimiter=",", skiprows=1), [1, 3, 5])
        np.testing.assert_allclose(np.gradient(q, t[:, 0], axis=0), v, atol=2e-3)
        assert np.abs(np.diff(q, 2, axis=0) * 500**2).max() < 10
        np.testing.assert_allclose(
            np.gradient(v, t[:, 0], axis=0), a, atol=0.7
        )  # an eighth, at 70 Hz
    else:
        points = yaml.safe_load(out.read_text())["points"]
        q, v = (np.array([point[key] for point in points]) for key in ("positions", "velocities"))
    assert (q[-1].tolist(), v[-1].tolist()) == ([0.3, 0], [0, 0])
    assert np.abs(q).max() < 1
    assert np.ptp(q, axis=0).min() > 0.4
    assert np.abs(v).max() <= 0.3 * 4
    assert (np.sin(q[:, 0]) + np.sin(q.sum(axis=1))).min() > -0.45


def test_no_excitation_starts_beyond_a_barrier(tmp_path, capsys):
    (config := tmp_path / "arm.yaml").write_text(dump_settings(worn.config(start=[1.2, 0.0])))
    assert iidob_command("excite", config, "--out", tmp_path / "a.csv") == 2
    assert "outside the barrier 'joint1_upper'" in capsys.readouterr().err
