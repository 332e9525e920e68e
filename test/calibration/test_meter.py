"""The meter and the even grid, on recordings whose clock, gaps and noise are known."""

from dataclasses import replace

import numpy as np
import pytest

from iidob_ros.calibration.even import resample
from iidob_ros.calibration.meter import measure
from iidob_ros.recordings import Recording

NOISE = np.array([1e-4, 3e-4, 0.01, 0.03])


def swinging(time, noise=NOISE):
    phase = np.outer(time, [2.0, 3.0])
    states = np.hstack([np.sin(phase) / 2, np.cos(phase) * [1, 1.5]])
    states += np.random.default_rng(0).normal(size=states.shape) * noise
    return Recording(time, states[:, :2], states[:, 2:], command=np.sin(phase))


@pytest.mark.parametrize("rate", [30, 125, 1000])
@pytest.mark.parametrize("lost", [0.0, 0.3, 0.55])
def test_rate_gaps_and_noise_are_found_at_any_rate_and_loss(rate, lost):
    random = np.random.default_rng(1)
    kept = np.flatnonzero(random.random(6000) >= lost)
    sensors = measure(swinging((kept + random.uniform(0, 0.05, len(kept))) / rate))
    assert sensors.rate == rate
    assert sensors.jitter == pytest.approx(0.045 / rate, rel=0.05, abs=1e-5)
    assert sensors.missing == kept[-1] - kept[0] + 1 - len(kept)
    assert sensors.gaps == (np.diff(kept) > 1).sum()
    assert sensors.noise_rms == pytest.approx(NOISE, rel=0.1)
    assert sensors.noise_bound == pytest.approx(5 * NOISE, rel=0.1)


def test_a_late_sample_is_jitter_and_no_gap():
    sensors = measure(swinging((np.arange(2000) + 0.8 * (np.arange(2000) % 20 == 7)) / 500))
    assert (sensors.rate, sensors.missing) == (500, 0)
    assert sensors.jitter == pytest.approx(0.8 / 500, rel=0.01)


def test_an_encoders_bound_is_just_above_half_its_step():
    exact = swinging(np.arange(900) / 30, noise=0)
    rounded = replace(exact, position=np.round(exact.position / 0.0015) * 0.0015, velocity=None)
    assert measure(rounded).position_noise == pytest.approx(0.6 * 0.0015)


def test_the_grid_bridges_a_lost_sample_and_splits_at_a_long_gap_and_a_seam():
    rows = np.delete(np.arange(1000), [100, *range(400, 450)])
    recording = replace(swinging(rows / 100), restarts=(np.searchsorted(rows, 800),))
    even = resample(recording)
    assert [(s.start, s.stop) for s in even.stretches] == [(0, 400), (400, 750), (750, 950)]
    assert np.flatnonzero(~even.measured).tolist() == [100]
    assert even.position[even.measured].tolist() == recording.position.tolist()
    edges = np.flatnonzero(~even.inside(0.02, 0.01)).tolist()
    assert edges == [0, 1, 399, 400, 401, 749, 750, 751, 949]
