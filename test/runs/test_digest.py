"""The streaming summaries equal the same figures taken over all the samples at once."""

import numpy as np
import pytest

from iidob_ros.runs.envelope import Envelope
from iidob_ros.runs.episodes import Episodes


def in_pieces(rows, random):
    return np.split(rows, np.unique(random.integers(1, len(rows), 40)))


@pytest.mark.parametrize("count", [2, 8192, 8193, 100_003])
def test_the_envelope_holds_each_buckets_extremes_in_bounded_memory(count):
    random = np.random.default_rng(count)
    rows = np.column_stack([np.arange(count) / 1000, random.standard_cauchy((count, 3))])
    rows[: count // 2, 2] = rows[:, 3] = np.nan
    envelope = Envelope.empty(4)
    for block in in_pieces(rows, random):
        envelope.add(block)
        assert len(envelope.low) <= 8192
    buckets = np.split(rows, range(envelope.stride, count, envelope.stride))
    np.testing.assert_array_equal(envelope.low, [np.fmin.reduce(bucket) for bucket in buckets])
    np.testing.assert_array_equal(envelope.high, [np.fmax.reduce(bucket) for bucket in buckets])
    np.testing.assert_array_equal(envelope.first, rows[:: envelope.stride])
    assert (envelope.low_time[:3] == rows[np.nanargmin(rows[:, :3], axis=0), 0]).all()
    assert (envelope.high_time[:3] == rows[np.nanargmax(rows[:, :3], axis=0), 0]).all()


def test_episodes_are_found_across_blocks_and_the_largest_kept():
    random = np.random.default_rng(0)
    rows = np.column_stack([np.arange(30_000) / 1000, np.zeros(30_000), np.arange(30_000)])
    peaks = random.permutation(30) + 2.0
    for second, peak in enumerate(peaks):
        rows[1000 * second : 1000 * second + 900 : 20, 1] = 1
        rows[1000 * second + 500, 1] = peak
    episodes = Episodes()
    for block in in_pieces(rows, random):
        episodes.add(*block.T)
    assert (episodes.count, episodes.samples, episodes.first_time) == (30, 30 * 45, 0)
    expected = [(p, s, s + 0.88, 1000 * s + 500) for s, p in enumerate(peaks) if p >= 12]
    np.testing.assert_allclose(episodes.largest(), expected)
