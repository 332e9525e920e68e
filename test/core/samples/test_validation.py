"""Each way in which a stream of joint states goes wrong."""

import math
from array import array

import numpy as np
import pytest

from iidob_ros.core.samples.validation import Cause, JointStateLayout, SampleValidator

ARM = JointStateLayout(("a", "b"), ("a", "b"), has_velocity=True)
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
