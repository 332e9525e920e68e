"""The tracked bound and the monitor, on x' = w, whose samples are known exactly."""

import numpy as np
import pytest
from support.small_systems import BOUNDS, chain

import iidob_ros as iidob


def observe(times, w, noise=0.0, errors=None, bandwidth=40):
    """Rows of (error, bound, size ratio, rate ratio) for a w that is linear between samples."""
    gains = iidob.ObserverGains(max_bandwidth=bandwidth)
    observer = iidob.Observer(chain(1), BOUNDS, iidob.Sampling(100, noise=noise), gains)
    steps = np.diff(times, prepend=times[0])
    states = np.cumsum(steps * (w + np.roll(w, 1)) / 2) + (0 if errors is None else errors)
    rows = []
    for dt, state, true in zip(steps, states, w, strict=True):
        e = observer.step(dt, [state], [0.0])
        rows.append((abs(e.disturbance[0] - true), e.error_bound[0], e.size_ratio, e.rate_ratio))
    return np.array(rows).T


def triangle(times, size, rate):
    return size - np.abs((rate * times) % (4 * size) - 2 * size)


TIMES = np.arange(300) / 100


def test_a_ramp_at_the_full_rate_uses_all_of_the_bound_but_its_headroom():
    error, bound, *ratios = observe(TIMES, triangle(TIMES, 2, 6))
    assert (error / bound).max() == pytest.approx(1 / 1.05, abs=1e-4)
    assert np.max(ratios) <= 1


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_holds_under_extreme_noise_and_uneven_steps(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.002, 0.014, 2000))
    errors = 0.02 * np.repeat(random.choice([-1, 1], 200), 10)  # long runs are the worst case
    error, bound, *ratios = observe(times, triangle(times, 2, 6), 0.02, errors)
    assert 0.85 < (error / bound)[20:].max() <= 1
    assert np.max(ratios) <= 1


def test_the_monitor_tells_too_large_from_too_fast():
    *_, size, rate = observe(TIMES, np.minimum(2 * TIMES, 2.4))
    assert size.max() > 1 > rate.max()
    *_, size, rate = observe(TIMES, triangle(TIMES, 1.5, 7.5))
    assert rate.max() > 1 > size.max()


@pytest.mark.parametrize(
    "sample", [(0.01, [np.nan], [0]), (0.01, [0], [np.inf]), (-0.01, [0], [0]), (0.01, [0, 0], [0])]
)
def test_a_bad_sample_leaves_the_observer_as_it_was(sample):
    clean, upset = (
        iidob.Observer(chain(1), BOUNDS, iidob.Sampling(100), iidob.ObserverGains()) for _ in "ab"
    )
    for observer in (clean, upset):
        observer.step(0, [0], [0])
        observer.step(0.01, [0.01], [0])
    with pytest.raises(iidob.SampleError):
        upset.step(*sample)
    expected = clean.step(0.01, [0.02], [0]).data
    assert expected.any()
    assert upset.step(0.01, [0.02], [0]).data.tolist() == expected.tolist()
