"""The sampled observer and disturbance filter, fed with samples of the oracle's run."""

import dataclasses

import casadi as ca
import numpy as np
import pytest
from support import oracle_cases as cases

from iidob_ros.core.estimation.disturbance_filter import DisturbanceFilter
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.estimation.observer_gain import diagonal_gain
from iidob_ros.core.samples.sampling import Sampling

pytestmark = pytest.mark.slow


def both_forms(make, duration, rate):
    """The oracle's run at the sample instants, and the same with the sampled form's signals."""
    case = make()
    exact = case.open_loop(np.linspace(0, duration, round(duration * rate) + 1), tolerance=1e-10)
    observer = Observer(case.system, case.bounds, Sampling(rate), case.observer_gains)
    lowpass = DisturbanceFilter(observer, case.filter_gains)
    mean_inputs = np.vstack([exact.input[:1], (exact.input[1:] + exact.input[:-1]) / 2])
    rows = []
    for state, applied in zip(exact.state, mean_inputs, strict=True):
        now = lowpass.step(observer.step(1 / rate, state, applied))
        x_hat = state + observer.state_error
        rows.append((now.disturbance.copy(), x_hat, now.scaling, now.filtered.copy()))
    names = ("estimate", "state_estimate", "scaling", "filtered")
    signals = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    return exact, dataclasses.replace(exact, **signals)


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (cases.coupled, ["estimate", "state_estimate", "scaling", "filtered"]),
        (cases.vanishing, ["estimate", "state_estimate", "filtered"]),
        (cases.planar, ["estimate", "filtered"]),
    ],
)
def test_each_signal_converges_at_first_order_or_better(make, names):
    runs = [both_forms(make, 0.25, rate) for rate in (2000, 8000, 32000)]
    for name in names:
        coarse, middle, fine = (
            np.abs(getattr(exact, name) - getattr(sampled, name))[exact.time >= 0.01].max()
            for exact, sampled in runs
        )
        assert fine < middle / 3 < coarse / 9, name
        assert fine < 1e-3 * np.abs(getattr(runs[0][0], name)).max(), name


@pytest.mark.parametrize("pattern", [(1, 1, 1), (1, 0, 1), (0, 1, 0), (0, 0, 0)])
def test_the_sampled_delta_satisfies_the_identity_for_the_oracles_psi(pattern):
    case = cases.coupled()
    observer, system, gains = case.lowpass().observer, case.system, case.observer_gains
    x, u, e = system.state, system.input, observer.state_error
    gain, delta = diagonal_gain(system, x, e, u, gains.eta, gains.gamma, ca.inf)
    outputs = [gain, observer.psi - delta @ e, observer.gain, delta, observer.delta]
    at = ca.Function("at", [x, u, e], outputs)
    random = np.random.default_rng(4)
    for _ in range(10):
        values = at(random.normal(size=3), random.normal(), random.normal(size=3) * pattern)
        sampled, from_delta, exact, sampled_delta, exact_delta = (v.full() for v in values)
        np.testing.assert_allclose(sampled, exact, rtol=1e-12)
        np.testing.assert_allclose(from_delta, exact, rtol=1e-12)
        np.testing.assert_allclose(sampled_delta, exact_delta, atol=1e-9)


def test_the_sampled_scaling_rises_and_comes_back():
    exact, sampled = both_forms(cases.coupled, 3, 500)
    assert sampled.scaling.max() > 1.4
    assert sampled.scaling.max() == pytest.approx(exact.scaling.max(), rel=0.02)
    assert sampled.scaling.min() >= 1
    assert sampled.scaling[-1] < 1.001


@pytest.mark.parametrize("make", [cases.coupled, cases.vanishing, cases.tight])
def test_the_papers_bounds_hold_for_the_sampled_form(make):
    usage = cases.bound_usage(make(), both_forms(make, 3, 1000)[1])
    assert max(usage.values()) <= 1, usage


def test_slow_sampling_breaks_the_papers_bound_on_z():
    """The estimate lags by at least half a period, which no bound of the paper allows for."""
    assert cases.bound_usage(cases.tight(), both_forms(cases.tight, 3, 100)[1])["z"] > 1.1
