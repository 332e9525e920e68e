"""Each way in which a stream of joint states goes wrong."""

import math
from array import array
from dataclasses import replace

import numpy as np
import pytest
from support.robots import TWO_LINK

from iidob_ros.core.samples.layout import JointStateLayout, LockedJoint
from iidob_ros.core.samples.validation import Cause, SampleValidator
from iidob_ros.settings.model import build_model
from iidob_ros.settings.samples import message_layout
from iidob_ros.settings.values import Settings

ARM = JointStateLayout(("a", "b"), ("a", "b"), has_velocity=True)
FLOOR = {
    "spheres.hand.link": "tip",
    "spheres.hand.radius": 0.1,
    "barriers.floor.type": "half_space",
    "barriers.floor.point": [0, 0, -1],
    "barriers.floor.normal": [0, 0, 1],
}
MS = 1_000_000
START = 1_700_000_000 * 10**9


def feed(validator, ms, q=(0.5, 1.0), v=(0.1, 0.2), u=(3.0, 4.0), names=("a", "b")):
    return validator.accept(START + ms * MS, list(names), *(array("d", f) for f in (q, v, u)))


def test_the_first_sample_restarts_and_dt_is_exact_at_epoch_stamps():
    validator = SampleValidator(ARM)
    first, second = feed(validator, 0), feed(validator, 2)
    assert (first.dt, first.restarted) == (0.0, True)
    assert (second.dt, second.restarted) == (2_000_000 * 1e-9, False)
    assert second.state.tolist() == [0.5, 1.0, 0.1, 0.2]
    assert second.input.tolist() == [3.0, 4.0]


def test_joints_are_matched_by_name_and_extra_ones_may_hold_anything():
    validator, nan = SampleValidator(ARM), math.nan
    feed(validator, 0)
    sample = feed(validator, 1, (2, nan, 1), (4, nan, 3), (6, nan, 5), ("b", "finger", "a"))
    assert [*sample.state, *sample.input] == [1, 2, 3, 4, 5, 6]


def test_a_gripper_is_ignored_and_leaves_the_clock_alone():
    validator = SampleValidator(ARM)
    feed(validator, 0)
    assert feed(validator, 5000, (0,), (), (), ("finger",)) is None
    assert feed(validator, 2).dt == pytest.approx(0.002)
    assert (validator.ignored, validator.problem, dict(validator.rejected)) == (1, "", {})


def test_names_that_never_match_are_explained():
    validator = SampleValidator(ARM)
    feed(validator, 0, names=("left_a", "left_b"))
    assert "left_a" in validator.problem


@pytest.mark.parametrize(
    ("fields", "cause", "words"),
    [
        ({"names": ("a", "c")}, Cause.NAMES, "'b' is named 0 times"),
        ({"names": ("a", "a")}, Cause.NAMES, "'a' is named 2 times"),
        ({"q": (1.0,)}, Cause.POSITION, "1 numbers for 2 names"),
        ({"q": (1e300, 0)}, Cause.POSITION, "absurdly large"),
        ({"v": ()}, Cause.VELOCITY, "sensor.velocity"),
        ({"v": (math.nan, 0)}, Cause.VELOCITY, "not finite"),
        ({"u": ()}, Cause.EFFORT, "sensor.applied_input"),
        ({"u": (0, math.inf)}, Cause.EFFORT, "not finite"),
    ],
)
def test_a_bad_field_is_rejected_with_its_cause_and_changes_nothing(fields, cause, words):
    validator = SampleValidator(ARM)
    feed(validator, 0)
    assert feed(validator, 1, **fields) is None
    assert validator.rejected == {cause: 1}
    assert words in validator.problem
    assert feed(validator, 2).dt == pytest.approx(0.002)


def test_effort_that_is_not_in_use_is_not_checked():
    assert feed(SampleValidator(ARM, use_effort=False), 0, u=(math.nan,)).input is None


def test_velocity_is_estimated_on_request():
    validator = SampleValidator(ARM, estimate_velocity=True)
    samples = [feed(validator, 2 * k, (1 + 0.004 * k, 1 - 0.002 * k), ()) for k in range(3)]
    assert samples[0] is None
    assert [(s.restarted, s.dt > 0) for s in samples[1:]] == [(True, False), (False, True)]
    assert samples[2].state[2:] == pytest.approx([2, -1])


@pytest.mark.parametrize("zeros_first", [False, True])
@pytest.mark.parametrize("offset", [0, 1])
def test_interleaved_zeros_lose_whichever_publisher_comes_first(zeros_first, offset):
    validator, passed = SampleValidator(ARM), []
    for k in range(10):
        pair = [{}, {"q": (0, 0), "v": (0, 0)}][:: -1 if zeros_first else 1]
        passed += [feed(validator, 2 * k, **pair[0]), feed(validator, 2 * k + offset, **pair[1])]
    real = [sample for sample in passed[zeros_first:] if sample]
    assert [sample.state[0] for sample in real] == [0.5] * 10
    assert [sample.restarted for sample in real] == [True] + [False] * 9
    assert validator.rejected == {Cause.ZEROS: 10}


def test_an_arm_may_really_rest_at_zero():
    validator = SampleValidator(ARM)
    states = [((0, 0), (0, 0)), ((1e-4, 0), (0.1, 0)), ((0, 0), (0, 0)), ((0, 0), (0, 0))]
    restarts = [feed(validator, k, q, v).restarted for k, (q, v) in enumerate(states)]
    assert restarts == [True, False, False, False]


def test_zero_repeated_and_stray_stamps_are_dropped():
    validator = SampleValidator(ARM)
    feed(validator, 10)
    assert [feed(validator, ms) for ms in (-START // MS, 10, 8, -60_000)] == [None] * 4
    assert validator.rejected == {
        Cause.ZERO_STAMP: 1,
        Cause.REPEATED_STAMP: 1,
        Cause.OUT_OF_ORDER: 2,
    }
    assert feed(validator, 12).dt == pytest.approx(0.002)


@pytest.mark.parametrize(("length", "lost"), [(5000, 1), (100, 9)])
def test_a_looping_bag_restarts_once_and_output_resumes(length, lost):
    validator = SampleValidator(ARM)
    feed(validator, length)
    again = [feed(validator, ms) for ms in range(20)]
    assert again[:lost] == [None] * lost
    assert [sample.restarted for sample in again[lost:]] == [True] + [False] * (19 - lost)
    assert validator.restarts == 1


def test_a_long_silence_restarts():
    validator = SampleValidator(ARM, reset_gap=0.5)
    assert [feed(validator, ms).restarted for ms in (0, 500, 1001)] == [True, False, True]


def test_only_continuous_joints_are_unwrapped():
    validator = SampleValidator(JointStateLayout(("a", "b"), ("a", "b"), True, continuous=("a",)))
    angles = np.linspace(1, 30, 200)
    wrapped = np.angle(np.exp(1j * angles))
    states = np.array([feed(validator, k, (w, w)).state for k, w in enumerate(wrapped)])
    assert states[:, 0] == pytest.approx(angles)
    assert states[:, 1] == pytest.approx(wrapped)


def test_a_system_with_fewer_inputs_than_states_travels_in_a_valid_message():
    layout = JointStateLayout(("x", "y", "z"), ("push",), has_velocity=False)
    position, velocity, effort = layout.fields(np.array([1.0, 2.0, 3.0]), np.array([4.0]))
    assert (len(layout.names), len(position), len(velocity), len(effort)) == (4, 4, 0, 4)
    sample = SampleValidator(layout).accept(0, layout.names, position, velocity, effort)
    assert (sample.state.tolist(), sample.input.tolist()) == ([1, 2, 3], [4])


def test_an_effort_is_scaled_and_offset():
    validator = SampleValidator(ARM, effort_scale=np.array([2, -3]), effort_offset=np.array([1, 0]))
    assert validator.accept(1, ["b", "a"], [1, 2], [0, 0], [5, 7]).input.tolist() == [15, -15]


def test_a_locked_joint_is_named_while_it_is_elsewhere_whoever_reports_it():
    locked = LockedJoint("base", 1.0), LockedJoint("lift", 0.0, "m")
    validator = SampleValidator(replace(ARM, locked=locked), use_effort=False)

    def report(stamp, base):
        assert validator.accept(stamp, ["a", "base", "b"], [1, base, 2], [0, 0, 0], [])
        return {joint.name: place for joint, place in validator.displaced.items()}

    assert report(1, 1.005) == report(2, 1 - math.tau) == report(3, math.nan) == {}
    assert not validator.moved_joints
    assert report(4, 1.5) == {"base": 1.5}
    assert validator.accept(5, ["lift"], [0.005], [], []) is None
    assert report(6, 1.0) == {"lift": 0.005}
    assert "'base' is locked at 1 rad, but is reported at 1.5; 'lift'" in validator.moved_joints


@pytest.mark.parametrize(
    ("mass", "values", "watched"),
    [
        (1.0, {"model.joints": ["joint2"]}, ["joint1"]),
        (1.0, {"model.joints": ["joint1"]}, ["joint2"]),
        (0.01, {"model.joints": ["joint1"]}, []),
        (0.01, {"model.joints": ["joint1"], **FLOOR}, ["joint2"]),
    ],
)
def test_only_a_light_joint_that_carries_nothing_protected_may_move(mass, values, watched):
    before, _, after = TWO_LINK.read_text().rpartition('<mass value="1"')
    text = f'{before}<mass value="{mass}"{after}'
    layout = message_layout(build_model(Settings({"robot_description": text, **values})))
    assert [joint.name for joint in layout.locked] == watched
