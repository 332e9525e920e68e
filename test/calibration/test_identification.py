"""The fit against what MuJoCo was told, and the regressor against Pinocchio's."""

import functools
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from support import recorded_arm as worn
from support.robots import published_urdf

from iidob_ros.calibration.bounds import least_jump
from iidob_ros.calibration.effort import report
from iidob_ros.calibration.effort.identification import identify
from iidob_ros.calibration.even import resample
from iidob_ros.calibration.pipeline import calibrate, flaws_of
from iidob_ros.core.errors import CalibrationError
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.urdf.reader import load_urdf
from iidob_ros.recordings import Recording
from iidob_ros.settings.model import build_model


@functools.cache
def recorded(**faults):
    return worn.record(worn.WornArm(**faults))


def identified(recording, keep=(), **changes):
    """The fit, and the sentences on what it does not show."""
    settings, motion = worn.config(**changes), resample(recording)
    arm = build_model(settings).arm
    found = identify(settings, arm, motion, keep)
    return found, " ".join(report.unseen(arm, motion, found, keep))


def test_the_regressor_is_pinocchios():
    pin, path = pytest.importorskip("pinocchio"), published_urdf("ur5")
    body, theirs = RigidBody(load_urdf(path)), pin.buildModelFromUrdf(str(path))
    q, v, a = np.random.default_rng(0).uniform(-2, 2, (3, 6))
    ours = ca.DM(body.regressor(body.link_inertias, ca.SX(q), ca.SX(v), ca.SX(a))).full()
    regressor = pin.computeJointTorqueRegressor(theirs, theirs.createData(), q, v, a)
    for j in range(6):
        whole = regressor[:, 10 * j : 10 * j + 10] @ theirs.inertias[j + 1].toDynamicParameters()
        np.testing.assert_allclose(ours[:, j] + ours[:, 6 + j], whole, atol=1e-9)


@pytest.mark.parametrize("faults", [{}, {"push": worn.pushes, "link_side": True, "payload": 0.5}])
def test_the_model_from_command_to_motion_is_found(faults):
    found, unseen = identified(recorded(**faults))
    value = found.fit.value
    assert value.rotor_inertia == pytest.approx(worn.ROTOR, abs=0.05)
    assert value.friction == pytest.approx(worn.FRICTION, rel=0.08)
    assert value.damping == pytest.approx(worn.DAMPING, abs=0.15)
    assert value.offset == pytest.approx(worn.OFFSET, abs=0.3)
    assert value.payload_mass.item() == pytest.approx(faults.get("payload", 0), abs=0.1)
    assert found.response.dead_time + found.response.lag == pytest.approx(0.006, abs=0.001)
    assert found.effort_scale == pytest.approx([1, 1])
    assert not unseen


def test_the_delay_shows_in_the_motion_where_there_is_no_effort():
    found, _ = identified(replace(recorded(), effort=None))
    assert found.fit.value.delay.item() == pytest.approx(worn.DELAY_STEPS * worn.DT, abs=0.002)


ROLL = """<robot name="roll"><link name="base"/>
  <link name="tip"><inertial><mass value="0.5"/>
    <inertia ixx="1e-3" iyy="1e-3" izz="1e-3" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <joint name="roll" type="revolute"><parent link="base"/><child link="tip"/><axis xyz="0 0 1"/>
    <limit lower="-1" upper="1" effort="10" velocity="3"/></joint></robot>"""


@pytest.mark.parametrize(("friction", "sign"), [(0.0, 1), (0.5, 1), (0.5, -1)])
def test_a_light_joints_sign_comes_from_its_friction_but_never_from_a_push(
    tmp_path, friction, sign
):
    t = np.arange(5000)[:, None] / 500
    q, v = 0.5 * np.sin(1.5 * t), 0.75 * np.cos(1.5 * t)
    push = 0.1 * np.sin(3.7 * t) + 0.02 * v  # by chance, it goes a little with the motion
    effort = sign * (-2.25e-3 * q + friction * np.tanh(50 * v) - push)
    recording = Recording(t[:, 0], q, v, effort)
    (tmp_path / "roll.urdf").write_text(ROLL)
    found, _ = identified(recording, model__urdf=str(tmp_path / "roll.urdf"))
    assert np.sign(found.effort_scale) == sign


@pytest.mark.parametrize("commands", [True, False])
def test_currents_of_either_sign_are_scaled(commands):
    scale, whole = np.array([11.0, -7.0]), recorded()
    recording = replace(
        whole, effort=whole.effort / scale, command=whole.command if commands else None
    )
    found, unseen = identified(recording)
    assert found.effort_scale == pytest.approx(scale, rel=0.02 if commands else 0.1)
    assert ("sensor.delay is a guess" in unseen) != commands


def test_a_sensor_on_the_links_side_does_not_pass_for_a_light_rotor():
    recording = replace(recorded(link_side=True), command=None)
    found, unseen = identified(recording, model__rotor_inertia=0.2)
    assert found.fit.value.rotor_inertia.tolist() == [0.2, 0.2]
    assert "rotor_inertia of joint1, joint2 does not show" in unseen
    assert "link's side" in unseen
    assert (found.fit.value.friction >= 0).all()


def test_a_joint_that_stands_still_keeps_its_prior_and_is_named():
    recording = worn.record(worn.WornArm(), 6, lambda t: worn.sway(t) * [1, 0])
    found, unseen = identified(recording, model__friction=0.33)
    assert found.fit.value.friction.tolist() == [pytest.approx(2.0, rel=0.1), 0.33]
    assert "does not excite joint2" in unseen


def test_what_is_given_is_not_fitted():
    found, _ = identified(recorded(), {"model.damping"}, model__damping=0.1)
    assert found.fit.value.damping.tolist() == [0.1, 0.1]


def rows(recording, chosen):
    names = ("time", "position", "velocity", "effort", "command")
    return replace(recording, **{name: getattr(recording, name)[chosen] for name in names})


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda r: rows(r, slice(500)), "too short"),
        (lambda r: rows(r, slice(None, None, 17)), "too slow: it has 29"),
        (lambda r: replace(r, position=0 * r.position, velocity=0 * r.velocity), "at rest"),
        (
            lambda r: replace(
                r, position=r.position / 15, velocity=r.velocity / 75, time=5 * r.time, command=None
            ),
            "too slowly",
        ),
        (
            lambda r: replace(r, velocity=np.degrees(r.velocity)),
            "slope of the positions, which is 0.017",
        ),
        (lambda r: replace(r, effort=0 * r.effort, command=None), "no command"),
    ],
)
def test_a_useless_recording_gets_its_cause(spoil, cause):
    with pytest.raises(CalibrationError, match=cause):
        calibrate(worn.config(), spoil(recorded()))


def test_the_least_jump_is_that_of_every_pair_of_samples():
    random = np.random.default_rng(0)
    time, signal, rate = random.random(60).cumsum(), random.normal(size=(60, 3)), [0.1, 1, 100]
    excess = np.abs(signal[:, None] - signal) - np.abs(time[:, None] - time)[:, :, None] * rate
    assert least_jump(time, signal, np.array(rate)) == pytest.approx(excess.max(axis=(0, 1)) / 2)


@pytest.mark.parametrize("loss", ["singly", "in bursts"])
def test_a_third_of_the_samples_lost_gives_nearly_the_same_model(loss):
    recording, random = recorded(), np.random.default_rng(0)
    is_kept = random.random(len(recording.time)) > 0.3
    if loss == "in bursts":
        is_kept = np.repeat(is_kept, 60)[: len(is_kept)]
    lossy = rows(recording, is_kept)
    whole, found = (identified(r)[0] for r in (recording, lossy))
    for name in ("rotor_inertia", "friction", "mass_factors"):
        expected = getattr(whole.fit.value, name)
        assert getattr(found.fit.value, name) == pytest.approx(expected, rel=0.1)
    assert found.response.dead_time + found.response.lag == pytest.approx(
        whole.response.dead_time + whole.response.lag, abs=1e-3
    )
    missing = np.ptp(np.flatnonzero(is_kept)) + 1 - is_kept.sum()
    assert f"% of the samples are missing: {missing:,} in" in flaws_of(lossy)[0]
