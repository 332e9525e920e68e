"""The watchdog and the limiter alone, at the very edges of their times."""

import numpy as np
import pytest

from iidob_ros.core.limits import InputLimits
from iidob_ros.hardware.command_limiter import CommandLimiter
from iidob_ros.hardware.watchdog import Watchdog

SECOND = 10**9


def test_a_command_is_as_old_as_the_sample_that_it_answers():
    watchdog = Watchdog(0.5)
    for index, taken in enumerate((10.0, 10.125, 10.25)):
        watchdog.note_state(index * SECOND // 8, taken)
    assert watchdog.note_command(SECOND // 8, 10.3) and watchdog.deadline == 10.625
    assert not watchdog.problem(10.624) and watchdog.problem(10.625)
    assert not watchdog.note_command(SECOND // 4, 10.75)


def test_a_command_for_a_sample_that_is_not_known_is_never_sent():
    watchdog = Watchdog(0.5)
    assert not watchdog.note_command(SECOND, 0.0)
    watchdog.note_state(2 * SECOND, 0.0)
    assert not watchdog.note_command(SECOND, 0.0)


def test_it_keeps_only_recent_samples():
    watchdog = Watchdog(0.5)
    for index in range(100):
        watchdog.note_state(index * SECOND // 8, index / 8)
    assert len(watchdog._samples) == 9


def test_a_command_that_comes_twice_is_a_fault():
    watchdog = Watchdog(0.5)
    watchdog.note_state(SECOND, 1.0)
    assert watchdog.note_command(SECOND, 1.0) and not watchdog.note_command(SECOND, 1.0)
    assert "second publisher" in watchdog.problem(1.1)


def test_a_burst_after_a_pause_moves_the_command_by_two_periods_worth():
    limiter, zero = CommandLimiter(InputLimits([50.0, 50.0], [100.0, 10.0]), 2, 0.01), np.zeros(2)
    steps = [limiter.step(np.array([40.0, -1.0]), zero, 5.0).copy() for _ in range(4)]
    assert np.array(steps) == pytest.approx(np.outer([1, 2, 2, 2], [1.0, -0.025]))
    assert limiter.shortfall == pytest.approx(38 / 50)


def test_it_names_what_is_missing_and_is_steady_only_after_an_unbroken_while():
    watchdog = Watchdog(0.5)
    assert watchdog.problem(10.0) == "No valid joint state has come."
    watchdog.note_state(SECOND, 10.0)
    assert "no safe commands" in watchdog.problem(10.1) and "0.3 s old" in watchdog.problem(10.3)
    steady = []
    for index, now in enumerate([10.0, 10.125, 10.25, 11.0, 11.125, 11.25], 2):
        watchdog.note_state(index * SECOND, now)
        watchdog.note_command(index * SECOND, now)
        steady.append(watchdog.is_steady(now))
    assert steady == [False, False, True] * 2
    assert not watchdog.note_command(20 * SECOND, 11.3)
    assert "stamped 13 s after the last state" in watchdog.problem(11.3)
