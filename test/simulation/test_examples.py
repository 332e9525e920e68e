"""The paper's examples against the figures of an independent prototype, and under attack."""

import campaign
import pytest
from results import CASES, summary

pytestmark = pytest.mark.slow

# Least h, estimate error and tracking error.
PAPER = {"planar": (0.091, 0.0027, 0.047), "manipulator": (0.066, 0.0049, 0.053)}
TRACKING = {
    "Tracked": {"planar": 0.020, "manipulator": 0.0042},
    "Tracked, noise, 50 rad/s cap": {"planar": 0.060, "manipulator": 0.0073},
    "Tracked, 250 Hz, 12 ms delay": {"planar": 0.042, "manipulator": 0.0052},
    "Tracked, effort 40, B = 6": {"manipulator": 0.022},
}


@pytest.mark.parametrize("config", PAPER)
def test_the_papers_margin(config):
    run = summary(config, "")
    figures = run["least_barrier"], run["estimate_error"], run["tracking_error"]
    assert figures == pytest.approx(PAPER[config], rel=0.1)


@pytest.mark.parametrize("config", PAPER)
def test_it_is_safe_at_other_rates_and_not_without_the_filter(config):
    assert all(summary(config, f"rate={rate}")["safe"] for rate in (100, 250, 1000))
    assert summary(config, CASES["No filter"])["least_barrier"] == pytest.approx(-1, abs=0.01)


@pytest.mark.parametrize(("case", "config"), [(c, k) for c in TRACKING for k in TRACKING[c]])
def test_the_tracked_margin(case, config):
    run = summary(config, CASES[case])
    assert run["safe"]
    assert run["tracking_error"] <= 1.25 * TRACKING[case][config]
    assert run["samples_outside_error_bound"] == run["samples_beyond_bounds"] == 0


@pytest.mark.parametrize("solver", ["osqp", "daqp"])
def test_a_derived_braking_rate(solver):
    run = summary("manipulator", f"{CASES['Tracked, effort 40, B derived']} safety.solver={solver}")
    assert run["safe"]
    assert run["status_counts"]["infeasible"] == run["status_counts"]["solver_failed"] == 0
    assert run["tracking_error"] <= 0.06
    assert max(run["peak_input"].values()) == 40


def test_the_margins_against_the_robust_cbf():
    names = ("Robust CBF", "Tracked", "The paper's margin, trimmed")
    robust, tracked, trimmed = runs = [summary("manipulator", CASES[name]) for name in names]
    assert all(run["safe"] for run in runs)
    assert robust["tracking_error"] == pytest.approx(0.048, rel=0.1)
    assert trimmed["tracking_error"] == pytest.approx(0.0046, rel=0.1)
    assert tracked["tracking_error"] <= robust["tracking_error"] / 10


def test_the_command_does_not_chatter_at_a_barrier():
    """Chatter grows with the rate; the variation of a smooth command does not."""
    slow, fast = (summary("manipulator", f"{CASES['Tracked']} rate={r}") for r in (250, 1000))
    assert fast["input_variation"] == pytest.approx(slow["input_variation"], rel=0.1)


# The last eight each crossed a barrier or broke the bound while the margin lacked one of its terms.
@pytest.mark.parametrize("seed", [*range(9), 10, 11, 16, 21, 26, 84, 123, 126, 184, 5367])
def test_a_slice_of_the_campaign(seed):
    result = campaign.run(seed)
    assert result.least >= 0
    assert result.bound_used <= 1
    assert result.within_limits
    assert not result.monitor_fired


def test_a_panda_of_the_campaign_with_a_faulty_drive():
    pytest.importorskip("mujoco")
    result = campaign.run(19)
    assert 0 <= result.least < 0.02
    assert result.within_limits


@pytest.mark.parametrize("seed", range(4))
def test_beyond_the_bounds_the_monitor_fires(seed):
    result = campaign.run(seed, excess=3)
    assert result.monitor_fired
    assert result.within_limits
