"""The verdict's rule at its edges, without a run."""

import math

import pytest

from iidob_ros import load_settings
from iidob_ros.runs.verdict import Reasons, Verdict, judge


@pytest.mark.parametrize(
    ("least", "outcome", "safe", "headline"),
    [
        (-1e-15, "crossed", False, "UNSAFE: a barrier"),
        (0.0, "protected", True, "Protected"),
        (1e-15, "protected", True, "Protected"),
        (None, "unprotected", False, "no barrier was measured"),
        (math.inf, "unprotected", False, "no barrier was measured"),
        (math.nan, "unprotected", False, "no barrier was measured"),
    ],
)
def test_any_value_below_zero_is_a_crossing_and_no_value_is_no_protection(
    least, outcome, safe, headline
):
    verdict = judge({"least_barrier": least}, Reasons(), None)
    assert (verdict.outcome, verdict.figures()["safe"]) == (outcome, safe)
    assert headline in verdict.headline


@pytest.mark.parametrize(
    ("facts", "reasons"),
    [
        ({"shadow": True}, ["shadow"]),
        ({"stopped": "It diverged."}, ["stopped"]),
        ({"stopped": "Interrupted.", "endless": True}, []),
    ],
)
def test_a_run_that_only_watched_or_ended_early_is_unprotected(facts, reasons):
    assert list(judge({"least_barrier": 1.0, **facts}, Reasons(), None).reasons) == reasons


def test_lapses_add_up_from_the_first_and_none_is_no_reason():
    reasons = Reasons()
    reasons.count("late", 2.0)
    reasons.count("late", 1.0, 3)
    reasons.count("lost", 0.5)
    reasons.count("infeasible", 0.1, 0)
    assert [sentence[:32] for sentence in reasons.sentences().values()] == [
        "At 4 samples, first at 1.000 s, ",
        "At one sample, at 0.500 s, a sta",
    ]


@pytest.mark.parametrize(
    ("values", "voided"),
    [
        ({}, False),
        ({"safety.use_estimate": False}, True),
        ({"sensor.delay": 0.002}, True),
        ({"sensor.jitter": 0.002}, True),
        ({"sensor.position_noise": 1e-6}, True),
        ({"sensor.delay": 0.002, "safety.margin": "tracked"}, False),
    ],
)
def test_a_config_without_a_guarantee_is_never_protected(values, voided):
    settings = load_settings("manipulator").changed(values)
    assert ("config" in judge({"least_barrier": 1.0}, Reasons(), settings).reasons) == voided


@pytest.mark.parametrize(
    ("kind", "headline"),
    [
        ("locked_joint", "the model does not fit"),
        ("shadow", "only watched"),
        ("late", "did not hold throughout"),
        ("hit", "UNSAFE: an obstacle hit"),
    ],
)
def test_the_headline_gives_the_gravest_reason(kind, headline):
    assert headline in Verdict(1.0, {kind: "Why."}).headline
